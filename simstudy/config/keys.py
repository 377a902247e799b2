"""The keys that a config may have, as dotted names."""

import difflib
from functools import cache
from typing import Any

from simstudy.config.files import read_shipped

#: Under these, users choose the keys.
OPEN_GROUPS = (
    "scenario.parameters",
    "scenario.estimands",
    "scenario.effects",
    "grid",
    "figures.figure1",
    "figures.figure2",
    "figures.zip_plots",
)


def flatten(settings: dict[Any, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in settings.items():
        key = f"{prefix}{name}"
        if isinstance(value, dict) and not prefix.endswith("parameters."):
            flat |= flatten(value, f"{key}.")
        else:
            flat[key] = value
    return flat


@cache
def defaults() -> dict[str, Any]:
    config = {key: value for key, value in read_shipped("config").items() if key not in ("defaults", "hydra")}
    return flatten(config) | flatten(read_shipped("censoring/paper25"), "censoring.")


def group(flat: dict[str, Any], name: str) -> dict[str, Any]:
    return {key.removeprefix(f"{name}."): value for key, value in flat.items() if key.startswith(f"{name}.")}


def is_within(key: str, parent: str) -> bool:
    return key == parent or key.startswith(f"{parent}.")


@cache
def require_known(key: str) -> None:
    known = [*defaults(), *OPEN_GROUPS]
    if any(is_within(other, key) for other in known) or any(is_within(key, name) for name in OPEN_GROUPS):
        return
    close = [other for other in known if other.endswith(f".{key}")] or difflib.get_close_matches(key, known)
    hint = f"Did you mean {close[0]}?" if close else "simstudy --cfg job lists them all."
    raise ValueError(f"There is no setting {key}. {hint}")


def require_complete(flat: dict[str, Any]) -> None:
    for key, value in flat.items():
        require_known(key)
        if key not in defaults() and not key.startswith(tuple(f"{name}." for name in OPEN_GROUPS)):
            raise ValueError(f"{key} is a group of settings, and cannot be {value!r}.")
    if absent := [key for key in defaults() if key not in flat]:
        raise ValueError(f"The setting {absent[0]} is needed, and cannot be removed.")
