"""What a study compares: the built-in estimators and users' own functions."""

from dataclasses import asdict, dataclass, field
from time import perf_counter
from typing import Any

import pandas as pd

import fmcure_core as fm
from fmcure_core.shared import ESTIMATORS, PENALTIES
from simstudy.fit.cell import Cell
from simstudy.generate.scenario import SUBMODELS
from simstudy.identity import digest
from simstudy.own_code import OwnCode

_VARIANTS = {name: penalty.label for name, penalty in PENALTIES.items()} | {
    "oracle": "Oracle",
    "full": "Full",
}
#: Names and labels, in the order of the tables.
BUILT_IN = {
    f"{estimator}_{variant}": f"{label} ({ESTIMATORS[estimator]})"
    for estimator in ESTIMATORS
    for variant, label in _VARIANTS.items()
}
# Raise this when a correction changes the built-in methods' results, so that old and new are never pooled.
_REVISION = "1"
#: What a user's method may ask for, besides the data.
OFFERED = ("scenario", "rng")


class Trial:
    """One replication's data, with the unpenalized fits that its methods share."""

    def __init__(self, cell: Cell, replication: int, data: pd.DataFrame) -> None:
        self.cell, self.replication, self.data = cell, replication, data
        #: Seconds that reusing fits has saved so far. A method's time includes them.
        self.reused = 0.0
        self._fits: dict[tuple[str, bool], tuple[fm.Fit, float]] = {}

    def unpenalized(self, estimator: str, oracle: bool) -> fm.Fit:
        if (estimator, oracle) in self._fits:
            fit, seconds = self._fits[estimator, oracle]
            self.reused += seconds
            return fit
        started = perf_counter()
        slopes = [each for each in self.cell.scenario.truths if each.is_slope and (each.truth or not oracle)]
        terms: dict[str, Any] = {name: [s.term for s in slopes if s.submodel == name] for name in SUBMODELS}
        options = terms | asdict(self.cell.fit)
        fit = fm.fit(self.data, time="gap", event="event", subject="id", estimator=estimator, **options)
        self._fits[estimator, oracle] = fit, perf_counter() - started
        return fit


@dataclass(frozen=True)
class Method:
    name: str
    #: How the config names a user's function, and the function. None for a built-in method.
    reference: str | None = None
    code: OwnCode | None = None
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def definition(self) -> str:
        return _REVISION if self.code is None else digest([self.code.fingerprint, self.options])

    def apply(self, trial: Trial) -> object:
        if self.code is not None:
            scenario = trial.cell.scenario
            rng = scenario.stream(trial.cell.seed, trial.replication, purpose=1)
            offered = dict(zip(OFFERED, (scenario, rng), strict=True))
            stream = scenario.stream(trial.cell.seed, trial.replication, purpose=3)
            return self.code.call(trial.data, stream=stream, offered=offered, options=self.options)
        estimator, variant = self.name.split("_")
        fit = trial.unpenalized(estimator, oracle=variant == "oracle")
        return fit.select(variant) if variant in PENALTIES and fit.converged else fit


def label(name: str) -> str:
    return BUILT_IN.get(name, name)


def table_order(name: str) -> tuple[int, str]:
    return (list(BUILT_IN).index(name) if name in BUILT_IN else len(BUILT_IN)), name
