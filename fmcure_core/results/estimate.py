"""What unpenalized and penalized fits have in common."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import chdtrc, ndtr, ndtri

from fmcure_core.checks import require_choice
from fmcure_core.data.columns import column, name_rows
from fmcure_core.data.gaps import Gaps
from fmcure_core.data.sample import Scaling
from fmcure_core.numerics.arrays import Floats
from fmcure_core.numerics.model import Model
from fmcure_core.numerics.problem import Likelihood, Problem, Solution
from fmcure_core.results import curves
from fmcure_core.results.bootstrap import Resamples
from fmcure_core.results.diagnostics import explain

_NORMAL_QUANTILE = float(ndtri(0.975))
_MOST_PREDICTIONS = 100_000_000


class ThetaTest(NamedTuple):
    statistic: float
    p_value: float


@dataclass(frozen=True, eq=False)
class Analysis:
    """The data, the model and its unpenalized solution."""

    gaps: Gaps
    model: Model
    problem: Problem
    scaling: Scaling
    solution: Solution
    cautions: tuple[str, ...]

    @cached_property
    def terms(self) -> list[tuple[str, str]]:
        incidence = () if self.gaps.incidence is None else ("Intercept", *self.gaps.incidence.names)
        latency = self.gaps.latency.names
        return [("incidence", name) for name in incidence] + [("latency", name) for name in latency]

    @cached_property
    def variance_and_rho(self) -> tuple[float, float | None]:
        return self.model.structure(self.problem).describe(self.solution.variances)


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """Every table is built afresh when asked for, so changing one never changes the fit."""

    _analysis: Analysis
    #: On the centred and scaled covariates.
    _estimate: Floats
    _covariance: Floats
    _resamples: Resamples | None

    @property
    def coefficients(self) -> pd.DataFrame:
        """submodel, term, estimate, se, lower, upper (95%) and p_value. Incidence is of *not* being cured."""
        terms, columns = coefficient_columns(self)
        labels = {"submodel": [term[0] for term in terms], "term": [term[1] for term in terms]}
        return pd.DataFrame(labels | columns)

    @property
    def covariance(self) -> pd.DataFrame:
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
    def status(self) -> str:
        return self._analysis.solution.status

    @property
    def converged(self) -> bool:
        return self.status in ("converged", "boundary")

    @property
    def message(self) -> str:
        analysis = self._analysis
        return explain(analysis.solution, analysis.terms, analysis.model.prior_sd is not None)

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
    def _likelihood(self) -> Likelihood:
        return self._analysis.solution.likelihood or Likelihood(np.nan)

    @property
    def theta_se(self) -> float | None:
        """Marginal estimator only, and not on the boundary."""
        return self._likelihood.theta_se

    @property
    def theta_interval(self) -> tuple[float, float] | None:
        """A 95% interval within theta >= 0. Marginal estimator only."""
        return self._likelihood.theta_interval

    @property
    def theta_test(self) -> ThetaTest | None:
        """The likelihood-ratio test of theta = 0, against an equal mixture of 0 and chi-squared(1)."""
        if (statistic := self._likelihood.theta_statistic) is None:
            return None
        return ThetaTest(statistic, 0.5 * float(chdtrc(1, statistic)) if statistic > 0 else 1.0)

    @property
    def n_subjects(self) -> int:
        return self._analysis.problem.n_subjects

    @property
    def n_gaps(self) -> int:
        return len(self._analysis.problem.time)

    @property
    def n_events(self) -> int:
        return int(self._analysis.problem.event.sum())

    @property
    def n_dropped(self) -> int:
        return self._analysis.gaps.n_rows - self.n_gaps

    @property
    def _fitted(self) -> Solution:
        """The baseline and frailties that go with these coefficients."""
        return self._analysis.solution

    @property
    def cure_fraction(self) -> float:
        """The mean over subjects of the chance of never having an event, averaged over the frailty."""
        problem = self._analysis.problem
        if not problem.has_cure:
            return 0.0
        log_odds = np.empty(self.n_gaps)
        log_odds[problem.sequence] = problem.incidence @ self._estimate[: problem.n_incidence]
        first = self._analysis.gaps.sample.first_gaps
        return float(curves.cure_probability(log_odds[first], self.frailty_variance).mean())

    @property
    def frailties(self) -> pd.DataFrame:
        """One row per subject; under AR(1), one per gap, numbered within its subject."""
        gaps, frailty = self._analysis.gaps, self._analysis.model.frailty
        if frailty != "ar1":
            values = np.zeros(self.n_subjects) if frailty == "none" else self._fitted.frailties.copy()
            return pd.DataFrame({"subject": list(gaps.subject_labels), "frailty": values})
        subject = gaps.sample.subject
        number = np.arange(self.n_gaps) - gaps.sample.first_gaps[subject] + 1
        labels = list(gaps.subject_labels[subject])
        return pd.DataFrame({"subject": labels, "gap": number, "frailty": self._fitted.frailties.copy()})

    @property
    def baseline_survival(self) -> pd.DataFrame:
        """Of the uncured at each event time, with every covariate and the frailty at zero."""
        problem, scaling = self._analysis.problem, self._analysis.scaling
        shift = -(self._estimate * scaling.centre / scaling.scale)[problem.n_incidence :].sum()
        with np.errstate(over="ignore"):  # Zero can lie very far from the data, as for a calendar year.
            hazard = np.exp(np.log(self._fitted.hazard_jumps.cumsum()) + shift)
        times = problem.risk_sets.event_times.copy()
        return pd.DataFrame({"time": times, "cumulative_hazard": hazard, "survival": np.exp(-hazard)})

    def predict_cure(self, rows: pd.DataFrame, frailty: str = "zero") -> pd.Series:
        """The chance of being cured, at u = 0 or, with frailty="average", averaged over the frailty."""
        variance = self._variance_for(frailty)
        if not self._analysis.problem.has_cure:
            raise ValueError("This model has no cure (incidence=None), so there is no cure probability.")
        probability = curves.cure_probability(self._predictor(rows, "incidence"), variance)
        return pd.Series(probability, index=rows.index, name="cure_probability")

    def predict_survival(
        self, rows: pd.DataFrame, times: ArrayLike, of: str = "population", frailty: str = "zero"
    ) -> pd.DataFrame:
        """The chance that a gap outlasts each time, for the "population" or the "uncured": rows by times."""
        require_choice("of", of, ("population", "uncured"))
        variance = self._variance_for(frailty)
        at = np.atleast_1d(np.asarray(times, dtype=float))
        if at.ndim > 1 or not (np.isfinite(at) & (at >= 0)).all():
            raise ValueError("times must be a list of finite numbers, none of them negative.")
        log_hazard, log_odds = self._predictor(rows, "latency"), self._predictor(rows, "incidence")
        if len(rows) * len(at) > _MOST_PREDICTIONS:
            raise ValueError(
                f"Rows times times is past the limit of {_MOST_PREDICTIONS:,}. Predict in parts."
            )
        baseline = curves.baseline_hazard(self._analysis.problem, self._fitted.hazard_jumps, at)
        values = curves.survival(log_odds, log_hazard, baseline, variance, of == "uncured")
        return pd.DataFrame(values, index=rows.index, columns=pd.Index(at, name="time"))

    def _variance_for(self, frailty: str) -> float:
        require_choice("frailty", frailty, ("zero", "average"))
        return self.frailty_variance if frailty == "average" else 0.0

    def _predictor(self, rows: pd.DataFrame, submodel: str) -> Floats:
        if not isinstance(rows, pd.DataFrame):
            raise ValueError(f"The new rows must be a pandas DataFrame, not a {type(rows).__name__}.")
        design, scaling = getattr(self._analysis.gaps, submodel), self._analysis.scaling
        if design is None:
            return np.full(len(rows), np.inf)
        for name in design.columns:
            if (missing := column(rows, name, submodel).isna().to_numpy()).any():
                raise ValueError(
                    f"Column {name!r} is missing in {name_rows(rows.index, missing)}. Fill it in."
                )
        slopes = (
            slice(1, scaling.n_incidence) if submodel == "incidence" else slice(scaling.n_incidence, None)
        )
        standard = (design.encode(rows) - scaling.centre[slopes]) / scaling.scale[slopes]
        return standard @ self._estimate[slopes] + (self._estimate[0] if submodel == "incidence" else 0.0)


def coefficient_columns(fit: Estimate) -> tuple[list[tuple[str, str]], dict[str, Floats]]:
    """The terms and the numbers of `coefficients`, without the cost of a DataFrame."""
    scaling = fit._analysis.scaling
    if fit._resamples is None:
        se = scaling.standard_errors(fit._covariance)
    else:
        se = (fit._resamples.estimates * scaling.scale).std(axis=0, ddof=1) / scaling.scale
    return fit._analysis.terms, wald(scaling.to_user(fit._estimate), se)


def wald(estimate: Floats, se: Floats) -> dict[str, Floats]:
    """95% intervals and two-sided p-values. A dropped term, 0 with an se of 0, has a p-value of 1."""
    z = np.divide(estimate, se, out=np.where(estimate == 0, 0.0, np.inf), where=se != 0)
    lower, upper = estimate - _NORMAL_QUANTILE * se, estimate + _NORMAL_QUANTILE * se
    return {"estimate": estimate, "se": se, "lower": lower, "upper": upper, "p_value": 2 * ndtr(-np.abs(z))}
