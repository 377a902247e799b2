"""Measures of several terms taken together."""

import numpy as np

from fmcure_core.shared import Floats
from simstudy.generate.scenario import Estimand, Scenario
from simstudy.summarise.measures import OF_TERMS, Measure, Performance, mean_of

POOLED = "zero slopes (pooled)"
_MOST_APART = 30


def across(scores: Floats, places: list[int]) -> Floats:
    """Each replication's mean over some terms, as a column. Its spread allows for their correlation."""
    return mean_of(scores[:, places].T).value[:, None]


class Pooling:
    """A scenario's rows of terms. With much noise, each submodel's zero slopes share one, at the end."""

    def __init__(self, scenario: Scenario) -> None:
        truths = scenario.truths
        zeros = {
            name: [i for i, e in enumerate(truths) if e.submodel == name and e.is_slope and not e.truth]
            for name in scenario.submodels
        }
        self._groups = {
            name: places
            for name, places in zeros.items()
            if (scenario.noise or scenario.variables) and len(places) > _MOST_APART
        }
        pooled = {place for places in self._groups.values() for place in places}
        self._apart = [place for place in range(len(truths)) if place not in pooled]
        self.rows = [truths[place] for place in self._apart]
        self.rows += [Estimand(name, POOLED, 0.0) for name in self._groups]

    def scores(self, performance: Performance) -> dict[str, Floats]:
        if not self._groups:
            return performance.scores
        return {
            name: np.hstack([each[:, self._apart], *(across(each, own) for own in self._groups.values())])
            if name in OF_TERMS
            else each
            for name, each in performance.scores.items()
        }

    def measures(self, performance: Performance) -> dict[str, Measure]:
        measures = dict(performance.measures)
        for name in OF_TERMS if self._groups else ():
            whole = measures[name]
            parts = [Measure(whole.value[self._apart], whole.mcse[self._apart], whole.n[self._apart])]
            for places in self._groups.values():
                if name in performance.scores:
                    parts.append(mean_of(across(performance.scores[name], places)))
                else:  # A standard deviation pools as a root mean square, whose error has no simple form.
                    root = np.sqrt(across(whole.value[None] ** 2, places)[0])
                    parts.append(Measure(root, np.array([np.nan]), whole.n[places].min(keepdims=True)))
            measures[name] = Measure(*map(np.concatenate, zip(*parts, strict=True)))
        return measures
