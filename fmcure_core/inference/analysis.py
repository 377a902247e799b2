"""The data, the model and its solution; and a result's own estimates on top of them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fmcure_core.cautions import Caution
from fmcure_core.data.gaps import Gaps
from fmcure_core.data.sample import Sample, Scaling, prepare
from fmcure_core.inference.intervals import quantile
from fmcure_core.numerics.arrays import Floats
from fmcure_core.numerics.basis import Basis
from fmcure_core.numerics.frailties.base import FrailtyModel, Interval
from fmcure_core.numerics.marginal.cure_profile import has_profile
from fmcure_core.numerics.marginal.profile import FrailtyProfile
from fmcure_core.numerics.marginal.solve import LOG_ODDS_OF_NO_CURE
from fmcure_core.numerics.model import Model
from fmcure_core.numerics.problem import Likelihood, Problem, Solution
from fmcure_core.prediction.population import Population
from fmcure_core.prediction.predictor import Predictor
from fmcure_core.selection.direct.space import PRIOR_SD

if TYPE_CHECKING:
    from fmcure_core.inference.bootstrap import Resamples


@dataclass(frozen=True, eq=False)
class Analysis:
    gaps: Gaps
    model: Model
    problem: Problem
    scaling: Scaling
    #: Unpenalized, except after direct selection.
    solution: Solution
    cautions: tuple[Caution, ...] = ()

    @cached_property
    def terms(self) -> list[tuple[str, str]]:
        return self.gaps.sample.terms

    def named(self, places: Iterable[int]) -> str:
        """Returns some coefficients as a message lists them."""
        return ", ".join(" ".join(self.terms[place]) for place in places)

    @property
    def is_direct(self) -> bool:
        """Whether it is a direct selection, which has priors on every slope and no covariance."""
        return len(self.solution.covariance) < len(self.solution.coefficients)

    @cached_property
    def frailty(self) -> FrailtyModel:
        return self.model.frailty_model.fitted([*self.solution.variances, *self.solution.loadings])

    @property
    def has_nobody_cured(self) -> bool:
        """Whether the fit is on the boundary where the cure fraction is zero."""
        return self.problem.has_cure and self.solution.coefficients[0] == LOG_ODDS_OF_NO_CURE

    @property
    def has_cure_profile(self) -> bool:
        return self.model.is_marginal and has_profile(self.problem, self.solution)

    def require_enough_clusters(self, what: str) -> None:
        if (df := self.problem.record.degrees_of_freedom) < self.problem.n_coefficients:
            raise ValueError(
                f"{what} needs more clusters than coefficients, and there are {df + 1:.0f} for "
                f"{self.problem.n_coefficients}. Use fewer terms, or fm.select."
            )

    @property
    def likelihood(self) -> Likelihood:
        return self.solution.likelihood or Likelihood(np.nan)

    # The rest costs further searches, so it is worked out only when asked for.

    def _profiled(self, ask: Callable[[FrailtyProfile], Any], level: float = 0.95) -> Any:
        if not self.solution.converged or self.solution.likelihood is None or not self.frailty.is_present:
            return None
        basis = Basis(self.problem)
        with np.errstate(all="ignore"):
            likelihood, solution = self.model.likelihood(basis.problem), basis.into(self.solution)
            controls, half_width = self.model.controls, quantile(level)
            return ask(
                FrailtyProfile(likelihood, solution, controls, lambda: self.theta_statistic, half_width)
            )

    @cached_property
    def theta_statistic(self) -> float | None:
        return self._profiled(FrailtyProfile.likelihood_ratio)

    @cached_property
    def theta_interval(self) -> Interval | None:
        return self._profiled(self.frailty.theta_interval)

    @cached_property
    def rho_interval(self) -> Interval | None:
        return None if self.frailty.rho is None else self._profiled(self.frailty.rho_interval)

    def frailty_intervals(self, level: float) -> tuple[Interval | None, Interval | None]:
        """Returns theta's and rho's at any level."""
        if level == 0.95:
            return self.theta_interval, self.rho_interval
        theta, rho = self.frailty.theta_interval, self.frailty.rho_interval
        return self._profiled(theta, level), self._profiled(rho, level)


def unpenalized(sample: Sample, model: Model) -> tuple[Problem, Scaling, Solution]:
    problem, scaling = prepare(sample, model)
    return problem, scaling, model.solve(problem)


@dataclass(frozen=True, eq=False)
class Estimates:
    """All that a result knows, behind its public face."""

    analysis: Analysis
    #: On the centred and scaled covariates.
    coefficients: Floats
    covariance: Floats
    #: How terms were chosen, as a procedure to bootstrap, and what that found. None for an unpenalized fit.
    procedure: Any = None
    choice: Any = None
    resamples: "Resamples | None" = None

    @cached_property
    def solution(self) -> Solution:
        """With these coefficients, and the baseline and frailties that go with them."""
        analysis = self.analysis
        if np.array_equal(self.coefficients, analysis.solution.coefficients):
            return analysis.solution
        return analysis.model.refit_baseline(analysis.problem, analysis.solution, self.coefficients)

    @cached_property
    def predictor(self) -> Predictor:
        analysis, gaps = self.analysis, self.analysis.gaps
        curves = analysis.model.curves(analysis.problem, self.solution)
        return Predictor(
            gaps.roles,
            gaps.encoding,
            analysis.scaling,
            self.coefficients,
            analysis.frailty,
            curves,
            analysis.model.ties == "exact",
        )

    @property
    def population(self) -> Population:
        return Population.of(self.analysis.gaps.sample, self.predictor)

    @property
    def has_median(self) -> bool:
        """Not if covariates change within a first gap, as their paths past its end are unknown."""
        sample = self.analysis.gaps.sample
        return sample.record.pieces is None or bool((sample.record.pieces[sample.first_gaps] == 1).all())

    @cached_property
    def truth(self) -> Predictor:
        """To simulate from. Its baseline gives the data's events with these effects and fresh frailties.

        REML's goes with its shrunken frailties and would give a quarter more. Breslow's ties give too few.
        """
        analysis = self.analysis
        model = analysis.model.as_marginal(analysis.gaps.sample.has_ties)
        if model == analysis.model or model.is_smooth:
            return self.predictor
        solution = model.refit_baseline(analysis.problem, self.solution, self.solution.coefficients)
        return replace(self.predictor, curves=model.curves(analysis.problem, solution))

    def of_kept_terms(self) -> tuple[Gaps, Model]:
        """Returns what an unpenalized fit of the terms that a selection kept is given."""
        analysis, blocks = self.analysis, self.analysis.problem.blocks
        gaps = analysis.gaps.with_slopes(
            {name: np.flatnonzero(self.coefficients[blocks.slopes(name)]) for name in blocks}
        )
        model = analysis.model
        if analysis.is_direct and analysis.problem.has_cure:
            model = replace(model, prior_sd=model.prior_sd or PRIOR_SD)
        return replace(gaps, selected_from=int((~blocks.is_intercept).sum())), model
