"""The YAML file that describes an analysis."""

import inspect
import re
from pathlib import Path
from typing import Any

import fmcure_core as fm
from fmcure_core.cli.inputs import READING
from fmcure_core.formula.data_only import FromFile
from fmcure_core.io.settings import read_settings

OWN_KEYS = ("group", "standardize", "bootstrap", "seed", "n_jobs", "keep", "whole_terms", "criterion")


def read_config(path: Path) -> dict[str, Any]:
    config = read_settings(path, str(path), "time: gap")
    known = [key for key in inspect.signature(fm.fit).parameters if key != "frame"]
    known += [*READING, *OWN_KEYS]
    for key, value in config.items():
        if key not in known:
            raise ValueError(f"{path} has the unknown key {key!r}. The keys are {', '.join(known)}.")
        if key == "death" and isinstance(value, dict) and not isinstance(value.get("terms"), list | None):
            value["terms"] = FromFile(value["terms"])
        if key not in ("keep", "death", "frailty", "baseline") and any(
            isinstance(each, list | dict) for each in (value if isinstance(value, list) else [value])
        ):
            raise ValueError(f"In {path}, {key} must be one value or a plain list. Put a formula in quotes.")
        if key in ("incidence", "latency", "standardize") and not isinstance(value, list | None):
            config[key] = [value] if key == "standardize" else FromFile(value)
        if key in ("tolerance", "prior_sd") and re.fullmatch(r"\d+\.?\d*[eE][+-]?\d+", str(value)):
            config[key] = float(value)  # Tools that write YAML put 1e-6 in quotes.
    return config
