"""One frailty for each subject: Gauss-Hermite quadrature around its posterior mode."""

from collections.abc import Iterator
from functools import cache, cached_property

import numpy as np

from fmcure_core.numerics.arrays import Floats, bounded_exp, totals
from fmcure_core.numerics.marginal.integrator import Channel, Derivatives, Integral, Rule
from fmcure_core.numerics.marginal.layout import Block

# The scores are smooth in z, so two polynomials carry nearly all their variance.
_ROUGH_DEGREE = 2


class ConstantIntegral:
    start: tuple[float, ...] = (1.0,)
    counts: tuple[int, ...] = (9, 15, 25, 41, 67, 109, 175)
    scout = 5

    def rule(self, block: Block, count: int) -> Rule:
        subjects = len(block.subject_weight)
        return _Adaptive(block, np.zeros(subjects), np.ones(subjects), count)

    def variances(self, parameters: Floats) -> Floats:
        return parameters**2

    def parameters(self, variances: Floats) -> Floats:
        return np.sqrt(variances)


@cache
def _hermite(count: int) -> tuple[Floats, Floats]:
    roots, weights = np.polynomial.hermite_e.hermegauss(count)
    return roots[:, None], np.log(weights / weights.sum())[:, None]


class _Adaptive:
    def __init__(self, block: Block, centre: Floats, scale: Floats, count: int) -> None:
        self._block, self._centre, self._scale, self.count = block, centre, scale, count
        self.width = float(scale.min())

    @cached_property
    def _nodes(self) -> tuple[Floats, Floats]:
        """Each subject's z, and the log weights that integrate against the standard normal density."""
        roots, log_weights = _hermite(self.count)
        z = self._centre + self._scale * roots
        return z, (log_weights + 0.5 * roots**2) + np.log(self._scale) - 0.5 * z**2

    @property
    def z(self) -> Floats:
        return self._nodes[0].take(self._block.subject, axis=1)

    def times_z(self, integral: Integral) -> Floats:
        return (integral.working * self._nodes[0]).take(self._block.subject, axis=1)

    def _by_subject(self, values: Floats) -> Floats:
        return totals(self._block.subject, values, len(self._centre))

    def frailty(self, parameters: Floats) -> Floats:
        return bounded_exp(parameters[0] * self._nodes[0]).take(self._block.subject, axis=1)

    def integrate(self, log_likelihood: Floats, parameters: Floats) -> Integral:
        of_subjects = self._block.by_subject(np.ones(log_likelihood.shape[1]), log_likelihood.T)
        weights = np.add(self._nodes[1], of_subjects.T, order="C")
        peak = weights.max(axis=0)
        weights -= peak
        total = np.exp(weights, out=weights).sum(axis=0)
        weights /= total
        value = float((np.log(total) + peak) @ self._block.subject_weight)
        return Integral(value, weights.take(self._block.subject, axis=1), working=weights)

    def score_variance(self, integral: Integral, channels: list[Channel], size: int, exact: bool) -> Floats:
        block, variance = self._block, np.zeros((size, size))
        root, ghosts = np.sqrt(np.abs(block.subject_weight)), np.flatnonzero(block.subject_weight < 0)
        table = np.zeros((len(root), size))
        for departures in (self._at_nodes if exact else self._along_polynomials)(integral, channels, root):
            written = set()
            for (_, jacobian, columns), departure in zip(channels, departures, strict=True):
                if columns.start in written:
                    table[:, columns] += block.by_subject(departure, jacobian)
                else:
                    table[:, columns] = block.by_subject(departure, jacobian)
                written.add(columns.start)
            variance += table.T @ table
            if len(ghosts):
                variance -= 2.0 * table[ghosts].T @ table[ghosts]
        return variance

    def _at_nodes(self, integral: Integral, channels: list[Channel], root: Floats) -> Iterator[list[Floats]]:
        """Each node's departure from the posterior mean, times the root of its weight."""
        means = [np.einsum("qn,qn->n", integral.weights[:, : c.score.shape[1]], c.score) for c in channels]
        for node, weights in enumerate(integral.working):
            if weights.max() > 1e-13:
                scale = (np.sqrt(weights) * root).take(self._block.subject)
                yield [(c.score[node] - m) * scale[: len(m)] for c, m in zip(channels, means, strict=True)]

    def _along_polynomials(
        self, integral: Integral, channels: list[Channel], root: Floats
    ) -> Iterator[list[Floats]]:
        """Projections on polynomials in z that are orthonormal under each subject's posterior."""
        weights, basis = integral.working, [np.ones_like(integral.working)]
        for _ in range(_ROUGH_DEGREE):
            polynomial = _hermite(self.count)[0] * basis[-1]
            for earlier in basis:
                polynomial -= earlier * np.einsum("qm,qm,qm->m", weights, polynomial, earlier)
            polynomial /= np.sqrt(np.einsum("qm,qm,qm->m", weights, polynomial, polynomial) + 1e-12)
            basis.append(polynomial)
            contrast = (weights * polynomial * root).take(self._block.subject, axis=1)
            yield [np.einsum("qn,qn->n", contrast[:, : c.score.shape[1]], c.score) for c in channels]

    def resized(self, count: int) -> Rule:
        return _Adaptive(self._block, self._centre, self._scale, count)

    def recentred(self, parameters: Floats, derivatives: Derivatives, closely: bool) -> Rule:
        sigma, centre = parameters[0], self._centre
        longest = 1.0 / max(abs(sigma), 0.5)
        for _ in range(50):
            score, complete, missing = map(self._by_subject, derivatives(sigma * centre[self._block.subject]))
            # A censored gap can make the posterior flat or two-humped; the floor keeps the rule finite.
            curvature = np.maximum(1.0 + sigma**2 * (complete - missing), 0.25 * (1.0 + sigma**2 * complete))
            change = np.clip((sigma * score - centre) / (1.0 + sigma**2 * complete), -longest, longest)
            centre = centre + change
            if (change**2 * curvature).max() < (0.002 if closely else 1.0):
                break
        return _Adaptive(self._block, centre, np.minimum(curvature**-0.5, 1.0), self.count)
