"""The numbers that unpenalized, penalized and averaged fits have in common."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from fmcure_core.cautions import Caution, not_silenced
from fmcure_core.diagnostics.runner import run_checks
from fmcure_core.inference.analysis import Analysis, Estimates
from fmcure_core.inference.cure_fraction import CureFraction
from fmcure_core.inference.intervals import Intervals, wald
from fmcure_core.inference.status import explain
from fmcure_core.numerics.model import ESTIMATORS
from fmcure_core.prediction.predictor import Predictor
from fmcure_core.results.predictions import Predictions

_MOST_COVARIANCES = 2000


class ThetaTest(NamedTuple):
    statistic: float
    p_value: float


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Predictions):
    """Every table is built afresh when asked for, so changing one never changes the fit."""

    _inner: Estimates
    #: The stages of checks that belong to this kind of result.
    _stages: ClassVar[tuple[str, ...]] = ()
    _for_intervals: ClassVar[str] = "bootstrap(), which allows for the choice of terms"

    @property
    def _analysis(self) -> Analysis:
        return self._inner.analysis

    @property
    def _predictor(self) -> Predictor:
        return self._inner.predictor

    @property
    def label(self) -> str:
        """The method's name, as tables and figures print it."""
        return ESTIMATORS[self._analysis.model.estimator]

    @cached_property
    def _cautions(self) -> dict[str, tuple[Caution, ...]]:
        """By stage."""
        stages = (*self._stages, "result", *(() if self._inner.resamples is None else ["bootstrap"]))
        return {"fit": self._analysis.cautions} | {stage: run_checks(stage, self._inner) for stage in stages}

    @cached_property
    def _cure_profile(self) -> CureFraction | None:
        """Only an unpenalized marginal fit has one."""
        return None

    @cached_property
    def _profile_cautions(self) -> tuple[Caution, ...]:
        """They cost several fits, so they are worked out only when asked for, and are never warnings."""
        return () if self._cure_profile is None else run_checks("profile", self._cure_profile)

    @property
    def _quick_notes(self) -> list[Caution]:
        return list(dict.fromkeys(note for notes in self._cautions.values() for note in notes))

    @property
    def notes(self) -> list[Caution]:
        """Every caveat that belongs with the numbers. Each is a `str` with a `code`."""
        return not_silenced([*self._quick_notes, *self._profile_cautions])

    @property
    def loadings(self) -> pd.DataFrame:
        """A row for each loading that is estimated: submodel, estimate, se, lower and upper (95%)."""
        return self._loadings(0.95)

    def _loadings(self, level: float) -> pd.DataFrame:
        frailty, drawn = self._analysis.frailty, self._inner.resamples
        estimate = frailty.values[frailty.own.stop :] + (np.nan if frailty.is_zero else 0.0)
        errors = np.array(self._analysis.likelihood.loading_errors or estimate * np.nan)
        columns = wald(estimate, errors, level, self._analysis.problem.record.degrees_of_freedom)
        if drawn is not None and drawn.percentiles is not None and len(estimate):
            values = drawn.percentiles.variances[:, frailty.own.stop :]
            columns["se"], (columns["lower"], columns["upper"]) = (
                values.std(axis=0, ddof=1),
                np.quantile(values, [0.5 - level / 2, 0.5 + level / 2], axis=0),
            )
        return pd.DataFrame({"submodel": list(frailty.loadings.free)} | columns).drop(columns="p_value")

    @property
    def coefficients(self) -> pd.DataFrame:
        """submodel, term, estimate, se, lower, upper (95%) and p_value. Incidence is of *not* being cured."""
        terms, columns = self._analysis.terms, self._columns()
        if self._inner.resamples is not None:
            ends = np.quantile(self._inner.resamples.estimates, [0.025, 0.975], axis=0)
            columns |= {"percentile_lower": ends[0], "percentile_upper": ends[1]}
        return pd.DataFrame(
            {"submodel": [term[0] for term in terms], "term": [term[1] for term in terms]} | columns
        )

    def _columns(self, level: float = 0.95) -> dict[str, np.ndarray]:
        fitted, scaling = self._inner, self._analysis.scaling
        if fitted.resamples is not None:
            se = (fitted.resamples.estimates * scaling.scale).std(axis=0, ddof=1) / scaling.scale
        elif self._analysis.is_direct:
            se = np.full(len(fitted.coefficients), np.nan)
        else:
            se = scaling.standard_errors(fitted.covariance)
        return wald(
            scaling.to_user(fitted.coefficients), se, level, self._analysis.problem.record.degrees_of_freedom
        )

    @property
    def covariance(self) -> pd.DataFrame:
        """Of the coefficients, indexed by submodel and term."""
        fitted = self._inner
        if len(fitted.coefficients) > _MOST_COVARIANCES or (
            fitted.resamples is None and self._analysis.is_direct
        ):
            raise ValueError(
                "A direct selection has a covariance only after bootstrap(), and up to "
                f"{_MOST_COVARIANCES:,} "
                "terms. refit() gives one for the kept terms, which ignores the search."
            )
        if fitted.resamples is None:
            matrix = self._analysis.scaling.covariance(fitted.covariance)
        else:
            matrix = np.atleast_2d(np.cov(fitted.resamples.estimates, rowvar=False))
        return pd.DataFrame(matrix, index=self._term_index(), columns=self._term_index())

    @property
    def resamples(self) -> pd.DataFrame | None:
        """After `bootstrap`, the estimates from each resample that converged."""
        if self._inner.resamples is None:
            return None
        return pd.DataFrame(self._inner.resamples.estimates, columns=self._term_index(), copy=True)

    def _term_index(self) -> pd.MultiIndex:
        return pd.MultiIndex.from_tuples(self._analysis.terms, names=["submodel", "term"])

    @property
    def frailty(self) -> str:
        """The kind of frailty: "constant", "ar1" or "none"."""
        return self._analysis.frailty.name

    @property
    def ties(self) -> str:
        """The likelihood that was used: "exact" or "breslow"."""
        return self._analysis.model.ties

    @property
    def status(self) -> str:
        """How the search ended: "converged", "boundary", "separation", "indefinite" or "max_iterations"."""
        return self._analysis.solution.status

    @property
    def converged(self) -> bool:
        """Whether the status is "converged" or "boundary". If not, report none of the estimates."""
        return self._analysis.solution.converged

    @property
    def message(self) -> str:
        """The status in words, with what to try next."""
        return explain(self._analysis)

    @property
    def theta(self) -> float:
        """The frailty variance; under AR(1), the innovation variance; under gamma, the variance of exp(u)."""
        return self._analysis.frailty.theta

    @property
    def rho(self) -> float | None:
        """Under AR(1), the correlation between the frailties of a subject's successive gaps."""
        return self._analysis.frailty.rho

    @property
    def frailty_variance(self) -> float:
        """The variance of u, the frailty on the log scale.

        Under gamma it is that of the log of the gamma variable. Under AR(1) it is theta / (1 - rho^2), and
        stays finite at |rho| = 1.
        """
        return self._analysis.frailty.variance

    @property
    def theta_se(self) -> float | None:
        """The standard error of theta. Only the marginal estimator has one, and not on the boundary."""
        return self._analysis.likelihood.theta_se

    @property
    def rho_se(self) -> float | None:
        """The standard error of rho. Only the marginal estimator has one, and not on the boundary."""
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

    @property
    def n_subjects(self) -> int:
        """The number of subjects. Here and in the other counts, whole weights count as copies."""
        sample = self._analysis.gaps.sample
        return int(sample.copies[sample.first_gaps].sum())

    @property
    def n_gaps(self) -> int:
        """The number of gaps."""
        return int(self._analysis.problem.copies.sum())

    @property
    def n_events(self) -> int:
        """The number of gaps that end in an event."""
        return int(self._analysis.problem.copies @ self._analysis.problem.event)

    @property
    def n_deaths(self) -> int | None:
        """The number of deaths, if the model has death."""
        sample = self._analysis.gaps.sample
        return None if sample.record.dies is None else int(sample.copies @ sample.record.dies)

    @property
    def n_dropped(self) -> int:
        """The number of rows that were left out. `notes` says why."""
        gaps = self._analysis.gaps
        return gaps.n_rows - len(gaps.positions) - gaps.n_pieces

    def _intervals(self) -> Intervals:
        if (drawn := self._inner.resamples) is None or drawn.percentiles is None:
            raise ValueError(f"Intervals and tests need {self._for_intervals}.")
        return drawn.percentiles

    def _intervals_if_any(self) -> Intervals | None:
        try:
            return self._intervals()
        except ValueError:
            return None

    @property
    def cure_fraction(self) -> float:
        """The mean over subjects of the chance of never having an event, averaged over the frailty."""
        return self._inner.population.cure_fraction if self._analysis.problem.has_cure else 0.0

    @property
    def cure_fraction_interval(self) -> tuple[float, float] | None:
        """95%, for the population that the subjects came from: a marginal fit's profile, or a bootstrap's."""
        return self._cure_interval(0.95)

    def _cure_interval(self, level: float) -> tuple[float, float] | None:
        if self._inner.resamples is None and self._cure_profile is not None:
            return self._cure_profile.interval(level)
        if not self._analysis.problem.has_cure or (intervals := self._intervals_if_any()) is None:
            return None
        _, lower, upper = intervals.at_level(level).of_cure_fraction(self._inner.population)
        return lower.item(), upper.item()

    @property
    def median_time(self) -> float | None:
        """Of the uncured subjects' first gaps. None if it is not reached, or covariates change in those."""
        return self._inner.population.median_time if self._inner.has_median else None

    @property
    def frailties(self) -> pd.DataFrame:
        """The predicted frailty of each subject; under AR(1), of each gap, numbered within its subject."""
        frailty, gaps = self._analysis.frailty, self._analysis.gaps
        units = gaps.labels() if frailty.is_per_gap else pd.DataFrame({"subject": list(gaps.subject_labels)})
        return units.assign(frailty=self._inner.solution.frailties.copy() if frailty.is_present else 0.0)

    @property
    def baseline_survival(self) -> pd.DataFrame:
        """Of the uncured at each event time, with the covariates and the frailty at zero, by stratum."""
        scaling, curves = self._analysis.scaling, self._predictor.strata
        shift = -(self._inner.coefficients * scaling.centre / scaling.scale)[scaling.blocks["latency"]].sum()
        with np.errstate(over="ignore"):  # Zero can lie very far from the data, as for a calendar year.
            hazard = np.exp(np.log(np.concatenate([curve.hazard(curve.times) for curve in curves])) + shift)
        times = np.concatenate([curve.times for curve in curves])
        table = pd.DataFrame({"time": times, "cumulative_hazard": hazard, "survival": np.exp(-hazard)})
        if labels := self._analysis.gaps.encoding.stratum_labels:
            table.insert(0, "stratum", np.repeat(labels, [len(curve.times) for curve in curves]))
        return table


def inner(result: object, caller: str = "This") -> Estimates:
    """Returns what summaries, figures and studies need of a result, beyond its public face."""
    if not isinstance(result, Estimate):
        raise ValueError(f"{caller} needs a fit with its data, which a loaded one does not have.")
    return result._inner


def coefficient_columns(result: Estimate) -> tuple[list[tuple[str, str]], dict[str, np.ndarray]]:
    """Returns the terms and the numbers of `coefficients`, without the cost of a DataFrame."""
    return result._analysis.terms, result._columns()


def loadings_at(result: Estimate, level: float) -> pd.DataFrame:
    """Returns `loadings`, with intervals at this level."""
    return result._loadings(level)


def cautions_so_far(result: Estimate) -> list[Caution]:
    """Returns the cautions that are known without further work."""
    is_profiled = "_cure_profile" in vars(result)
    return [*result._analysis.cautions, *(result._profile_cautions if is_profiled else ())]
