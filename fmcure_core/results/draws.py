"""A bootstrap's models, from which any prediction gets percentile limits.

A covariance would not do. In a resample with hardly any cured, the intercept and the baseline are far off
and cancel, which they do not in a linear approximation.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy.special import fdtrc

from fmcure_core.numerics.arrays import Floats, Ints, totals
from fmcure_core.results.curves import Curve
from fmcure_core.results.intervals import Limits
from fmcure_core.results.population import Population
from fmcure_core.results.predictor import Predictor, Profiles

#: With fewer, the least and the greatest draw span under 95%.
ENOUGH_DRAWS = 39
_MOST_USED, _MOST_VALUES = 2000, 200_000_000


@dataclass(frozen=True, eq=False)
class Draws:
    """A row for each resample."""

    key: ClassVar[str] = "resamples"

    variances: Floats
    #: The coefficients that vary at all, and their values on the fit's scale.
    varying: Ints
    coefficients: Floats
    #: The baseline hazard in each bin of the fit's jumps.
    hazards: Floats
    #: For each jump, stratum by stratum: its bin, and its relative variance were all else known.
    bin_of_jump: Ints
    jump_variance: Floats

    def covariance(self, places: Ints) -> Floats:
        values = self.coefficients[:, np.isin(self.varying, places)]
        values = values - values.mean(axis=0)
        return values.T @ values / (len(values) - 1)

    def p_value(self, statistic: float, df: int) -> float:
        """By Hotelling's T-squared: chi-squared would take the covariance as known."""
        n = len(self.variances)
        return float(fdtrc(df, n - df, statistic * (n - df) / (df * (n - 1)))) if df else np.nan

    def of_cure(self, fitted: Predictor, design: Floats, averaged: bool) -> Limits:
        return self._limits(fitted, lambda other: other.cure(design, averaged).value, False)

    def of_survival(
        self, fitted: Predictor, rows: Profiles, times: Floats, averaged: bool, of_uncured: bool
    ) -> Limits:
        def predict(other: Predictor) -> Floats:
            return other.survival(other.moved(rows, fitted), times, other.variance * averaged, of_uncured)

        return self._limits(fitted, predict, True)

    def of_cure_fraction(self, population: Population) -> Limits:
        def predict(other: Predictor) -> Floats:
            return np.array([population.under(other).cure_fraction])

        has_entry = population.entry is not None
        return self._limits(population.predictor, predict, has_entry, population.covariates_error)

    def _predictors(self, fitted: Predictor, with_baseline: bool) -> Iterator[Predictor]:
        ends = np.cumsum([len(curve.jumps) for curve in fitted.curves])[:-1]
        # NumPy never changes this generator's stream, so a saved fit keeps its limits.
        rngs = [np.random.RandomState(0) for _ in fitted.curves]
        parts = fitted.curves, np.split(self.bin_of_jump, ends), np.split(self.jump_variance, ends), rngs
        for number, hazards in enumerate(self.hazards[:_MOST_USED]):
            coefficients = np.zeros(len(fitted.coefficients))
            coefficients[self.varying] = self.coefficients[number]
            drawn = (_shared_out(hazards, *each) for each in zip(*parts, strict=True))
            curves = tuple(drawn) if with_baseline else fitted.curves
            yield replace(fitted, coefficients=coefficients, variance=self.variances[number], curves=curves)

    def _limits(
        self,
        fitted: Predictor,
        predict: Callable[[Predictor], Floats],
        with_baseline: bool,
        noise: float = 0.0,
    ) -> Limits:
        """They hold the estimate. `noise` is an error that the draws leave out."""
        estimate, count = predict(fitted), min(len(self.variances), _MOST_USED)
        if estimate.size * count > _MOST_VALUES:
            raise ValueError(
                f"Predictions times resamples is past the limit of {_MOST_VALUES:,}. Predict in parts."
            )
        values = np.empty((*estimate.shape, count))
        for number, predictor in enumerate(self._predictors(fitted, with_baseline)):
            values[..., number] = predict(predictor)
        values += noise * np.random.RandomState(1).standard_normal(count)
        lower, upper = np.quantile(values, [0.025, 0.975], axis=-1, method="weibull", overwrite_input=True)
        return estimate, lower.clip(0.0, estimate), upper.clip(estimate, 1.0)


def _shared_out(
    hazards: Floats, curve: Curve, bins: Ints, variance: Floats, rng: np.random.RandomState
) -> Curve:
    """Each bin's hazard among its jumps, as by a Bayesian bootstrap (Rubin 1981)."""
    shares = (curve.jumps * rng.gamma(1.0 / variance, variance)).clip(1e-100, 1e100)
    return replace(curve, jumps=shares / totals(bins, shares, len(hazards))[bins] * hazards[bins])
