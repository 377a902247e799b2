"""The AR(1) frailty of Appendix A, by tridiagonal solves.

K = s R(rho), where s = theta / (1 - rho^2) is the stationary variance and R_ij = rho^|i - j| within a
subject. The variances are a = s (1 + rho) / 2 and b = s (1 - rho) / 2, so that every boundary (s = 0,
rho = 1, rho = -1) is a variance at zero.

With A = I - rho * (shift by one gap), A K A' is diagonal and T = A (D^-1 + K) A' is tridiagonal. T stays
positive definite on all the boundaries, where the paper's G^-1 does not exist.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from fmcure_core.numerics.arrays import Floats
from fmcure_core.numerics.paper.structures import WorkingModel
from fmcure_core.numerics.problem import Problem

# Directions in which to look for a way off s = 0, where rho has no meaning.
_ESCAPE_CORRELATIONS = np.sin(np.linspace(-np.pi / 2, np.pi / 2, 11))


def _recur(factors: Floats, values: Floats, backwards: bool = False) -> Floats:
    """y[i + 1] = values[i + 1] + factors[i] * y[i], or the same from the far end."""
    band = np.ones((2, len(values)), order="F")
    np.negative(factors, out=band[1, :-1])
    return lapack.dtbtrs(band, values, uplo="L", trans="T" if backwards else "N", diag="U")[0]


def variance_and_rho(variances: Floats) -> tuple[float, float]:
    total = float(variances.sum())
    return total, float(variances[0] - variances[1]) / total if total > 0 else 0.0


class _Chain:
    """Vectors are indexed by gap; matrices have one row per gap."""

    def __init__(self, variance: float, rho: float, information: Floats, linked: Floats) -> None:
        self._variance, self._rho = variance, rho
        self._information, self._linked = information, linked
        #: The variances per unit of s.
        self._ray = np.array([1.0 + rho, 1.0 - rho]) / 2.0
        self._link = rho * linked
        self._innovation = np.r_[1.0, 1.0 - rho * self._link]
        noise = 1.0 / information
        diagonal = noise + variance * self._innovation
        diagonal[1:] += self._link**2 * noise[:-1]
        self._pivots, self._multipliers, _ = lapack.dpttrf(diagonal, -self._link * noise[:-1])
        #: From derivatives in s and in rho (per unit of s) to derivatives in a and b.
        self._chain_rule = np.array([[1.0, 1.0 - rho], [1.0, -1.0 - rho]])

    def _weigh(self, values: Floats) -> Floats:
        """(D^-1 + K)^-1 values, as A' T^-1 A values. Overwrites its argument."""
        along = values.T
        along[..., 1:] -= self._link * along[..., :-1]
        along = lapack.dpttrs(self._pivots, self._multipliers, values, overwrite_b=True)[0].T
        along[..., :-1] -= self._link * along[..., 1:]
        return along.T

    def deflate(self, values: Floats) -> Floats:
        return self._weigh(values / self._information)

    def _correlate(self, values: Floats) -> Floats:
        return _recur(self._link, values) + _recur(self._link, values, backwards=True) - values

    def covary(self, values: Floats) -> Floats:
        return self._variance * self._correlate(values)

    def absorb(self, border: Floats) -> tuple[Floats, Floats]:
        scaled = border / self._information[:, None]
        deflated = self._weigh(np.array(scaled, order="F"))
        return scaled.T @ border - scaled.T @ deflated, deflated

    @cached_property
    def _escapes(self) -> list["_Chain"]:
        return [_Chain(0.0, rho, self._information, self._linked) for rho in _ESCAPE_CORRELATIONS]

    def spending(self, border: Floats, root: Floats) -> Floats:
        columns = np.asfortranarray(border @ root)
        if self._variance == 0:
            return np.array([trial._share(columns) for trial in self._escapes])
        return self._share(columns)

    def _share(self, columns: Floats) -> Floats:
        earlier, later = _recur(self._link, columns).T, _recur(self._link, columns, backwards=True).T
        in_variance = 2.0 * np.vdot(columns.T, earlier) - np.vdot(columns.T, columns.T)
        in_rho = 2.0 * ((later[..., 1:] * earlier[..., :-1]) @ self._linked).sum()
        return self._chain_rule @ [in_variance, in_rho] / (self._ray @ self._traces)

    @cached_property
    def _traces(self) -> Floats:
        """trace((D^-1 + K)^-1 K_j), from the diagonal of T^-1 and the way its rows decay."""
        decay = -self._multipliers
        diagonal = _recur(decay**2, 1.0 / self._pivots, backwards=True)
        carried = _recur(self._rho * decay, np.r_[0.0, decay * self._innovation[:-1]])
        in_rho = 2.0 * (diagonal @ carried - diagonal[1:] @ self._link)
        return self._chain_rule @ [diagonal @ self._innovation, in_rho]

    def _equations(self, residual: Floats, spent: Floats) -> tuple[Floats, Floats]:
        """The REML score, and the average information rescaled to the size of the expected one."""
        earlier, later = _recur(self._link, residual), _recur(self._link, residual, backwards=True)
        in_rho = _recur(self._link, np.r_[0.0, self._linked * earlier[:-1]])
        in_rho += _recur(self._link, np.r_[self._linked * later[1:], 0.0], backwards=True)
        moved = (self._chain_rule @ np.array([earlier + later - residual, in_rho])).T
        observed, expected = residual @ moved, self._traces - spent * (self._ray @ self._traces)
        rescale = np.clip((self._ray @ expected) / max(self._ray @ observed, 1e-300), 0.1, 10.0)
        curvature = rescale * moved.T @ self._weigh(np.array(moved, order="F"))
        return observed - expected, curvature + 1e-12 * (1.0 + np.trace(curvature)) * np.eye(2)

    def scoring_step(self, residual: Floats, spent: Floats) -> Floats:
        """The best non-negative step. Inside, its fixed point is equation A.2 and the cubic's root."""
        if self._variance == 0:
            return self._escape(residual, spent)
        score, curvature = self._equations(residual, spent)
        # The information in rho is of order s^2 but the score's own slope is of order s, so when s is
        # within its noise a scoring step would throw rho from side to side.
        turn = np.array([1.0 - self._rho, -1.0 - self._rho])
        curvature += np.sqrt(np.trace(curvature)) / max(self._variance, 1e-9) * np.outer(turn, turn)
        target = score + curvature @ (self._variance * self._ray)
        inside = np.linalg.solve(curvature, target)
        if (inside >= 0).all():
            return inside
        on_edges = np.maximum(target / curvature.diagonal(), 0.0)
        return on_edges * (np.arange(2) == np.argmax(on_edges * target))

    def _escape(self, residual: Floats, spent: Floats) -> Floats:
        best_gain, best = 0.0, np.zeros(2)
        for trial, spent_there in zip(self._escapes, spent, strict=True):
            ray = trial._ray
            score, curvature = trial._equations(residual, spent_there)
            length = max(ray @ score, 0.0) / (ray @ curvature @ ray)
            if length * (ray @ score) > best_gain:
                best_gain, best = length * (ray @ score), length * ray
        return best


class AR1Structure:
    """One frailty per gap, correlated rho with the subject's gap before."""

    def __init__(self, problem: Problem) -> None:
        self.unit_of_gap = problem.sequence
        self.n_units = len(problem.sequence)
        self.start = np.array([0.375, 0.125])
        subject = np.empty_like(problem.subject)
        subject[problem.sequence] = problem.subject
        self._linked = (subject[1:] == subject[:-1]).astype(float)

    def working_model(self, variances: Floats, information: Floats) -> WorkingModel:
        return _Chain(*variance_and_rho(variances), information, self._linked)
