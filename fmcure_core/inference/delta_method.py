"""The joint uncertainty of sigma, the coefficients and the baseline, and the delta method's intervals."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import chdtrc, fdtrc

from fmcure_core.inference.analysis import Analysis
from fmcure_core.inference.intervals import Limits, Range, Statistic, quantile
from fmcure_core.numerics.arrays import Floats, Ints, logistic
from fmcure_core.numerics.marginal.covariance import covariance_at
from fmcure_core.numerics.marginal.solve import UNKNOWN_VARIANCE
from fmcure_core.numerics.problem import Problem
from fmcure_core.prediction.population import Population
from fmcure_core.prediction.predictor import Predictor, Profiles
from fmcure_core.prediction.probabilities import Sloped, sloped_survival


@dataclass(frozen=True, eq=False)
class DeltaMethod:
    """A root of the covariance: each parameter is its estimate plus its row times a vector of normals."""

    sigma: Floats
    coefficients: Floats
    #: A row for each group of the baseline's parameters.
    groups: Floats
    #: For each of those parameters, stratum by stratum: its group, and its variance were all else known.
    group_of_parameter: Ints
    variance_within: Floats
    #: A row for each free loading.
    loadings: Floats | None = None
    #: Of the t that takes the normal's place under clusters.
    df: float = np.inf
    level: float = 0.95

    def __post_init__(self) -> None:
        # JSON keeps no width for a table with no rows.
        object.__setattr__(self, "coefficients", self.coefficients.reshape(-1, len(self.sigma)))

    @classmethod
    def of(cls, analysis: Analysis) -> Self:
        problem, model = analysis.problem, analysis.model
        if analysis.has_nobody_cured:
            problem = replace(
                problem, prior_precision=np.maximum(problem.prior_precision, 1.0 / UNKNOWN_VARIANCE)
            )
        with np.errstate(all="ignore"):
            likelihood, at = model.likelihood(problem).resumed(analysis.solution)
            covariance, groups, *_ = covariance_at(likelihood, at, model.controls.bins)
        values, vectors = np.linalg.eigh(covariance)
        root, frailty, own = (
            vectors * np.sqrt(np.maximum(values, 0.0)),
            likelihood.frailty,
            likelihood.of_frailty,
        )
        return cls(
            frailty.coefficient_of_z("latency") @ root[own],
            root[likelihood.coefficients],
            root[likelihood.size :],
            groups.of_parameter,
            with_design_effect(likelihood.problem, groups.of_parameter, groups.variances_within(at)),
            frailty.free_loadings(at.state[own])[1] @ root[own] if frailty.loadings.free else None,
            problem.record.degrees_of_freedom,
        )

    def at_level(self, level: float) -> Self:
        return replace(self, level=level)

    @property
    def _quantile(self) -> float:
        return quantile(self.level, self.df)

    def of_statistic(
        self,
        fitted: Predictor,
        estimate: Floats,
        statistic: Statistic,
        within: Range,
        noise: Floats | float = 0.0,
    ) -> tuple[Floats, Floats, Floats]:
        """By finite differences along each column of the root, on a scale that keeps the limits in range."""
        at, variance = statistic(fitted), np.zeros_like(estimate) + np.square(noise)
        sizes = np.abs(np.vstack([self.sigma, self.coefficients, self.groups])).max(axis=0)
        for column in np.flatnonzero(sizes).tolist():
            step = 1e-5 / sizes[column]
            variance += ((statistic(self._moved(fitted, column, step)) - at) / step) ** 2
        error = np.sqrt(variance)
        return error, *_within(estimate, self._quantile * error, *within)

    def _moved(self, fitted: Predictor, column: int, step: float) -> Predictor:
        frailty, change = fitted.frailty, step * self.groups[self.group_of_parameter, column]
        if not frailty.is_zero:
            values, variances = frailty.values, frailty.own
            values[variances] *= (1.0 + step * self.sigma[column] / np.sqrt(values[variances].sum())) ** 2
            if self.loadings is not None:
                values[variances.stop :] += step * self.loadings[:, column]
            frailty = frailty.fitted(values)
        parts = np.split(change, np.cumsum([curve.size for curve in fitted.curves])[:-1])
        curves = tuple(curve.moved(part) for curve, part in zip(fitted.curves, parts, strict=True))
        return replace(
            fitted,
            coefficients=fitted.coefficients + step * self.coefficients[:, column],
            frailty=frailty,
            curves=curves,
        )

    def _in_frailty(self, fitted: Predictor, in_sigma: Floats, in_loading: Floats) -> Floats:
        """Returns the rows of values with these derivatives in sigma and in the loading of incidence."""
        root, free = in_sigma[..., None] * self.sigma, fitted.frailty.loadings.free
        if self.loadings is not None and "incidence" in free:
            root += in_loading[..., None] * self.loadings[free.index("incidence")]
        return root

    @property
    def varying(self) -> Ints:
        return np.arange(len(self.coefficients))

    def covariance(self, places: Ints) -> Floats:
        return self.coefficients[places] @ self.coefficients[places].T

    def p_value(self, statistic: float, df: int) -> float:
        return float(
            chdtrc(df, statistic) if np.isinf(self.df) else fdtrc(df, self.df, statistic / max(df, 1))
        )

    def of_cure(self, fitted: Predictor, rows: Profiles, averaged: bool) -> Limits:
        at = fitted.cure(rows, averaged)
        return _by_logit(
            at.value, at.complement, self._quantile * np.linalg.norm(self._of_cure(fitted, rows, at), axis=1)
        )

    def of_survival(
        self, fitted: Predictor, rows: Profiles, times: Floats, averaged: bool, of_uncured: bool
    ) -> Limits:
        at = sloped_survival(
            rows.log_odds, fitted.hazard(rows, times), fitted.frailty_if(averaged), of_uncured
        )
        (of_odds, of_hazard), error = self._of_predictors(fitted, rows), np.empty_like(at.value)
        for number in np.unique(rows.stratum):
            own, (of_baseline, within) = rows.stratum == number, self._of_baseline(fitted, number, times)
            for place in range(len(times)):
                in_odds, in_hazard = at.in_odds[own, place, None], at.in_hazard[own, place, None]
                root = in_odds * of_odds[own] + in_hazard * (of_hazard[own] + of_baseline[place])
                root += self._in_frailty(fitted, at.in_sigma[own, place], at.in_loading[own, place])
                error[own, place] = np.sqrt((root**2).sum(axis=1) + in_hazard[:, 0] ** 2 * within[place])
        return _by_log_log(at.value, at.complement, self._quantile * error)

    def of_cure_fraction(self, population: Population) -> Limits:
        at, share = population.cure, population.share
        root = share @ self._of_cure(population.predictor, population.rows, at)
        if population.is_reweighted:
            root -= self._through_entry(population, share * (at.value - population.cure_fraction))
        error = np.hypot(np.linalg.norm(root), population.covariates_error)
        return _by_logit(share @ at.value[:, None], share @ at.complement[:, None], self._quantile * error)

    def _of_cure(self, fitted: Predictor, rows: Profiles, at: Sloped) -> Floats:
        return at.in_odds[:, None] * self._of_predictors(fitted, rows)[0] + self._in_frailty(
            fitted, at.in_sigma, at.in_loading
        )

    def _through_entry(self, population: Population, factors: Floats) -> Floats:
        """Returns the derivatives of a sum: `factors` times the log chance of no event before entry."""
        assert population.entry is not None
        fitted, rows, at = population.predictor, population.rows, population.at_entry
        of_odds, of_hazard = self._of_predictors(fitted, rows)
        for number in np.unique(rows.stratum):
            own = rows.stratum == number
            of_hazard[own] += self._of_baseline(fitted, number, population.entry[own])[0]
        in_odds, in_hazard, in_sigma, in_loading = (factors * each / at.value for each in at[2:])
        return (
            in_odds @ of_odds
            + in_hazard @ of_hazard
            + self._in_frailty(fitted, in_sigma, in_loading).sum(axis=0)
        )

    def _of_predictors(self, fitted: Predictor, rows: Profiles) -> tuple[Floats, Floats]:
        """Returns the rows of the log odds and of the log hazards."""
        roots = {
            name: each @ self.coefficients[fitted.scaling.blocks[name]] for name, each in rows.designs.items()
        }
        absent = np.zeros((len(rows.stratum), len(self.sigma)))
        return roots.get("incidence", absent), roots.get("latency", absent)

    def _of_baseline(self, fitted: Predictor, stratum: int, times: Floats) -> tuple[Floats, Floats]:
        first, curve = sum(each.size for each in fitted.curves[:stratum]), fitted.curves[stratum]
        own = slice(first, first + curve.size)
        return curve.log_hazard_errors(
            times, self.groups, self.group_of_parameter[own], self.variance_within[own]
        )


def _within(value: Floats, half: Floats, low: Floats | float, high: Floats | float) -> tuple[Floats, Floats]:
    """Returns Wald's limits on the logit scale between two bounds, on the log scale above one, or plainly."""
    with np.errstate(all="ignore"):
        above, below = value - low, high - value
        factor = np.exp(np.minimum(half / above + half / below, 100.0))
        ends = (
            np.where(np.isinf(high), low + above * each, low + (high - low) / (1.0 + below / (above * each)))
            for each in (1.0 / factor, factor)
        )
        lower, upper = (np.where((above > 0) & (below > 0), each, value) for each in ends)
    return np.where(np.isinf(low), value - half, lower), np.where(np.isinf(low), value + half, upper)


def _by_logit(value: Floats, complement: Floats, half_width: Floats) -> Limits:
    centre, half = np.log(value / complement), half_width / (value * complement)
    return value, logistic(centre - half), logistic(centre + half)


def _by_log_log(value: Floats, complement: Floats, half_width: Floats) -> Limits:
    with np.errstate(all="ignore"):
        hazard = np.where(value > 0.5, -np.log1p(-complement), -np.log(value))
        factor = np.exp(half_width / (value * hazard))
        lower, upper = (np.exp(-hazard * each) for each in (factor, 1.0 / factor))
    # Where the curve is exactly 0 or 1 the data gives no error to work with.
    inside = (hazard > 0) & np.isfinite(hazard)
    return value, np.where(inside, lower, value), np.where(inside, upper, value)


def with_design_effect(problem: Problem, bin_of_jump: Ints, variances: Floats) -> Floats:
    """Returns the jumps' variances, allowing for sampling weights.

    The total weight of a bin's events varies more than their count would.
    """
    record = problem.record
    if record.weight is None or record.counts_copies or not variances.any():
        return variances
    squares, total = (
        np.bincount(bin_of_jump, np.concatenate([each.counts for each in strata]))
        for strata in (record.event_times(problem.time, problem.event, record.weight**2), problem.strata)
    )
    return variances * squares[bin_of_jump] / total[bin_of_jump]
