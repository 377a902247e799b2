"""What both commands do with their options: read the file and fit."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

import fmcure_core as fm
from fmcure_core.data.syntax import QUOTED

READING = ("sheet", "encoding", "decimal")
ROLES = ("time", "event", "subject", "start", "stop", "order", "entry", "strata", "weights", "offset")


def read_data(path: Path, options: dict[str, Any], also: list[str] | None = None) -> pd.DataFrame:
    expected = list(also or [])
    for given in (options[role] for role in ROLES if options.get(role) is not None):
        expected += given if isinstance(given, list | tuple) else [given]
    for terms in (options.get("incidence"), options.get("latency")):
        expected += _names_in(terms) if isinstance(terms, str) else terms or []
    reading = {key: str(options[key]) for key in READING if options.get(key) is not None}
    ids = [] if options.get("subject") is None else [str(options["subject"])]
    return fm.read_table(path, expected=map(str, expected), ids=ids, **reading)


def _names_in(formula: str) -> list[str]:
    """Not functions, arguments or strings, or a column c would be renamed for the sake of C(stage)."""
    bare = re.sub(rf"{QUOTED}|(?<![\w.])[\w.]+(?:\(|\s*=(?!=))", ",", formula)
    return re.findall(r"`([^`]*)`", formula) + re.findall(r"[^\W\d][\w. ]*(?<! )", bare)


def fit_options(options: dict[str, Any]) -> dict[str, Any]:
    arguments = {
        key: value for key, value in options.items() if key not in READING and value not in (None, ())
    }
    if str(arguments.get("incidence")).strip().lower() == "none":
        arguments["incidence"] = None
    return arguments
