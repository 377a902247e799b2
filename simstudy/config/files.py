"""The config files that ship with the package."""

from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import yaml

from fmcure_core.shared import read_settings

PACKAGE = "simstudy_conf"


@cache
def shipped(group: str) -> list[str]:
    entries = files(PACKAGE).joinpath(group).iterdir()
    return sorted(entry.name.removesuffix(".yaml") for entry in entries if entry.name.endswith(".yaml"))


@cache
def read_shipped(name: str) -> dict[str, Any]:
    return yaml.safe_load(files(PACKAGE).joinpath(f"{name}.yaml").read_bytes())


def options_in(group: str, config_dir: Path | None) -> list[str]:
    """Nothing for a name that is not a config group."""
    own = [path.stem for path in (config_dir / group).glob("*.yaml")] if config_dir else []
    return sorted(own + (shipped(group) if files(PACKAGE).joinpath(group).is_dir() else []))


def check_folder(config_dir: Path) -> None:
    for path in sorted(config_dir.rglob("*.yaml")):
        # Hydra would use the shipped file of the same name, and say nothing.
        if files(PACKAGE).joinpath(path.relative_to(config_dir).as_posix()).is_file():
            raise ValueError(
                f"{path} would be ignored in favour of the shipped config of that name. Rename it."
            )
        if path.relative_to(config_dir).parts[0] in ("study", "censoring", "hydra"):
            read_settings(path, str(path), "")  # Hydra reads it with no limit on its aliases.
