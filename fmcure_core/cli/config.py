"""The YAML file that describes an analysis."""

import inspect
import re
from pathlib import Path
from typing import Any

import yaml

import fmcure_core as fm
from fmcure_core.cli.inputs import READING

OWN_KEYS = ("group", "standardize", "bootstrap", "seed")


def read_config(path: Path) -> dict[str, Any]:
    try:
        config = yaml.safe_load(content := path.read_bytes())
    except yaml.YAMLError as error:
        raise ValueError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from error
    if not isinstance(config, dict):
        raise ValueError(f"{path} must hold settings such as 'time: gap', one per line.")
    keys = [key.value for key, _ in yaml.compose(content, yaml.SafeLoader).value]
    if twice := [key for key in keys if keys.count(key) > 1]:
        raise ValueError(f"{path} sets {twice[0]!r} twice. Keep one.")
    known = [key for key in inspect.signature(fm.fit).parameters if key not in ("frame", "frailty")]
    known += [*READING, *OWN_KEYS]
    for key, value in config.items():
        if key not in known:
            raise ValueError(f"{path} has the unknown key {key!r}. The keys are {', '.join(known)}.")
        if key in ("incidence", "latency", "standardize") and not isinstance(value, list | None):
            config[key] = [value] if key == "standardize" else str(value)
        if key in ("tolerance", "prior_sd") and re.fullmatch(r"\d+\.?\d*[eE][+-]?\d+", str(value)):
            config[key] = float(value)  # PyYAML takes 1e-6 for text.
    return config
