"""The interval of a marginal fit's mean cure fraction, from its profile likelihood."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fmcure_core.inference.analysis import Estimates
from fmcure_core.inference.delta_method import DeltaMethod
from fmcure_core.inference.intervals import quantile
from fmcure_core.numerics.basis import Basis
from fmcure_core.numerics.marginal.cure_profile import CureProfile
from fmcure_core.numerics.marginal.solve import NOBODY_CURED

_POINTS_DRAWN = 40


class HigherPoint(NamedTuple):
    fraction: float
    #: In log-likelihood, over the fit.
    gain: float
    #: If not, a search from there does not converge, as when incidence separates.
    is_maximum: bool


class CureFraction:
    @np.errstate(all="ignore")
    def __init__(self, fitted: Estimates) -> None:
        self.analysis, self._population = analysis, population = fitted.analysis, fitted.population
        basis = Basis(analysis.problem)
        self.estimate, self._intervals = population.cure_fraction, dict[float, tuple[float, float]]()
        self._profile = CureProfile(
            analysis.model.likelihood(basis.problem),
            basis.into(analysis.solution),
            analysis.model.controls,
            population.share,
        )

    def _quantile(self, level: float) -> float:
        return quantile(level, self.analysis.problem.record.degrees_of_freedom)

    @np.errstate(all="ignore")
    def cutoff(self, level: float = 0.95) -> float:
        """Returns how far the log-likelihood falls at the limits."""
        return (self._quantile(level) * self._profile.design_factor) ** 2 / 2

    @np.errstate(all="ignore")
    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """Returns the profile's interval, widened for the sampling of covariates."""
        if level not in self._intervals:
            ends = np.array(self._profile.interval(self._quantile(level)))
            halves = np.hypot(ends - self.estimate, self._quantile(level) * self._population.covariates_error)
            lower, upper = max(self.estimate - halves[0], 0.0), min(self.estimate + halves[1], 1.0)
            if self._population.is_reweighted:
                # The profile holds the entrants' weights, whose own error the delta method has.
                _, *wald = DeltaMethod.of(self.analysis).at_level(level).of_cure_fraction(self._population)
                lower, upper = min(lower, wald[0].item()), max(upper, wald[1].item())
            self._intervals[level] = float(lower), float(upper)
        return self._intervals[level]

    @np.errstate(all="ignore")
    def higher_point(self) -> HigherPoint | None:
        """Returns what the search for the interval has met, if that is higher than the fit."""
        if (higher := self._profile.higher_point()) is None:
            return None
        fraction, found = higher
        if found.converged:
            height = found.point.objective
        else:
            fraction, height = self._profile.top.fraction, self._profile.top.objective
        return HigherPoint(fraction, height - self._profile.best.objective, found.converged)

    @np.errstate(all="ignore")
    def curve(self) -> pd.DataFrame:
        upper = self.interval()[1]
        fractions = np.linspace(
            NOBODY_CURED, min(upper + 0.5 * (upper - self.estimate) + 0.01, 0.995), _POINTS_DRAWN
        )
        fractions = np.unique(np.r_[fractions, self._profile.best.fraction])
        return pd.DataFrame({"cure_fraction": fractions, "log_likelihood": self._profile.curve(fractions)})
