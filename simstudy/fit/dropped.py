"""Slopes that a method leaves out or sets to zero, which all count as dropped."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fmcure_core.shared import Bools, Floats
from simstudy.generate.scenario import Scenario

#: A dropped term's values.
DROPPED = {"estimate": 0.0, "se": 0.0, "lower": 0.0, "upper": 0.0, "p_value": 1.0}


class Returned(NamedTuple):
    """What one method gave in one scenario. The arrays of `values` are fits by estimands."""

    scenario: Scenario
    values: dict[str, Floats]
    counted: Bools

    def slopes(self) -> tuple[Bools, Bools]:
        """Where they are kept, and where dropped."""
        estimate = self.values["estimate"]
        every = self.counted[:, None] & np.array([each.is_slope for each in self.scenario.truths])
        dropped = every & (np.isnan(estimate) | (estimate == 0))
        return every & ~dropped, dropped

    def terms(self, anywhere: Bools) -> set[tuple[str, str]]:
        return {self.scenario.truths[place][:2] for place in np.flatnonzero(anywhere.any(axis=0))}


def fill_dropped(scenarios: Sequence[Returned]) -> None:
    """Fills in, in place, what one method shows anywhere that it gives for a submodel.

    A term that lacks a value whenever it is kept gets none, or it would have a coverage from being dropped.
    """
    slopes = [(each, *each.slopes()) for each in scenarios]
    for name, filler in DROPPED.items():
        if not any(np.isnan(each.values[name][kept | dropped]).any() for each, kept, dropped in slopes):
            continue
        submodels, lacking = set(), {term for each, kept, _ in slopes for term in each.terms(kept)}
        for each, kept, _ in slopes:
            given = ~np.isnan(each.values[name])
            submodels |= {submodel for submodel, _ in each.terms(given)}
            lacking -= each.terms(given & kept)
        for each, kept, dropped in slopes:
            values, truths = each.values[name], each.scenario.truths
            never = lacking | (each.terms(kept) - each.terms(kept & ~np.isnan(values)))
            values[np.isnan(values) & dropped & [own.submodel in submodels for own in truths]] = filler
            values[:, [own[:2] in never for own in truths]] = np.nan
