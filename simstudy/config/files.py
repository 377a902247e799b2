"""Users' own study files, handed to Hydra as if they were shipped ones."""

from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import yaml
from hydra.core.config_store import ConfigStore
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from simstudy.identity import digest

PACKAGE = "simstudy_conf"
_MOST_BYTES = 5_000_000


@cache
def shipped(group: str) -> list[str]:
    entries = files(PACKAGE).joinpath(group).iterdir()
    return sorted(entry.name.removesuffix(".yaml") for entry in entries if entry.name.endswith(".yaml"))


@cache
def read_shipped(name: str) -> dict[str, Any]:
    return yaml.safe_load(files(PACKAGE).joinpath(f"{name}.yaml").read_bytes())


def study_option(given: str, config_dir: Path | None) -> str:
    """The name by which Hydra knows the study that the user gave."""
    if given in shipped("study"):
        return given
    places = [
        Path(given),
        Path(f"{given}.yaml"),
        *([config_dir / "study" / f"{given}.yaml"] if config_dir else []),
    ]
    path = next((place for place in map(Path.expanduser, places) if place.is_file()), None)
    if path is None:
        raise ValueError(
            f"study={given} is neither a file nor a shipped study ({', '.join(shipped('study'))})."
        )
    content = {"name": path.stem, "home": str(path.parent)} | _read(path)
    if isinstance(content.get("censoring"), str):
        content["defaults"] = [
            *content.get("defaults", []),
            {"override /censoring": content.pop("censoring")},
        ]
    name = f"file_{digest(str(path))}"
    ConfigStore.instance().store(name, content, group="study", package="_global_")
    return name


def _read(path: Path) -> dict[Any, Any]:
    if path.stat().st_size > _MOST_BYTES:
        raise ValueError(f"study={path} is past the limit of {_MOST_BYTES:,} bytes.")
    raw = path.read_bytes()
    try:
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        is_mapping = isinstance(yaml.compose(text), yaml.MappingNode)
        content = OmegaConf.to_container(OmegaConf.create(text)) if is_mapping else None
    except UnicodeError:
        raise ValueError(f"study={path} is not Unicode text. Save it as UTF-8.") from None
    except (yaml.YAMLError, OmegaConfBaseException, RecursionError) as error:
        raise ValueError(f"study={path} is not valid YAML: {' '.join(str(error).split())}") from error
    if not isinstance(content, dict):
        raise ValueError(f"study={path} must hold settings such as 'replications: 100', one per line.")
    return content


def refuse_shadowed(config_dir: Path) -> None:
    """Hydra would use the shipped file of the same name, and say nothing."""
    for path in sorted(config_dir.rglob("*.yaml")):
        if files(PACKAGE).joinpath(path.relative_to(config_dir).as_posix()).is_file():
            raise ValueError(
                f"{path} would be ignored in favour of the shipped config of that name. Rename it."
            )
