"""The joint uncertainty of sigma, the coefficients and the baseline, and the delta method's intervals."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import chdtrc

from fmcure_core.numerics.arrays import NORMAL_QUANTILE, Floats, Ints, logistic, totals
from fmcure_core.numerics.marginal import solve
from fmcure_core.numerics.marginal.spread import spread_at
from fmcure_core.numerics.model import Model
from fmcure_core.numerics.problem import Problem, Solution
from fmcure_core.results.curves import Curve, Sloped, sloped_survival
from fmcure_core.results.intervals import Limits
from fmcure_core.results.population import Population
from fmcure_core.results.predictor import Predictor, Profiles


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Each parameter is its estimate plus its row of loadings times one vector of standard normals."""

    key: ClassVar[str] = "uncertainty"

    sigma: Floats
    #: The coefficients that vary at all, and their rows.
    varying: Ints
    coefficients: Floats
    #: For each bin of jumps, of a relative change in all of them.
    bins: Floats
    #: For each jump, stratum by stratum: its bin, and its relative variance were all else known.
    bin_of_jump: Ints
    jump_variance: Floats

    def covariance(self, places: Ints) -> Floats:
        loadings = self.coefficients[np.isin(self.varying, places)]
        return loadings @ loadings.T

    def p_value(self, statistic: float, df: int) -> float:
        return float(chdtrc(df, statistic))

    def of_cure(self, fitted: Predictor, design: Floats, averaged: bool) -> Limits:
        at = fitted.cure(design, averaged)
        return _by_logit(at.value, at.complement, np.linalg.norm(self._of_cure(at, design), axis=1))

    def of_survival(
        self, fitted: Predictor, rows: Profiles, times: Floats, averaged: bool, of_uncured: bool
    ) -> Limits:
        baseline, variance = fitted.baseline(rows, times), fitted.variance * averaged
        at = sloped_survival(rows.log_odds, rows.log_hazard, baseline, variance, of_uncured)
        (of_odds, of_hazard), error = self._of_predictors(rows), np.empty_like(at.value)
        for own, curve, first in _by_stratum(fitted, rows):
            of_baseline, within = self._of_log_hazard(curve, first, times)
            for place in range(len(times)):
                in_odds, in_hazard, in_sigma = (slope[own, place, None] for slope in at[2:])
                loadings = in_odds * of_odds[own] + in_hazard * (of_hazard[own] + of_baseline[place])
                loadings += in_sigma * self.sigma
                error[own, place] = np.sqrt((loadings**2).sum(axis=1) + in_hazard[:, 0] ** 2 * within[place])
        return _by_log_log(at.value, at.complement, error)

    def of_cure_fraction(self, population: Population) -> Limits:
        rows, at, share = population.rows, population.cure, population.share
        loadings = share @ self._of_cure(at, rows.incidence)
        if population.is_reweighted:
            loadings -= self._through_entry(population, share * (at.value - population.cure_fraction))
        error = np.hypot(np.linalg.norm(loadings), population.covariates_error)
        return _by_logit(share @ at.value[:, None], share @ at.complement[:, None], error)

    def _of_cure(self, at: Sloped, design: Floats) -> Floats:
        return at.in_odds[:, None] * self._of_predictor(design, 0) + at.in_sigma[:, None] * self.sigma

    def _through_entry(self, population: Population, pull: Floats) -> Floats:
        """The loadings of the sum of `pull` times the log of the chance of being event-free at entry."""
        assert population.entry is not None
        at, (of_odds, of_hazard) = population.at_entry, self._of_predictors(population.rows)
        for own, curve, first in _by_stratum(population.predictor, population.rows):
            of_hazard[own] += self._of_log_hazard(curve, first, population.entry[own])[0]
        in_odds, in_hazard, in_sigma = (pull * each / at.value for each in at[2:])
        return in_odds @ of_odds + in_hazard @ of_hazard + in_sigma.sum() * self.sigma

    def _of_predictors(self, rows: Profiles) -> tuple[Floats, Floats]:
        return self._of_predictor(rows.incidence, 0), self._of_predictor(
            rows.latency, rows.incidence.shape[1]
        )

    def _of_predictor(self, design: Floats, first: int) -> Floats:
        """Rows by normals, for a design whose columns go with the coefficients from `first` on."""
        own = (self.varying >= first) & (self.varying < first + design.shape[1])
        return design[:, self.varying[own] - first] @ self.coefficients[own]

    def _of_log_hazard(self, curve: Curve, first: int, times: Floats) -> tuple[Floats, Floats]:
        """Times by normals, and the variance that the bins leave out. `first` is the curve's first jump.

        A bin's factor moves its jumps together. The hazard up to a time also feels how they vary about it.
        """
        own = slice(first, first + len(curve.times))
        jumps, which, variance = (
            np.where(np.isinf(curve.jumps), 0, curve.jumps),
            self.bin_of_jump[own],
            self.jump_variance[own],
        )
        last = np.maximum(curve.reached(times) - 1, 0)
        its_bin, opening = which[last], np.searchsorted(which, which[last])

        running = np.r_[0.0, jumps.cumsum()]
        hazard, part = np.maximum(running[last + 1], 1e-300), running[last + 1] - running[opening]
        widths = totals(which, jumps, len(self.bins))
        whole = np.vstack([np.zeros_like(self.bins[:1]), (widths[:, None] * self.bins).cumsum(axis=0)])
        loadings = (whole[its_bin] + part[:, None] * self.bins[its_bin]) / hazard[:, None]
        precision = np.maximum(totals(which, 1.0 / variance, len(self.bins)), 1e-300)
        shared = np.r_[0.0, (widths**2 / precision).cumsum()][its_bin] + part**2 / precision[its_bin]
        return loadings, np.maximum((jumps**2 * variance).cumsum()[last] - shared, 0.0) / hazard / hazard


def _by_stratum(fitted: Predictor, rows: Profiles) -> Iterator[tuple[Ints, Curve, int]]:
    """The rows in each, its curve, and the place of that curve's first jump."""
    firsts = np.cumsum([0, *(len(curve.times) for curve in fitted.curves)])
    for number in np.unique(rows.stratum):
        yield np.flatnonzero(rows.stratum == number), fitted.curves[number], firsts[number]


def _by_logit(value: Floats, complement: Floats, error: Floats) -> Limits:
    centre, half = np.log(value / complement), NORMAL_QUANTILE * error / (value * complement)
    return value, logistic(centre - half), logistic(centre + half)


def _by_log_log(value: Floats, complement: Floats, error: Floats) -> Limits:
    with np.errstate(all="ignore"):
        hazard = np.where(value > 0.5, -np.log1p(-complement), -np.log(value))
        factor = np.exp(NORMAL_QUANTILE * error / (value * hazard))
        lower, upper = (np.exp(-hazard * each) for each in (factor, 1.0 / factor))
    # Where the curve is exactly 0 or 1 the data gives no error to work with.
    inside = (hazard > 0) & np.isfinite(hazard)
    return value, np.where(inside, lower, value), np.where(inside, upper, value)


def from_information(problem: Problem, model: Model, solution: Solution) -> Uncertainty:
    with np.errstate(all="ignore"):
        likelihood, at = solve.resume(model.likelihood(problem), solution)
        covariance, bins, *_ = spread_at(likelihood, at, model.controls.bins)
    values, vectors = np.linalg.eigh(covariance)
    root = vectors * np.sqrt(np.maximum(values, 0.0))
    variance = design_effect(problem, bins.of_jump) / np.maximum(at.observed + at.saturation, 1e-12)
    sigma = root[0] if likelihood.own.stop else np.zeros(len(root))
    every = np.arange(problem.n_coefficients)
    return Uncertainty(
        sigma, every, root[likelihood.coefficients], root[likelihood.jumps], bins.of_jump, variance
    )


def design_effect(problem: Problem, bin_of_jump: Ints) -> Floats:
    """For each jump, how much more the total weight of its bin's events varies than a count does."""
    record = problem.record
    if record.weight is None or record.counts_copies:
        return np.ones(len(bin_of_jump))
    squares, total = (
        np.bincount(bin_of_jump, np.concatenate([each.counts for each in strata]))
        for strata in (record.event_times(problem.time, problem.event, record.weight**2), problem.strata)
    )
    return squares[bin_of_jump] / total[bin_of_jump]
