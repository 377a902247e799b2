"""A bootstrap's models, from which any prediction gets percentile limits.

A covariance would not do. In a resample with hardly any cured, the intercept and the baseline are far off
and cancel, which they do not in a linear approximation.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import fdtrc

from fmcure_core.inference.intervals import Limits, Range, Statistic, quantile
from fmcure_core.numerics.arrays import Floats, Ints
from fmcure_core.prediction.population import Population
from fmcure_core.prediction.predictor import Predictor, Profiles

#: With fewer, the least and the greatest draw span under 95%.
ENOUGH_DRAWS = 39
_MOST_USED, _MOST_VALUES = 2000, 200_000_000


@dataclass(frozen=True, eq=False)
class Percentiles:
    """A row for each resample."""

    #: The frailty's, and then its free loadings.
    variances: Floats
    #: The coefficients that vary at all, and their values on the fit's scale.
    varying: Ints
    coefficients: Floats
    #: As the fit's curves record them, group by group.
    baselines: Floats
    #: For each of the baseline's parameters: its group, and its variance were all else known.
    group_of_parameter: Ints
    variance_within: Floats
    level: float = 0.95

    def at_level(self, level: float) -> Self:
        quantile(level)
        return replace(self, level=level)

    def of_statistic(
        self,
        fitted: Predictor,
        estimate: Floats,
        statistic: Statistic,
        within: Range,
        noise: Floats | float = 0.0,
    ) -> tuple[Floats, Floats, Floats]:
        values = (
            self._values(fitted, estimate, statistic, True, noise) + (estimate - statistic(fitted))[..., None]
        )
        return values.std(axis=-1, ddof=1), *self._ends(estimate, values, within)

    def covariance(self, places: Ints) -> Floats:
        values = self.coefficients[:, np.isin(self.varying, places)]
        values = values - values.mean(axis=0)
        return values.T @ values / (len(values) - 1)

    def p_value(self, statistic: float, df: int) -> float:
        """By Hotelling's T-squared: chi-squared would take the covariance as known."""
        n = len(self.variances)
        return float(fdtrc(df, n - df, statistic * (n - df) / (df * (n - 1)))) if df else np.nan

    def of_cure(self, fitted: Predictor, rows: Profiles, averaged: bool) -> Limits:
        return self._limits(
            fitted, lambda other: other.cure(other.moved(rows, fitted), averaged).value, False
        )

    def of_survival(
        self, fitted: Predictor, rows: Profiles, times: Floats, averaged: bool, of_uncured: bool
    ) -> Limits:
        def predict(other: Predictor) -> Floats:
            return other.survival(other.moved(rows, fitted), times, averaged, of_uncured)

        return self._limits(fitted, predict, True)

    def of_cure_fraction(self, population: Population) -> Limits:
        def predict(other: Predictor) -> Floats:
            return np.array([population.under(other).cure_fraction])

        has_entry = population.entry is not None
        return self._limits(population.predictor, predict, has_entry, population.covariates_error)

    def _predictors(self, fitted: Predictor, with_baseline: bool) -> Iterator[Predictor]:
        ends = np.cumsum([curve.size for curve in fitted.curves])[:-1]
        # NumPy never changes this generator's stream, so a saved fit keeps its limits.
        rngs = [np.random.RandomState(0) for _ in fitted.curves]
        parts = (
            fitted.curves,
            np.split(self.group_of_parameter, ends),
            np.split(self.variance_within, ends),
            rngs,
        )
        for number, baselines in enumerate(self.baselines[:_MOST_USED]):
            coefficients = np.zeros(len(fitted.coefficients))
            coefficients[self.varying] = self.coefficients[number]
            drawn = (
                curve.redrawn(baselines, group, within, rng)
                for curve, group, within, rng in zip(*parts, strict=True)
            )
            curves = tuple(drawn) if with_baseline else fitted.curves
            frailty = fitted.frailty.fitted(self.variances[number])
            yield replace(fitted, coefficients=coefficients, frailty=frailty, curves=curves)

    def _limits(
        self, fitted: Predictor, predict: Statistic, with_baseline: bool, noise: float = 0.0
    ) -> Limits:
        estimate = predict(fitted)
        return estimate, *self._ends(
            estimate, self._values(fitted, estimate, predict, with_baseline, noise), (0.0, 1.0)
        )

    def _values(
        self,
        fitted: Predictor,
        estimate: Floats,
        predict: Statistic,
        with_baseline: bool,
        noise: Floats | float,
    ) -> Floats:
        """Returns the resamples' along the last axis. `noise` is an error that they leave out."""
        if estimate.size * (count := min(len(self.variances), _MOST_USED)) > _MOST_VALUES:
            raise ValueError(
                f"Predictions times resamples is past the limit of {_MOST_VALUES:,}. Predict in parts."
            )
        values = np.empty((*estimate.shape, count))
        for number, predictor in enumerate(self._predictors(fitted, with_baseline)):
            values[..., number] = predict(predictor)
        values += np.asarray(noise)[..., None] * np.random.RandomState(1).standard_normal(count)
        return values

    def _ends(self, estimate: Floats, values: Floats, within: Range) -> tuple[Floats, Floats]:
        """They hold the estimate."""
        shares = [round(0.5 + side * self.level / 2, 12) for side in (-1, 1)]
        lower, upper = np.quantile(values, shares, axis=-1, method="weibull", overwrite_input=True)
        return lower.clip(within[0], estimate), upper.clip(estimate, within[1])
