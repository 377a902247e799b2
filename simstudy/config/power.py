"""A power study: the effect in question, and beside each scenario its twin without that effect."""

from dataclasses import replace
from typing import Any

from fmcure_core.shared import require_number
from simstudy.config.effects import find
from simstudy.fit.cell import Cell


def with_null_cells(flat: dict[str, Any], cells: list[Cell]) -> tuple[list[Cell], dict[str, Any]]:
    """Also the `power` settings as a plan records them, where the term is [submodel, term]."""
    target, name = flat["power.target"], flat["power.term"]
    if target is None:
        if name is not None:
            raise ValueError("power.term has no effect without power.target. Use study=power.")
        return cells, {"target": None, "term": None}
    require_number("power.target", target, 0.1, 0.999)
    if name is None:
        slopes = [
            (each.submodel != "latency", place, each)
            for cell in cells
            for place, each in enumerate(cell.scenario.truths)
            if each.is_slope and each.truth
        ]
        if not slopes:
            raise ValueError(
                "A power study needs an effect. Set one with scenario.effects, and name it in power.term."
            )
        *_, first = min(slopes)
        name = f"{first.submodel}.{first.term}"
    terms = {find(cell.scenario, str(name), "power.term")[:2] for cell in cells}
    term = terms.pop()
    twins = {twin.key: twin for twin in (_twin(cell, term) for cell in cells)}
    for cell in cells:
        if not cell.scenario.truth_of(term):  # It is listed already, perhaps with truths of its own.
            twins.pop(_twin(cell, term).key, None)
    return [*cells, *twins.values()], {"target": target, "term": list(term)}


def _twin(cell: Cell, term: tuple[str, str]) -> Cell:
    """The user's own estimands may hang on the effect, so their truths do not carry over."""
    scenario = cell.scenario.with_truths({term: 0.0})
    return replace(cell, scenario=replace(scenario, estimands=dict.fromkeys(scenario.estimands)))
