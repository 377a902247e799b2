"""The `methods` list, and the generators that scenarios name."""

import difflib
from pathlib import Path
from typing import Any

from simstudy.fit.cell import Cell
from simstudy.fit.methods import BUILT_IN, OFFERED, Method
from simstudy.own_code import OwnCode, load_own

MOST_METHODS = 50


def read_methods(entries: object, home: Path) -> tuple[Method, ...]:
    if not isinstance(entries, list) or not 0 < len(entries) <= MOST_METHODS:
        raise ValueError(
            f"methods must be a list of 1 to {MOST_METHODS} methods, as in [reml_oracle,reml_scad]."
        )
    methods = tuple(read_method(entry, home) for entry in entries)
    names = [method.name for method in methods]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"methods lists {twice[0]!r} twice. Each needs a name of its own.")
    return methods


def read_method(entry: Any, home: Path) -> Method:
    if isinstance(entry, str) and entry in BUILT_IN:
        return Method(entry)
    if isinstance(entry, str) and (":" in entry or "." in entry):
        entry = {"callable": entry}
    if not isinstance(entry, dict):
        close = difflib.get_close_matches(str(entry).lower(), BUILT_IN, n=1)
        raise ValueError(
            "methods has the unknown method "
            f"{entry!r}.{f' Did you mean {close[0]}?' if close else ''} A method is "
            "<reml|ml|marginal>_<oracle|full|alasso|scad>, "
            "or a function of yours such as my_study.py:my_method."
        )
    reference, options = entry.get("callable"), entry.get("options") or {}
    if (
        set(entry) - {"name", "callable", "options"}
        or not isinstance(reference, str)
        or not isinstance(options, dict)
    ):
        raise ValueError(f"An entry of methods takes callable, and may take name and options, not {entry}.")
    name = str(entry.get("name", reference.replace(":", ".").rpartition(".")[2]))
    if name in BUILT_IN or not name.strip() or not name.isprintable() or len(name) > 80:
        raise ValueError(
            f"methods: the name {name!r} must be one line of 1 to 80 characters, and not a built-in's."
        )
    code = _load("methods", reference, home)
    _require_signature("methods", reference, code, 1, OFFERED, options)
    return Method(name, reference, code, options)


def read_generators(cells: list[Cell], home: Path) -> dict[str, OwnCode]:
    generators: dict[str, OwnCode] = {}
    for cell in cells:
        if (reference := cell.scenario.generator) is not None:
            if reference not in generators:
                generators[reference] = _load("scenario.generator", reference, home)
            _require_signature(
                "scenario.generator", reference, generators[reference], 2, (), cell.scenario.parameters
            )
    return generators


def _load(key: str, reference: str, home: Path) -> OwnCode:
    try:
        return load_own(reference, home)
    except ValueError as error:
        raise ValueError(f"{key}: {error}") from error


def _require_signature(
    key: str, reference: str, code: OwnCode, count: int, offered: tuple[str, ...], options: dict[str, Any]
) -> None:
    try:
        code.check(count, offered, options)
    except TypeError as error:
        arguments = ", ".join(
            [*(["data"] if count == 1 else ["scenario", "rng"]), *(f"{name}=..." for name in options)]
        )
        raise ValueError(f"{key}: {reference} cannot be called with ({arguments}): {error}.") from error
