"""What a result asks of its uncertainty: `Uncertainty` answers by the delta method, `Draws` by resamples."""

from typing import ClassVar, Protocol

from fmcure_core.numerics.arrays import Floats, Ints
from fmcure_core.results.population import Population
from fmcure_core.results.predictor import Predictor, Profiles

#: The estimate, and its lower and upper 95% limits.
Limits = tuple[Floats, Floats, Floats]


class Intervals(Protocol):
    #: In a saved fit.
    key: ClassVar[str]

    @property
    def varying(self) -> Ints:
        """The coefficients that vary at all."""

    def covariance(self, places: Ints) -> Floats:
        """Of those among these coefficients that vary."""

    def p_value(self, statistic: float, df: int) -> float:
        """Of Wald's statistic."""

    def of_cure(self, fitted: Predictor, design: Floats, averaged: bool) -> Limits:
        """`averaged` is over the frailty; otherwise that is zero."""

    def of_survival(
        self, fitted: Predictor, rows: Profiles, times: Floats, averaged: bool, of_uncured: bool
    ) -> Limits: ...

    def of_cure_fraction(self, population: Population) -> Limits: ...
