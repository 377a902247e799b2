"""Users' own study files, handed to Hydra as if they were shipped ones."""

import re
from pathlib import Path
from typing import Any, NamedTuple

from fmcure_core.shared import read_settings
from simstudy.config.files import shipped
from simstudy.config.keys import flatten
from simstudy.config.session import register_study
from simstudy.identity import digest


class StudyOption(NamedTuple):
    #: By which Hydra knows the study.
    name: str
    #: What a file changes in the study that it extends. Like an override, each must have an effect.
    changes: dict[str, Any]
    #: Every key that the file sets.
    stated: tuple[str, ...] = ()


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
    stated = read_settings(path, f"study={path}", "replications: 100")
    for key in ("name", "home"):
        if stated.get(key, 0) in (None, ""):
            del stated[key]
    inherited = stated.pop("defaults", None) or []
    if not isinstance(inherited, list):
        raise ValueError(f"In study={path}, defaults must be a list such as [paper, _self_].")
    # A primary config names Hydra's groups without the slash, and a study file reads like one.
    inherited = [
        {re.sub("^(override )?/?hydra/", "override /hydra/", str(key)): value for key, value in entry.items()}
        if isinstance(entry, dict)
        else entry
        for entry in inherited
    ]
    changes = flatten(stated) if inherited else {}
    if isinstance(stated.get("censoring"), str):
        inherited = [*inherited, {"override /censoring": stated.pop("censoring")}]
    content = {"name": path.stem, "home": str(path.parent)} | with_keys_nested(stated)
    if inherited:
        # Hydra wants overrides last, and warns where it must assume that the file's own settings win.
        if "_self_" not in inherited:
            inherited.append("_self_")
        content["defaults"] = sorted(inherited, key=lambda entry: str(entry).startswith("{'override "))
    name = f"file_{digest(str(path))}"
    register_study(name, content)
    return StudyOption(name, changes, tuple(flatten(stated)))


def with_keys_nested(settings: dict[Any, Any], prefix: str = "") -> dict[Any, Any]:
    """Hydra takes `scenario.m: 100` for one odd name, which scenario.m=400 would not override."""
    # These keys are the user's own, and a grid may hold both censoring and censoring.target.
    if prefix in (
        "grid.",
        "scenario.parameters.",
        "scenario.estimands.",
        "hydra.sweeper.params.",
    ) or prefix.endswith(".shares."):
        return {str(key): value for key, value in settings.items()}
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
        name: with_keys_nested(value, f"{prefix}{name}.") if isinstance(value, dict) else value
        for name, value in nested.items()
    }
