"""Naming scenarios by whichever of their settings vary."""

import json
from collections.abc import Iterable, Sequence
from typing import Any

from simstudy.fit.cell import Cell
from simstudy.generate.base import BY_DESIGN, PAPER_BASELINES
from simstudy.generate.generators import generator_of

ALWAYS = ("censoring", "m", "theta")
_LONGEST_VALUE = 16
#: Stands for alpha and beta together, where a few words tell their values apart.
EFFECTS = "effects"


def varying(cells: Sequence[Cell]) -> list[str]:
    """The settings that differ between cells, without those that others already imply."""
    names = dict.fromkeys(name for cell in cells for name in cell.settings)
    differing = [name for name in names if len({text(cell.settings.get(name)) for cell in cells}) > 1]
    implied = {
        "mu": all(cell.scenario.censoring not in ("custom", BY_DESIGN) for cell in cells),
        "tau": all(cell.scenario.censoring in PAPER_BASELINES for cell in cells),
        "fit.frailty": all(cell.fit.frailty == cell.scenario.frailty for cell in cells),
    }
    return [name for name in differing if not implied.get(name)]


def text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(text, value))}]"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, dict):
        return json.dumps(value, sort_keys=True)
    return "none" if value is None else str(value)


def counted(count: int, noun: str) -> str:
    """Returns such as "1 effect" or "3 effects"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


class Labels:
    def __init__(self, cells: Sequence[Cell]) -> None:
        self.varying = varying(cells)
        #: The settings that lead every table.
        named = ["name"] if any(cell.name for cell in cells) else []
        self.columns = list(dict.fromkeys([*named, *ALWAYS, *self.varying]))
        notes = (note for cell in cells for note in generator_of(cell.scenario).notes)
        #: What a reader must be told of a pilot's analysis.
        self.of_the_pilot: list[str] = list(dict.fromkeys(notes))
        self._short: dict[tuple[str, str], str] = {}
        for name in self.varying:
            values = {text(value): value for value in (cell.settings.get(name) for cell in cells)}
            if max(map(len, values)) > _LONGEST_VALUE and name != "name":
                self._short |= {(name, full): short for full, short in _shortened(values) if short != full}
        designs = {(cell.scenario.alpha, cell.scenario.beta): _effects(cell) for cell in cells}
        is_long = {"alpha", "beta"} <= {name for name, _ in self._short}
        self._designs = designs if is_long and len(set(designs.values())) == len(designs) else {}
        hidden = _uninformative(cells, self.columns)
        #: `varying` and `columns`, as a report shows them.
        self.factors, self.shown = (
            list(
                dict.fromkeys(
                    EFFECTS if self._is_in_words(name) else name for name in names if name not in hidden
                )
            )
            for names in (self.varying, self.columns)
        )

    def _is_in_words(self, name: str) -> bool:
        return bool(self._designs) and name in ("alpha", "beta")

    def identify(self, cell: Cell) -> dict[str, Any]:
        """The leading columns of a tidy table."""
        values = {name: cell.settings.get(name) for name in self.columns}
        return {
            name: text(each) if isinstance(each, list | tuple | dict) else each
            for name, each in values.items()
        }

    def value(self, cell: Cell, name: str) -> str:
        """A value too long for a label is shortened, and `legend` spells it out."""
        if name == EFFECTS:
            return _effects(cell)
        if name == "censoring" and name not in self.varying:
            return generator_of(cell.scenario).shared_censoring
        if name == "name" and cell.name is None:
            return "unnamed"
        full = text(cell.settings.get(name))
        return self._short.get((name, full), full)

    def title(self, cell: Cell, brief: bool = False) -> str:
        return self.listed(cell, (self.factors if brief else None) or self.shown)

    def listed(self, cell: Cell, names: Sequence[str]) -> str:
        return ", ".join(
            ("" if name in ("name", "censoring", EFFECTS) else f"{heading(name)} = ") + self.value(cell, name)
            for name in names
        )

    @property
    def legend(self) -> list[str]:
        return [f"{name} {short} is {full}." for (name, full), short in self._short.items()]

    @property
    def notes(self) -> list[str]:
        """`legend`, for the settings in `shown`, and a pilot's notes."""
        designs = [
            f"With {words}, alpha is {text(alpha)} and beta is {text(beta)}."
            for (alpha, beta), words in self._designs.items()
        ]
        legend = [line for line in self.legend if not self._is_in_words(line.partition(" ")[0])]
        return designs + legend + self.of_the_pilot


def _uninformative(cells: Sequence[Cell], names: list[str]) -> set[str]:
    """Returns the settings that apply to no scenario, and those that the scenarios' names stand for."""
    hidden = set()
    if all(cell.scenario.censoring == BY_DESIGN for cell in cells):
        hidden.add("censoring")
    if all(cell.scenario.frailty == "none" for cell in cells):
        hidden.add("theta")
    # A part's settings come and go together, so one of them, or what switches it off, says it all.
    for name in (each for each in names if "." in each):
        own = [cell.settings.get(name) for cell in cells]
        if None in own and len(set(map(text, own))) == 2:
            others = (
                [text(cell.settings.get(each)) for cell in cells]
                for each in names
                if each not in (name, *hidden)
            )
            if any(len(set(zip(map(text, own), other, strict=True))) == len(set(other)) for other in others):
                hidden.add(name)
    if all(cell.name for cell in cells):
        count = len({cell.name for cell in cells})
        for name in names[1:]:
            if len({(cell.name, text(cell.settings.get(name))) for cell in cells}) == count:
                hidden.add(name)
    return hidden


def _shortened(values: dict[str, Any]) -> Iterable[tuple[str, str]]:
    """Numbers are rounded if that keeps them apart, since #1 could be read as a value."""
    shorts = [f"{each:.6g}" if isinstance(each, float) else full for full, each in values.items()]
    if len(set(shorts)) < len(shorts) or max(map(len, shorts)) > _LONGEST_VALUE:
        shorts = [f"#{place + 1}" for place in range(len(values))]
    return zip(values, shorts, strict=True)


def _effects(cell: Cell) -> str:
    sizes = [abs(each.truth) for each in cell.scenario.truths if each.is_slope and each.truth]
    if not sizes:
        return "no effects"
    span = " to ".join(dict.fromkeys(map(text, (min(sizes), max(sizes)))))
    return f"{counted(len(sizes), 'effect')} of {span}"


def heading(name: str) -> str:
    return {"theta": "θ", "name": "Scenario"}.get(name, name.removeprefix("parameters."))
