"""A normal frailty for each gap, correlated rho with that of the subject's gap before.

Its parameters are sigma and an angle whose sine is rho. Its variances are var(u) (1 + rho) / 2 and
var(u) (1 - rho) / 2, so that every boundary is a variance at zero. theta is the innovation variance.
"""

from typing import TYPE_CHECKING, Self

import numpy as np
from scipy.special import softmax

from fmcure_core.numerics.arrays import Floats
from fmcure_core.numerics.frailties.base import FrailtyModel, Interval
from fmcure_core.numerics.frailties.constant import profile_of_sigma, squared_interval
from fmcure_core.numerics.marginal.chain import ChainRule
from fmcure_core.numerics.marginal.layout import Batch
from fmcure_core.numerics.marginal.quadrature import Rule
from fmcure_core.numerics.paper.ar1 import AR1Structure, variance_and_rho
from fmcure_core.numerics.paper.structures import Structure
from fmcure_core.numerics.problem import Problem

if TYPE_CHECKING:
    from fmcure_core.numerics.marginal.profile import FrailtyProfile

# With rho this many standard errors from -1 and 1, Wald's interval on Fisher's scale serves.
_WELL_DETERMINED = 3.0


class AR1Frailty(FrailtyModel):
    name, label, simpler = "ar1", "AR(1) frailty", "constant"
    is_per_gap = True
    start = (0.9, 0.6)
    node_counts = (15, 21, 31, 45, 67, 101, 151)

    def require_identified(self, n_subjects: int, n_gaps: int) -> None:
        super().require_identified(n_subjects, n_gaps)
        if n_subjects == n_gaps:
            raise ValueError(
                "No subject has two gaps, so rho cannot be estimated. Use another frailty than 'ar1'."
            )

    def structure(self, problem: Problem) -> Structure:
        return AR1Structure(problem)

    def rule(self, batch: Batch, count: int) -> Rule:
        return ChainRule(batch, count)

    def variances_of(self, parameters: Floats) -> Floats:
        sigma, angle = parameters
        return sigma**2 * (1.0 + np.array([1, -1]) * np.sin(angle)) / 2.0

    def parameters_of(self, variances: Floats) -> Floats:
        variance, rho = variance_and_rho(variances)
        return np.array([np.sqrt(variance), np.arcsin(rho)])

    def starts_off_zero(self) -> list[Floats]:
        """Returns starts at several rhos. At sigma = 0 rho has no meaning, and the way up may lie at any."""
        return [np.array([0.5, angle]) for angle in (-1.1, 0.0, 1.3)]

    def errors(self, parameters: Floats, covariance: Floats) -> tuple[float | None, float | None]:
        root, error = _innovation_sd(parameters, covariance)
        return 2.0 * root * error, float(abs(np.cos(parameters[1])) * np.sqrt(covariance[1, 1]))

    def theta_interval(self, profile: "FrailtyProfile") -> Interval | None:
        (sigma, angle), theta_se = profile.parameters, profile.errors.theta_se
        if theta_se:
            root = sigma * np.cos(angle)
            return squared_interval(root, theta_se / (2.0 * root), profile.quantile)
        if sigma:
            return squared_interval(
                *_innovation_sd(profile.parameters, profile.covariance()), profile.quantile
            )
        # At sigma = 0 this bounds the frailty's variance, and so theta too.
        return profile_of_sigma(profile, None) if profile.is_valid else None

    def rho_interval(self, profile: "FrailtyProfile") -> Interval | None:
        (sigma, angle), error = profile.parameters, profile.errors.rho_se
        if not sigma:
            return -1.0, 1.0
        rho = np.sin(angle)
        if error and (1.0 - abs(rho) > _WELL_DETERMINED * error or not profile.is_valid):
            ends = np.tanh(np.arctanh(rho) + np.array([-1, 1]) * profile.quantile * error / (1.0 - rho**2))
        elif profile.is_valid:
            limits = -np.pi / 2, np.pi / 2
            ends = np.sin([profile.end(1, angle + np.clip(end - angle, -0.4, 0.4), end) for end in limits])
        else:
            return None
        return float(ends[0]), float(ends[1])

    def with_variance(self, variance: float, rho: float = 0.0) -> Self:
        return self.fitted([variance * (1.0 + rho) / 2.0, variance * (1.0 - rho) / 2.0])

    @property
    def rho(self) -> float:
        return variance_and_rho(np.array(self.variances))[1]

    @property
    def theta(self) -> float:
        return self.variance * (1.0 - self.rho**2)

    @property
    def boundary_message(self) -> str:
        if not self.variance:
            return super().boundary_message
        return (
            "Converged on the boundary |rho| = 1: a subject's frailty keeps its size from gap to gap, so "
            "the innovation variance theta is 0. The estimates are those of that limiting model."
        )

    def transition(self, u: Floats) -> Floats:
        return softmax(-0.5 * (u - self.rho * u[:, None]) ** 2 / max(self.theta, 1e-6), axis=1)


def _innovation_sd(parameters: Floats, covariance: Floats) -> tuple[float, float]:
    """Returns the root of theta, and its standard error by the delta method."""
    sigma, angle = parameters
    slope = np.array([np.cos(angle), -sigma * np.sin(angle)])
    return float(abs(sigma * np.cos(angle))), float(np.sqrt(slope @ covariance @ slope))
