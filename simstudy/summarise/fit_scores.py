"""The measures that a study asks for by name, with a score for each fit."""

import numpy as np

from fmcure_core.shared import Floats
from simstudy.store.contents import Fits
from simstudy.summarise.measures import Measure, Performance, mean_of


class FitScores:
    """One method in one scenario. A measure with several numbers has a column for each, as name.key."""

    def __init__(self, performance: Performance, fits: Fits, definitions: dict[str, str]) -> None:
        self._count, self._performance = len(performance.scores["mean"]), performance
        columns: dict[str, Floats] = {}
        #: How often a measure raised an error, by column.
        self.failed: dict[str, int] = {}
        for name, definition in definitions.items():
            taken = {
                index: each
                for index, each in sorted(fits.measures.get(definition, {}).items())
                if index < self._count
            }
            own = self._false_discoveries() if name == "fdr" else self._stored(name, taken)
            columns |= own
            self.failed |= dict.fromkeys(own, sum(each is None for each in taken.values()))
        #: Those that have scores, and so paired differences.
        self.paired = list(columns)
        self.scores = np.array(list(columns.values())).reshape(-1, self._count).T
        self.names, parts = list(columns), [mean_of(self.scores)]
        if "rmse" in definitions:
            known = np.flatnonzero((rmse := performance.measures["rmse"]).n)
            self.names += ["rmse.{}.{}".format(*performance.scenario.truths[place][:2]) for place in known]
            parts.append(Measure(rmse.value[known], rmse.mcse[known], rmse.n[known]))
            self.scores = np.hstack([self.scores, np.full((self._count, len(known)), np.nan)])
        self.measure = Measure(*map(np.concatenate, zip(*parts, strict=True)))

    def _stored(self, name: str, taken: dict[int, dict[str, float] | None]) -> dict[str, Floats]:
        keys = dict.fromkeys(key for numbers in taken.values() for key in numbers or ())
        columns = {
            key: np.full(self._count, np.nan) for key in keys or ([""] if None in taken.values() else [])
        }
        for index, numbers in taken.items():
            for key, value in (numbers or {}).items():
                columns[key][index] = value
        return {f"{name}.{key}" if key else name: scores for key, scores in columns.items()}

    def _false_discoveries(self) -> dict[str, Floats]:
        """The share of a fit's selected slopes that are truly zero. With none selected it is 0."""
        scenario, selected = self._performance.scenario, self._performance.scores["selected"]
        groups = {"fdr": scenario.submodels} | {f"fdr.{name}": (name,) for name in scenario.submodels}
        columns = {}
        for name, submodels in groups.items():
            if own := [
                i for i, each in enumerate(scenario.truths) if each.is_slope and each.submodel in submodels
            ]:
                false = np.nansum(selected[:, own] * [not scenario.truths[i].truth for i in own], axis=1)
                share = false / np.maximum(np.nansum(selected[:, own], axis=1), 1)
                columns[name] = np.where(np.isnan(selected[:, own]).all(axis=1), np.nan, share)
        return columns
