"""The config files that ship with the package."""

from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import yaml

PACKAGE = "simstudy_conf"


@cache
def shipped(group: str) -> list[str]:
    entries = files(PACKAGE).joinpath(group).iterdir()
    return sorted(entry.name.removesuffix(".yaml") for entry in entries if entry.name.endswith(".yaml"))


@cache
def read_shipped(name: str) -> dict[str, Any]:
    return yaml.safe_load(files(PACKAGE).joinpath(f"{name}.yaml").read_bytes())


def refuse_shadowed(config_dir: Path) -> None:
    """Hydra would use the shipped file of the same name, and say nothing."""
    for path in sorted(config_dir.rglob("*.yaml")):
        if files(PACKAGE).joinpath(path.relative_to(config_dir).as_posix()).is_file():
            raise ValueError(
                f"{path} would be ignored in favour of the shipped config of that name. Rename it."
            )
