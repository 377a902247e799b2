"""One gamma frailty for each subject: exp(u) has mean 1 and variance theta = sigma^2.

With z = u / sigma, the log density is -z^2 psi(sigma z) - log(2 pi) / 2 - S(1 / theta). Here psi(x) is
(exp(x) - 1 - x) / x^2, and S is the error of Stirling's formula. At sigma = 0 that is the standard normal.
"""

from math import factorial

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval
from scipy.special import digamma, gammainccinv, gammaincinv, gammaln, ndtr, polygamma

from fmcure_core.numerics.arrays import Floats, bounded_exp, totals
from fmcure_core.numerics.frailties.constant import ConstantFrailty
from fmcure_core.numerics.marginal.adaptive import AdaptiveRule
from fmcure_core.numerics.marginal.layout import Batch
from fmcure_core.numerics.marginal.quadrature import Rule

_PSI = np.array([1.0 / factorial(power + 2) for power in range(8)])
_STIRLING = np.array([0, 0, 1 / 12, 0, 0, 0, -1 / 360, 0, 0, 0, 1 / 1260])
# Below these, the series are exact to rounding and the closed forms cancel.
_SMALL_X, _SMALL_SIGMA = 0.05, 0.2


def _psi(x: Floats) -> list[Floats]:
    """Returns it and its first two derivatives."""
    is_small = np.abs(x) < _SMALL_X
    safe = np.where(is_small, 1.0, x)
    rise = bounded_exp(safe) - 1.0
    value = (rise - safe) / safe**2
    slope = (rise / safe - 2.0 * value) / safe
    found = [value, slope, (rise + 1.0 - 2.0 * value - 4.0 * safe * slope) / safe**2]
    for order, each in enumerate(found):
        each[is_small] = polyval(x[is_small], polyder(_PSI, order))
    return found


def _stirling(sigma: float) -> list[float]:
    """Returns S(1 / sigma^2) and its first two derivatives in sigma."""
    if abs(sigma) < _SMALL_SIGMA:
        return [float(polyval(sigma, polyder(_STIRLING, order))) for order in range(3)]
    k = sigma**-2.0
    slope, bend = digamma(k) - np.log(k) + 0.5 / k, polygamma(1, k) - 1.0 / k - 0.5 / k**2
    value = gammaln(k) - (k - 0.5) * np.log(k) + k - 0.5 * np.log(2 * np.pi)
    return [value, -2.0 * k / sigma * slope, 4.0 * k**3 * bend + 6.0 * k**2 * slope]


class GammaRule(AdaptiveRule):
    """The posterior of u has a long left tail and a short right one, so the nodes are spread to match."""

    def spread(self, roots: Floats) -> tuple[Floats, Floats | float]:
        skew = np.where(self.sigma < 0, -1.0, 1.0) * np.maximum(abs(self.sigma) * self.scale / 3.0, 1e-6)
        bent = skew * roots
        slope = np.hypot(1.0, bent) - bent
        return (bent * slope + np.arcsinh(bent)) / (2.0 * skew), np.log(slope)

    def log_prior(self, z: Floats, sigma: float) -> tuple[Floats, tuple[Floats, Floats] | None]:
        squares = z * z
        (value, slope, bend), constant = _psi(sigma * z), _stirling(sigma)
        share = 1.0 / np.maximum(
            totals(self.batch.subject, np.ones(len(self.batch.subject)), len(self.scale)), 1.0
        )
        derivatives = -(squares * z * slope + constant[1]) * share, (squares**2 * bend + constant[2]) * share
        score, information = (each.take(self.batch.subject, axis=1) for each in derivatives)
        return -squares * value - constant[0], (score, information)

    def prior_derivatives(self, z: Floats, sigma: float) -> tuple[Floats, Floats | float]:
        return (-np.expm1(sigma * z) / sigma if sigma else -z), bounded_exp(sigma * z)


class GammaFrailty(ConstantFrailty):
    label, distribution = "gamma frailty", "gamma"

    def rule(self, batch: Batch, count: int) -> Rule:
        return GammaRule.standard(batch, count)

    @property
    def theta(self) -> float:
        return float(sum(self.variances))

    @property
    def variance(self) -> float:
        return float(polygamma(1, 1.0 / self.theta)) if self.theta else 0.0

    def of_normal(self, z: Floats) -> tuple[Floats, Floats]:
        def at(sigma: float) -> Floats:
            k = sigma**-2.0
            quantile = np.where(z < 0, gammaincinv(k, ndtr(z)), gammainccinv(k, ndtr(-z)))
            return np.log(np.maximum(quantile / k, 1e-40))

        if (sigma := np.sqrt(self.theta)) < 1e-3:
            return z, sigma * z
        return (at(1.0001 * sigma) - at(0.9999 * sigma)) / (0.0002 * sigma), at(sigma)
