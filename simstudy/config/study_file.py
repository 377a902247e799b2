"""Users' own study files, handed to Hydra as if they were shipped ones."""

from pathlib import Path
from typing import Any, NamedTuple

import yaml
from hydra.core.config_store import ConfigStore
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from simstudy.config.files import shipped
from simstudy.config.keys import flatten
from simstudy.identity import digest

_MOST_BYTES = 5_000_000


class StudyOption(NamedTuple):
    #: By which Hydra knows the study.
    name: str
    #: What a file changes in the study that it extends. Like an override, each must have an effect.
    changes: dict[str, Any]


def study_option(given: str, config_dir: Path | None) -> StudyOption:
    if given in shipped("study"):
        return StudyOption(given, {})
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
    stated = _read(path)
    inherited = stated.pop("defaults", None) or []
    if not isinstance(inherited, list):
        raise ValueError(f"In study={path}, defaults must be a list such as [paper, _self_].")
    changes = flatten(stated) if inherited else {}
    if isinstance(stated.get("censoring"), str):
        inherited = [*inherited, {"override /censoring": stated.pop("censoring")}]
    content = {"name": path.stem, "home": str(path.parent)} | _nested(stated)
    if inherited:
        content["defaults"] = inherited
    name = f"file_{digest(str(path))}"
    ConfigStore.instance().store(name, content, group="study", package="_global_")
    return StudyOption(name, changes)


def _nested(settings: dict[Any, Any], prefix: str = "") -> dict[Any, Any]:
    """Hydra takes `scenario.m: 100` for one odd name, which scenario.m=400 would not override."""
    # These keys are the user's own, and a grid may hold both censoring and censoring.target.
    if prefix in ("grid.", "scenario.parameters.", "scenario.estimands."):
        return settings
    nested: dict[Any, Any] = {}
    for key, value in settings.items():
        name, dot, rest = str(key).partition(".")
        entry = {rest: value} if dot else value
        if name in nested:
            earlier = nested[name]
            if not (isinstance(earlier, dict) and isinstance(entry, dict)) or earlier.keys() & entry.keys():
                raise ValueError(f"The study file sets {prefix}{key} twice. Keep one.")
            entry = earlier | entry
        nested[name] = entry
    return {
        name: _nested(value, f"{prefix}{name}.") if isinstance(value, dict) else value
        for name, value in nested.items()
    }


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
