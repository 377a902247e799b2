"""A design as JSON, and back. A file may come from anyone, so what is loaded is checked."""

import re
from typing import Any

import pandas as pd

from fmcure_core.formula.coding import Memory
from fmcure_core.formula.data_only import require_data_only
from fmcure_core.formula.design import Design, read_by
from fmcure_core.formula.syntax import shown
from fmcure_core.formula.terms import Part
from fmcure_core.io.json_values import from_plain, to_plain


def design_to_json(design: Design) -> dict[str, Any]:
    """Returns all that `Design.encode` needs, which is none of the fitted rows."""
    _require_no_code(design)
    codes = [part.code for term in design.terms for part in term if part.code]
    if design.spec is not None and any(re.search(r"[<>=].*[-+&|]|[+&|].*[<>=]", code) for code in codes):
        raise ValueError("Comparisons are now combined as in R, so this fit must be refitted to be saved.")
    memory = design.memory or Memory()
    return {
        "submodel": design.submodel,
        "formula": design.formula,
        "columns": to_plain(list(design.columns)),
        "names": list(design.names),
        "terms": [[[part.label, part.code] for part in term] for term in design.terms],
        "widths": list(design.widths),
        "levels": to_plain(design.levels),
        "transforms": to_plain(memory.transforms),
        "categories": to_plain(memory.categories),
        "references": list(map(list, design.reference_pairs)),
        "unportable": design.unportable,
    }


def design_from_json(saved: dict[str, Any]) -> "Design":
    try:
        design = Design(
            str(saved["submodel"]),
            tuple(from_plain(saved["columns"])),
            saved["formula"],
            tuple(saved["names"]),
            levels=from_plain(saved["levels"]),
            unportable=saved["unportable"],
            terms=tuple(tuple(Part(label, code) for label, code in term) for term in saved["terms"]),
            widths=tuple(saved["widths"]),
            memory=Memory(from_plain(saved["transforms"]), from_plain(saved["categories"])),
            reference_pairs=tuple((str(name), str(level)) for name, level in saved["references"]),
        )
        _check_loaded(design)
    except (KeyError, TypeError, ValueError, AttributeError, RecursionError) as error:
        reason = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise ValueError(f"The saved terms cannot be used: {reason}.") from error
    return design


def _check_loaded(design: Design) -> None:
    parts, columns = [part for term in design.terms for part in term], set(map(str, set(design.columns)))
    _require_no_code(design)
    assert design.memory is not None
    kinds = [
        ([*design.names, *(part.label for part in parts)], str),
        ([design.formula, design.unportable], str | None),
        (design.widths, int),
        (design.levels.values(), pd.Series),
        (design.memory.transforms.values(), dict),
        (design.memory.categories.values(), list),
    ]
    counted = len(design.columns) if design.formula is None else sum(map(len, design.groups.values()))
    if (
        not all(isinstance(each, kind) for values, kind in kinds for each in values)  # type: ignore
        or counted != len(design.names)
        or not read_by(parts, columns).keys() <= columns
    ):
        raise ValueError("their parts do not agree")


def _require_no_code(design: Design) -> None:
    try:
        require_data_only(part for term in design.terms for part in term)
    except ValueError as error:
        raise ValueError(f"The formula {shown(str(design.formula))} {error}.") from None
