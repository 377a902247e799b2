"""Naming one effect of a scenario: to change it, or to find the power for it."""

import re
from typing import Any

from fmcure_core.shared import require_number
from simstudy.generate.scenario import Estimand, Scenario


def find(scenario: Scenario, name: str, key: str) -> Estimand:
    """`name` is a term, after its submodel and a dot if both have it.

    As brackets are awkward in a shell, arm[T.new] is also arm_new, or new; or arm if it has two levels.
    """
    submodel, _, rest = name.partition(".")
    within, term = ((submodel,), rest) if submodel in scenario.submodels else (scenario.submodels, name)
    own = [each for each in scenario.truths if each.submodel in within]
    found = [each for each in own if each.term == term] or [
        each for each in own if term in _spellings(each.term)
    ]
    if len(found) != 1:
        listed = ", ".join(f"{each.submodel}.{_spellings(each.term)[0]}" for each in (found or own)[:30])
        raise ValueError(
            f"{key} must name one effect, but {name!r} matches {len(found)}. Give one of: {listed}."
        )
    return found[0]


def _spellings(term: str) -> list[str]:
    plain = re.sub(r"\W+", "_", term.replace("[T.", "_")).strip("_")
    match = re.fullmatch(r"(?:C\()?([^\[\]:,()]+)[^\[\]:]*\[T\.([^\[\]]*)\]", term)
    return [plain, *(match.groups() if match else ())]


def with_effects(scenario: Scenario, effects: dict[str, Any]) -> Scenario:
    changes = {}
    for name, value in effects.items():
        require_number(f"scenario.effects.{name}", value, -1e100, 1e100)
        if (term := find(scenario, name, "scenario.effects")[:2]) in changes:
            raise ValueError(f"scenario.effects sets {'.'.join(term)} twice. Keep one.")
        changes[term] = value
    return scenario.with_truths(changes)
