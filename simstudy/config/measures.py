"""The `measures` and `tables` lists."""

import re
from pathlib import Path
from typing import Any

from fmcure_core.shared import as_list
from simstudy.config.methods import load_for, require_signature
from simstudy.fit.cell import Cell
from simstudy.fit.methods import OFFERED
from simstudy.fit.own_measures import BUILT_IN_MEASURES, FitMeasure
from simstudy.generate.parts import Part
from simstudy.report.write import STANDARD_TABLES
from simstudy.summarise.measures import OF_SUBMODELS, OF_TERMS
from simstudy.summarise.own_tables import require_layout

MOST_MEASURES = MOST_TABLES = 50
_NAME = r"\w[\w -]{0,59}"


def _entries(key: str, entries: object, most: int) -> list[Any]:
    if not isinstance(entries, list) or len(entries) > most:
        raise ValueError(f"{key} must be a list of up to {most} entries.")
    return entries


def _require_names(key: str, names: list[str], taken: tuple[str, ...]) -> None:
    for name in names:
        if (
            not re.fullmatch(_NAME, name)
            or name.lower() in taken
            or [each.lower() for each in names].count(name.lower()) > 1
        ):
            raise ValueError(
                f"{key}: {name!r} needs a name of its own: of letters, digits, spaces, _ and -, and not a "
                "built-in one."
            )


def read_measures(entries: object, home: Path) -> tuple[FitMeasure, ...]:
    measures = {}
    for place, entry in enumerate(_entries("measures", entries, MOST_MEASURES)):
        if entry in BUILT_IN_MEASURES:
            measures[entry] = FitMeasure(entry)
            continue
        if isinstance(entry, str) and ":" not in entry and "." not in entry:
            raise ValueError(
                f"measures has the unknown measure {entry!r}. A measure is "
                f"{', '.join(BUILT_IN_MEASURES)}, or a "
                "function of yours such as my_study.py:my_measure. Bias, coverage and the like are "
                "always given."
            )
        part = Part("measures", {"callable": entry} if isinstance(entry, str) else entry).allow(
            ("name", "callable", "options")
        )
        reference, options = (
            str(part.get("callable")),
            dict(Part("measures.options", part.get("options", {})).values),
        )
        code = load_for("measures", reference, home)
        require_signature("measures", reference, code, ["result", "data"], OFFERED, options)
        measures[place] = FitMeasure(str(part.get("name", re.split("[:.]", reference)[-1])), code, options)
    taken = (*BUILT_IN_MEASURES, *OF_TERMS, *OF_SUBMODELS, "method", "term", "truth", "n", "failed")
    _require_names("measures", [each.name for each in measures.values() if each.code], taken)
    return tuple(measures.values())


def read_tables(entries: object, cells: list[Cell], measures: list[str]) -> list[dict[str, Any]]:
    tables: list[dict[str, Any]] = []
    for entry in _entries("tables", entries, MOST_TABLES):
        part = Part("tables", entry).allow(("name", "rows", "terms", "measures"))
        layout = checked_layout(
            "tables.", {name: part.get(name, None) for name in ("rows", "terms", "measures")}, cells, measures
        )
        tables.append({"name": str(part.get("name"))} | layout)
    _require_names("tables", [each["name"] for each in tables], STANDARD_TABLES)
    return tables


def checked_layout(
    key: str, given: dict[str, Any], cells: list[Cell], measures: list[str]
) -> dict[str, list[str]]:
    layout = {
        name: [str(each).removeprefix("scenario.") for each in as_list(values)]
        for name, values in given.items()
    }
    settings = list(dict.fromkeys(name for cell in cells for name in cell.settings))
    terms = list(
        dict.fromkeys(f"{each.submodel}.{each.term}" for cell in cells for each in cell.scenario.truths)
    )
    require_layout(key, layout, settings, terms, measures)
    return layout
