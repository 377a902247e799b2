"""What unpenalized, penalized and averaged fits have in common."""

from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtr

from fmcure_core.numerics.arrays import NORMAL_QUANTILE, Bools, Floats, Ints
from fmcure_core.numerics.model import ESTIMATORS
from fmcure_core.numerics.problem import Solution
from fmcure_core.results import curves, subjects
from fmcure_core.results.analysis import Analysis
from fmcure_core.results.bootstrap import Resamples
from fmcure_core.results.cautions import small_strata
from fmcure_core.results.diagnostics import pooled_levels, stuck_in_resamples
from fmcure_core.results.draws import ENOUGH_DRAWS
from fmcure_core.results.intervals import Intervals
from fmcure_core.results.predictions import Predictions
from fmcure_core.results.predictor import Predictor
from fmcure_core.results.stuck import stuck_coefficients

_MOST_COVARIANCES = 2000


class ThetaTest(NamedTuple):
    statistic: float
    p_value: float


class Inside(NamedTuple):
    """What summaries, figures and studies need of a result, beyond its public face."""

    analysis: Analysis
    predictor: Predictor
    #: With the result's own coefficients, and the baseline and frailties that go with them.
    solution: Solution


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Predictions):
    """Every table is built afresh when asked for, so changing one never changes the fit."""

    _analysis: Analysis
    #: On the centred and scaled covariates.
    _estimate: Floats
    _covariance: Floats
    _resamples: Resamples | None

    @property
    def label(self) -> str:
        """The method's name, as tables and figures print it."""
        return ESTIMATORS[self._analysis.model.estimator]

    @property
    def notes(self) -> list[str]:
        """Every caveat that belongs with the numbers."""
        model, drawn, notes = self._analysis.model, self._resamples, list(self._analysis.cautions)
        notes += self._own_notes()
        notes += pooled_levels(
            self._analysis.gaps.encoding, set(compress(self._analysis.terms, self._estimate))
        )
        if self.converged and self._analysis.problem.record.entry is not None:
            notes += subjects.of_the_entrants(self._analysis, self._predictor)
        if drawn is not None:
            notes.append(f"Standard errors come from {drawn.describe()}.")
            few = f"With under {ENOUGH_DRAWS}, intervals for cure and for survival are too narrow."
            notes[-1] += f" {few}" * (drawn.uncertainty is not None and len(drawn.estimates) < ENOUGH_DRAWS)
            notes += ["The frailty's errors are still the likelihood's."] * (self.theta_se is not None)
            notes += self._of_the_resamples
        elif self._covariance.size and not self._analysis.problem.record.counts_copies:
            notes.append("The weights are not whole numbers, so the standard errors are the sandwich's.")
        if model.is_marginal or not self._analysis.problem.has_cure:
            return notes
        faults = [] if model.frailty == "none" else ["shrinks effects and theta towards zero"]
        if drawn is None:
            faults.append("treats the cure status as known, so its intervals are too narrow")
        remedy = "Consider estimator='marginal'; see docs/estimators.md."
        return notes + [f"{ESTIMATORS[model.estimator]} {', and '.join(faults)}. {remedy}"] * bool(faults)

    @cached_property
    def _of_the_resamples(self) -> list[str]:
        assert self._resamples is not None
        analysis = self._analysis
        stuck = stuck_coefficients(analysis, analysis.scaling.from_user(self._resamples.estimates))
        return [*small_strata(analysis.problem), *stuck_in_resamples(stuck, analysis.terms)]

    def _unpenalized(self) -> Analysis:
        """Of the terms that are in the result."""
        return self._analysis

    def _own_notes(self) -> list[str]:
        return []

    @property
    def coefficients(self) -> pd.DataFrame:
        """submodel, term, estimate, se, lower, upper (95%) and p_value. Incidence is of *not* being cured."""
        terms, columns = coefficient_columns(self)
        if self._resamples is not None:
            ends = np.quantile(self._resamples.estimates, [0.025, 0.975], axis=0)
            columns |= {"percentile_lower": ends[0], "percentile_upper": ends[1]}
        return pd.DataFrame(
            {"submodel": [term[0] for term in terms], "term": [term[1] for term in terms]} | columns
        )

    def _columns(self) -> dict[str, np.ndarray]:
        scaling = self._analysis.scaling
        if self._resamples is not None:
            se = (self._resamples.estimates * scaling.scale).std(axis=0, ddof=1) / scaling.scale
        else:
            se = (
                scaling.standard_errors(self._covariance)
                if self._covariance.size
                else np.full(len(self._estimate), np.nan)
            )
        return wald(scaling.to_user(self._estimate), se)

    @property
    def covariance(self) -> pd.DataFrame:
        if len(self._estimate) > _MOST_COVARIANCES or (
            self._resamples is None and len(self._covariance) < len(self._estimate)
        ):
            raise ValueError(
                "A direct selection has a covariance only after bootstrap(), and up to "
                f"{_MOST_COVARIANCES:,} terms. refit() gives one for the kept terms, which ignores the "
                "search."
            )
        if self._resamples is None:
            matrix = self._analysis.scaling.covariance(self._covariance)
        else:
            matrix = np.atleast_2d(np.cov(self._resamples.estimates, rowvar=False))
        return pd.DataFrame(matrix, index=self._term_index(), columns=self._term_index())

    @property
    def resamples(self) -> pd.DataFrame | None:
        """After `bootstrap`, the estimates from each resample that converged."""
        if self._resamples is None:
            return None
        return pd.DataFrame(self._resamples.estimates, columns=self._term_index(), copy=True)

    def _term_index(self) -> pd.MultiIndex:
        return pd.MultiIndex.from_tuples(self._analysis.terms, names=["submodel", "term"])

    @property
    def frailty(self) -> str:
        return self._analysis.model.frailty

    @property
    def ties(self) -> str:
        """The likelihood that was used: "exact" or "breslow"."""
        return self._analysis.model.ties

    @property
    def status(self) -> str:
        return self._analysis.solution.status

    @property
    def converged(self) -> bool:
        return self._analysis.converged

    @property
    def message(self) -> str:
        return self._analysis.message

    @property
    def theta(self) -> float:
        """The frailty variance; under AR(1), the innovation variance."""
        return self.frailty_variance * (1.0 - (self.rho or 0.0) ** 2)

    @property
    def rho(self) -> float | None:
        return self._analysis.variance_and_rho[1]

    @property
    def frailty_variance(self) -> float:
        """var(u). Under AR(1) it is theta / (1 - rho^2), and stays finite at |rho| = 1."""
        return self._analysis.variance_and_rho[0]

    @property
    def theta_se(self) -> float | None:
        """Marginal estimator only, and not on the boundary."""
        return self._analysis.likelihood.theta_se

    @property
    def rho_se(self) -> float | None:
        return self._analysis.likelihood.rho_se

    @property
    def theta_interval(self) -> tuple[float, float] | None:
        """A 95% interval within theta >= 0. Marginal estimator only."""
        return self._analysis.theta_interval

    @property
    def rho_interval(self) -> tuple[float, float] | None:
        """A 95% interval within -1 to 1. Marginal estimator only."""
        return self._analysis.rho_interval

    @property
    def theta_test(self) -> ThetaTest | None:
        """The likelihood-ratio test of theta = 0, against an equal mixture of 0 and chi-squared(1)."""
        if (statistic := self._analysis.theta_statistic) is None:
            return None
        return ThetaTest(statistic, 0.5 * float(chdtrc(1, statistic)) if statistic > 0 else 1.0)

    def _count(self, gaps: Ints | Bools | slice) -> int:
        sample = self._analysis.gaps.sample
        return int(sample.record.copies(len(sample.time))[gaps].sum())

    @property
    def n_subjects(self) -> int:
        return self._count(self._analysis.gaps.sample.first_gaps)

    @property
    def n_gaps(self) -> int:
        return self._count(slice(None))

    @property
    def n_events(self) -> int:
        return self._count(self._analysis.gaps.sample.event)

    @property
    def n_dropped(self) -> int:
        gaps = self._analysis.gaps
        return gaps.n_rows - len(gaps.positions) - gaps.n_pieces

    @cached_property
    def _fitted(self) -> Solution:
        analysis = self._analysis
        if np.array_equal(self._estimate, analysis.solution.coefficients):
            return analysis.solution
        return analysis.model.refit_baseline(analysis.problem, analysis.solution, self._estimate)

    @property
    def _predictor(self) -> Predictor:
        gaps, baselines = (
            self._analysis.gaps,
            curves.baseline_curves(self._analysis.problem, self._fitted.hazard_jumps),
        )
        return Predictor(
            gaps.roles,
            gaps.encoding,
            self._analysis.scaling,
            self._estimate,
            self.frailty_variance,
            baselines,
        )

    def _uncertainty(self) -> Intervals:
        if self._resamples is None or self._resamples.uncertainty is None:
            raise ValueError(f"Intervals and tests need {self._for_intervals()}.")
        return self._resamples.uncertainty

    def _for_intervals(self) -> str:
        return "bootstrap(), which allows for the choice of terms"

    def _uncertainty_if_any(self) -> Intervals | None:
        try:
            return self._uncertainty()
        except ValueError:
            return None

    @property
    def cure_fraction(self) -> float:
        """The mean over subjects of the chance of never having an event, averaged over the frailty."""
        if not self._analysis.problem.has_cure:
            return 0.0
        return subjects.population(self._analysis, self._predictor).cure_fraction

    @property
    def cure_fraction_interval(self) -> tuple[float, float] | None:
        """95%, for the population that the subjects came from. From a marginal fit or a bootstrap."""
        if not self._analysis.problem.has_cure or (spread := self._uncertainty_if_any()) is None:
            return None
        _, lower, upper = spread.of_cure_fraction(subjects.population(self._analysis, self._predictor))
        return lower.item(), upper.item()

    @property
    def median_time(self) -> float | None:
        """Of the uncured subjects' first gaps. None if it is not reached, or covariates change in those."""
        if not subjects.has_median(self._analysis):
            return None
        return subjects.population(self._analysis, self._predictor).median_time

    @property
    def frailties(self) -> pd.DataFrame:
        """One row per subject; under AR(1), one per gap, numbered within its subject."""
        if self.frailty == "ar1":
            return subjects.gap_labels(self._analysis).assign(frailty=self._fitted.frailties.copy())
        values = 0.0 if self.frailty == "none" else self._fitted.frailties.copy()
        return pd.DataFrame({"subject": list(self._analysis.gaps.subject_labels), "frailty": values})

    @property
    def baseline_survival(self) -> pd.DataFrame:
        """Of the uncured at each event time, with the covariates and the frailty at zero, by stratum."""
        scaling, baselines = self._analysis.scaling, self._predictor.curves
        shift = -(self._estimate * scaling.centre / scaling.scale)[scaling.n_incidence :].sum()
        with np.errstate(over="ignore"):  # Zero can lie very far from the data, as for a calendar year.
            hazard = np.exp(np.log(np.concatenate([curve.jumps.cumsum() for curve in baselines])) + shift)
        times = np.concatenate([curve.times for curve in baselines])
        table = pd.DataFrame({"time": times, "cumulative_hazard": hazard, "survival": np.exp(-hazard)})
        if labels := self._analysis.gaps.encoding.stratum_labels:
            table.insert(0, "stratum", np.repeat(labels, [len(curve.times) for curve in baselines]))
        return table


def inside(result: Estimate) -> Inside:
    return Inside(result._analysis, result._predictor, result._fitted)


def analysis_of(result: Estimate) -> Analysis:
    return result._analysis


def unpenalized_analysis(result: Estimate) -> Analysis:
    return result._unpenalized()


def coefficient_columns(result: Estimate) -> tuple[list[tuple[str, str]], dict[str, np.ndarray]]:
    """The terms and the numbers of `coefficients`, without the cost of a DataFrame."""
    return result._analysis.terms, result._columns()


def wald(estimate: Floats, se: Floats) -> dict[str, Floats]:
    """95% intervals and two-sided p-values. A dropped term, 0 with an se of 0, has a p-value of 1."""
    z = np.divide(estimate, se, out=np.where(estimate == 0, 0.0, np.inf), where=se != 0)
    lower, upper = estimate - NORMAL_QUANTILE * se, estimate + NORMAL_QUANTILE * se
    return {"estimate": estimate, "se": se, "lower": lower, "upper": upper, "p_value": 2 * ndtr(-np.abs(z))}
