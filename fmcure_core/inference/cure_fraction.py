"""The interval of a marginal fit's mean cure fraction, from its profile likelihood."""

from functools import cached_property

import numpy as np
import pandas as pd

from fmcure_core.inference.analysis import Estimates
from fmcure_core.inference.delta_method import DeltaMethod
from fmcure_core.inference.intervals import quantile
from fmcure_core.numerics.arrays import Floats
from fmcure_core.numerics.basis import Basis
from fmcure_core.numerics.marginal.covariance import covariance_at
from fmcure_core.numerics.marginal.cure_profile import CureProfile
from fmcure_core.numerics.marginal.solve import NOBODY_CURED

_POINTS_DRAWN = 40


class CureFraction:
    @np.errstate(all="ignore")
    def __init__(self, fitted: Estimates) -> None:
        self._analysis, self._population = analysis, population = fitted.analysis, fitted.population
        basis, first_gaps = (
            Basis(analysis.problem),
            np.argsort(analysis.problem.sequence)[analysis.gaps.sample.first_gaps],
        )
        self.estimate, self._intervals = population.cure_fraction, dict[float, tuple[float, float]]()
        self._profile = CureProfile(
            analysis.model.likelihood(basis.problem),
            basis.into(analysis.solution),
            analysis.model.controls,
            basis.problem.designs["incidence"][first_gaps],
            population.share,
            self.estimate,
        )

    def _error(self, covariance: Floats) -> float:
        """Returns Wald's, from the incidence coefficients alone."""
        population, own = self._population, self._analysis.problem.blocks["incidence"]
        slope = (population.share * population.cure.in_odds) @ population.rows.designs["incidence"]
        return float(np.sqrt(max(float(slope @ covariance[own, own] @ slope), 1e-300)))

    @cached_property
    def _design_factor(self) -> float:
        """Returns the sandwich's error over the likelihood's (Rao and Scott 1984).

        It differs from 1 under clusters or sampling weights.
        """
        analysis = self._analysis
        if (
            not analysis.problem.record.needs_sandwich
            or analysis.has_nobody_cured
            or not analysis.solution.converged
        ):
            return 1.0
        model, at = analysis.model.likelihood(analysis.problem).resumed(analysis.solution)
        plain = covariance_at(model, at, analysis.model.controls.bins, sandwich=False).matrix
        return self._error(analysis.solution.covariance) / self._error(
            plain[model.coefficients, model.coefficients]
        )

    def _quantile(self, level: float) -> float:
        return quantile(level, self._analysis.problem.record.degrees_of_freedom)

    @np.errstate(all="ignore")
    def cutoff(self, level: float = 0.95) -> float:
        """Returns how far the log-likelihood falls at the limits."""
        return (self._quantile(level) * self._design_factor) ** 2 / 2

    @np.errstate(all="ignore")
    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """Returns the profile's interval, widened for the sampling of covariates."""
        if level not in self._intervals:
            error = self._error(self._analysis.solution.covariance) / self._design_factor
            ends = np.array(self._profile.interval(np.sqrt(2 * self.cutoff(level)), error))
            halves = np.hypot(ends - self.estimate, self._quantile(level) * self._population.covariates_error)
            lower, upper = max(self.estimate - halves[0], 0.0), min(self.estimate + halves[1], 1.0)
            if self._population.is_reweighted:
                # The profile holds the entrants' weights, whose own error the delta method has.
                _, *wald = DeltaMethod.of(self._analysis).at_level(level).of_cure_fraction(self._population)
                lower, upper = min(lower, wald[0].item()), max(upper, wald[1].item())
            self._intervals[level] = float(lower), float(upper)
        return self._intervals[level]

    @property
    def higher_point(self) -> tuple[float, float] | None:
        """The fraction and the gain in log-likelihood, if the profile has met a higher maximum."""
        top, best = self._profile.top, self._profile.best
        return (
            (top.fraction, top.objective - best.objective) if top.objective > best.objective + 0.05 else None
        )

    @np.errstate(all="ignore")
    def curve(self) -> pd.DataFrame:
        upper = self.interval()[1]
        fractions = np.linspace(
            NOBODY_CURED, min(upper + 0.5 * (upper - self.estimate) + 0.01, 0.995), _POINTS_DRAWN
        )
        fractions = np.unique(np.r_[fractions, self._profile.best.fraction])
        return pd.DataFrame({"cure_fraction": fractions, "log_likelihood": self._profile.curve(fractions)})
