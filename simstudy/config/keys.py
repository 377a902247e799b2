"""The keys that a config may have, as dotted names."""

import difflib
from functools import cache
from typing import Any

from simstudy.config.files import read_shipped
from simstudy.generate.design import PARTS
from simstudy.generate.distributions import DISTRIBUTION_KEYS
from simstudy.generate.variables import VARIABLE_KEYS

#: The parts of a design. Each is null, or a mapping that the generator checks.
PART_KEYS = tuple(f"scenario.{name}" for name in PARTS)
#: Mappings whose keys are levels or terms, in which a dot is no nesting: dose_2.5.
BY_TERM = ("shares", "incidence", "latency", "effects")
#: Under these, users choose the keys.
OPEN_GROUPS = (
    "scenario.parameters",
    "scenario.estimands",
    "scenario.effects",
    *PART_KEYS,
    "grid",
    "figures.figure1",
    "figures.figure2",
    "figures.zip_plots",
)


def flatten(settings: dict[Any, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in settings.items():
        key = f"{prefix}{name}"
        is_empty_part = value == {} and key.startswith(PART_KEYS)
        if isinstance(value, dict) and not prefix.endswith("parameters.") and not is_empty_part:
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
    if absent := [key for key in defaults() if key not in flat and key not in PART_KEYS]:
        raise ValueError(f"The setting {absent[0]} is needed, and cannot be removed.")


def nested(flat: dict[str, Any], key: str) -> Any:
    """Returns the mapping under a key, or its plain value."""
    if not (inner := group(flat, key)):
        return flat.get(key)
    if key.rpartition(".")[2] in BY_TERM:
        return inner
    return {name: nested(inner, name) for name in dict.fromkeys(each.partition(".")[0] for each in inner)}


def overlay(flat: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Returns the settings with changes.

    Null switches a part off, and a new kind drops the old kind's keys.
    """
    kept = dict(flat)
    for key, value in changes.items():
        if not key.startswith(PART_KEYS):
            continue
        stale = [other for other in kept if other.startswith(f"{key}.") or key.startswith(f"{other}.")]
        part, _, last = key.rpartition(".")
        if last == "kind" and (taken := (DISTRIBUTION_KEYS | VARIABLE_KEYS).get(str(value))):
            stale += [f"{part}.{name}" for name in group(kept, part) if name.partition(".")[0] not in taken]
            # A uniform's `high` is its own parameter, and would truncate any other kind.
            if kept.get(key) == "uniform" and value != "uniform":
                stale.append(f"{part}.high")
        for other in stale:
            kept.pop(other, None)
    return kept | changes


def with_whole_numbers(flat: dict[str, Any]) -> dict[str, Any]:
    """Takes 1e2 as 100 where a count is wanted."""
    counts = [key for key, value in defaults().items() if type(value) is int] + ["n_jobs"]
    return flat | {
        key: int(value) for key in counts if isinstance(value := flat.get(key), float) and value.is_integer()
    }
