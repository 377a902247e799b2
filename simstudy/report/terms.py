"""Which terms a report shows, and what it calls them."""

from collections.abc import Sequence
from typing import Any

from fmcure_core.shared import SUBMODELS, subscript
from simstudy.fit.cell import Cell
from simstudy.generate.generators import generator_of
from simstudy.summarise.pooling import POOLED
from simstudy.summarise.summary import Summary

Term = tuple[str, str]
_ORDER = ("incidence", "latency", "death", "frailty", "other")
_GREEK = {"theta": "θ", "rho": "\N{GREEK SMALL LETTER RHO}"}


def symbol(submodel: str, term: str) -> str:
    """The paper's, for the built-in model's terms."""
    if submodel == "death":
        return f"death {term}"
    if submodel in SUBMODELS:
        letter = "\N{GREEK SMALL LETTER ALPHA}" if submodel == "incidence" else "β"
        if term == POOLED:
            return f"zero {letter}"
        return letter + subscript(0 if term == "Intercept" else int(term[1:]))
    return _GREEK.get(term, term.replace("_", " ")) if submodel == "frailty" else term


def has_own_names(cells: Sequence[Cell]) -> bool:
    return not all(generator_of(cell.scenario).has_numbered_terms for cell in cells)


def name_of(summary: Summary, term: Term) -> str:
    """Named variables and a pilot's terms keep the user's names."""
    return f"{term[0]} {term[1]}" if term[0] in SUBMODELS and has_own_names(summary.cells) else symbol(*term)


def in_order(terms: Sequence[Term], cells: Sequence[Cell]) -> list[Term]:
    """By submodel, and then by number or as the pilot's formulas have them."""
    distinct = dict.fromkeys(terms)
    if has_own_names(cells):
        return sorted(distinct, key=lambda term: _ORDER.index(term[0]))
    return sorted(
        distinct, key=lambda term: (_ORDER.index(term[0]), term[1] != "Intercept", len(term[1]), term[1])
    )


def featured(cells: Sequence[Cell]) -> list[Term]:
    """The terms that the paper would show: all but the frailty's and the slopes that are always zero."""
    everything = [each for cell in cells for each in cell.scenario.truths if each.submodel != "frailty"]
    return in_order([each[:2] for each in everything if each.truth or not each.is_slope], cells)


def judged(summary: Summary, measure: str, cells: Sequence[Cell] = ()) -> list[Term]:
    """The terms for which some method has this measure, in these scenarios or in any."""
    rows = summary.tables["estimates"]
    wanted = rows["scenario"].isin([cell.key for cell in cells or summary.cells]) & rows[measure].notna()
    return list(dict.fromkeys(zip(rows["submodel"][wanted], rows["term"][wanted], strict=True)))


def with_intervals(summary: Summary) -> list[Term]:
    """The featured terms and the frailty's, where some method gives an interval."""
    known = set(judged(summary, "coverage"))
    return [term for term in [*featured(summary.cells), *frailty_terms(summary)] if term in known]


def frailty_terms(summary: Summary) -> list[Term]:
    """Those that some method estimates."""
    return [term for term in judged(summary, "mean") if term[0] == "frailty"]


def estimates_of(summary: Summary, cell: Cell, method: str) -> dict[Term, dict[str, Any]]:
    return {(row["submodel"], row["term"]): row for row in summary.rows("estimates", cell, method)}
