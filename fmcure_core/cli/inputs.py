"""What both commands do with their options: read the file and fit."""

from pathlib import Path
from typing import Any

import pandas as pd

import fmcure_core as fm
from fmcure_core.formula.syntax import possible_names

READING = ("sheet", "encoding", "decimal")
ROLES = (
    "time",
    "event",
    "subject",
    "start",
    "stop",
    "order",
    "entry",
    "strata",
    "weights",
    "offset",
    "cluster",
    "background",
)


def read_data(path: Path, options: dict[str, Any], also: list[str] | None = None) -> pd.DataFrame:
    expected, death = list(also or []), _with_parts(options).get("death")
    death = death if isinstance(death, dict) else {}
    expected += [death["event"]] if death.get("event") else []
    for given in (options[role] for role in ROLES if options.get(role) is not None):
        expected += given if isinstance(given, list | tuple) else [given]
    for terms in (options.get("incidence"), options.get("latency"), death.get("terms")):
        expected += possible_names(terms) if isinstance(terms, str) else terms or []
    reading = {key: str(options[key]) for key in READING if options.get(key) is not None}
    ids = [] if options.get("subject") is None else [str(options["subject"])]
    return fm.read_table(path, expected=map(str, expected), ids=ids, **reading)


def fit_options(options: dict[str, Any]) -> dict[str, Any]:
    arguments = {
        key: value for key, value in options.items() if key not in READING and value not in (None, ())
    }
    if str(arguments.get("incidence", "")).strip().lower() == "none":
        del arguments["incidence"]
    return _with_parts(arguments)


def _with_parts(options: dict[str, Any]) -> dict[str, Any]:
    """Gathers the flags that are fields of one part into a mapping."""
    given = {key: value for key, value in options.items() if value not in (None, ())}
    if death := {
        key: given.pop(f"death_{key}")
        for key in ("event", "value", "terms", "loading")
        if f"death_{key}" in given
    }:
        given["death"] = death
    if frailty := {key: given.pop(key) for key in ("distribution", "incidence_loading") if key in given}:
        given["frailty"] = {"kind": given["frailty"]} | frailty
    if "knots" in given:
        if given.get("baseline", "spline") != "spline":
            raise ValueError("--knots needs --baseline spline.")
        given["baseline"] = {"knots": given.pop("knots")}
    return given
