"""One frailty for each subject: Gauss-Hermite quadrature around its posterior mode."""

from collections.abc import Iterator
from functools import cache, cached_property
from typing import Self

import numpy as np

from fmcure_core.numerics.arrays import Floats, bounded_exp, totals
from fmcure_core.numerics.marginal.layout import Batch
from fmcure_core.numerics.marginal.quadrature import Channel, Derivatives, Integral, Rule

# The scores are smooth in z, so two polynomials carry nearly all their variance.
_ROUGH_DEGREE = 2


@cache
def _hermite(count: int) -> tuple[Floats, Floats]:
    roots, weights = np.polynomial.hermite_e.hermegauss(count)
    return roots[:, None], np.log(weights / weights.sum())[:, None]


class AdaptiveRule:
    def __init__(self, batch: Batch, centre: Floats, scale: Floats, count: int, sigma: float = 0.0) -> None:
        """`sigma` is that for which the nodes are placed."""
        self.batch, self._centre, self.scale, self.count, self.sigma = batch, centre, scale, count, sigma
        self.width = float(scale.min())

    @classmethod
    def standard(cls, batch: Batch, count: int) -> Self:
        subjects = len(batch.subject_weight)
        return cls(batch, np.zeros(subjects), np.ones(subjects), count)

    # Another distribution of z overrides these three.

    def spread(self, roots: Floats) -> tuple[Floats, Floats | float]:
        """Returns the nodes in units of the scale, and the log of their derivative in the roots."""
        return roots, 0.0

    def log_prior(self, z: Floats, sigma: float) -> tuple[Floats, tuple[Floats, Floats] | None]:
        """Returns the log density, less the normal's constant; and its `Integral.in_sigma`."""
        return -0.5 * z * z, None

    def prior_derivatives(self, z: Floats, sigma: float) -> tuple[Floats, Floats | float]:
        """Returns the score and the information of that density in z."""
        return -z, 1.0

    @cached_property
    def _nodes(self) -> tuple[Floats, Floats]:
        """Each subject's z, and the log weights that integrate over it."""
        roots, log_weights = _hermite(self.count)
        spread, log_slope = self.spread(roots)
        return self._centre + self.scale * spread, (log_weights + 0.5 * roots**2 + log_slope) + np.log(
            self.scale
        )

    @cached_property
    def z(self) -> Floats:
        return self._nodes[0].take(self.batch.subject, axis=1)

    def times_z(self, integral: Integral) -> Floats:
        return (integral.working * self._nodes[0]).take(self.batch.subject, axis=1)

    def _by_subject(self, values: Floats) -> Floats:
        return totals(self.batch.subject, values, len(self._centre))

    def frailty(self, coefficient: float | Floats) -> Floats:
        if isinstance(coefficient, np.ndarray):
            return bounded_exp(coefficient * self.z)
        return bounded_exp(coefficient * self._nodes[0]).take(self.batch.subject, axis=1)

    def integrate(self, log_likelihood: Floats, parameters: Floats) -> Integral:
        of_subjects = self.batch.adder @ log_likelihood.T
        weights, in_sigma = self.log_prior(self._nodes[0], parameters[0])
        weights += self._nodes[1]
        weights += of_subjects.T
        peak = weights.max(axis=0)
        weights -= peak
        total = np.exp(weights, out=weights).sum(axis=0)
        weights /= total
        value = float((np.log(total) + peak) @ self.batch.subject_weight)
        return Integral(value, weights.take(self.batch.subject, axis=1), working=weights, in_sigma=in_sigma)

    def score_variance(self, integral: Integral, channels: list[Channel], size: int, exact: bool) -> Floats:
        batch, variance = self.batch, np.zeros((size, size))
        root, entry_terms = np.sqrt(np.abs(batch.subject_weight)), np.flatnonzero(batch.subject_weight < 0)
        table = np.zeros((len(root), size))
        # Their entries are overwritten with each node's factors, as making one costs more than its product.
        adders = {n: batch.new_adder(n) for n in {len(each.jacobian) for each in channels}}
        for departures in (self._at_nodes if exact else self._along_polynomials)(integral, channels, root):
            written = set()
            for (_, jacobian, columns), departure in zip(channels, departures, strict=True):
                (adder := adders[len(jacobian)]).data = departure
                if columns.start in written:
                    table[:, columns] += adder @ jacobian
                else:
                    table[:, columns] = adder @ jacobian
                written.add(columns.start)
            variance += table.T @ table
            if len(entry_terms):
                variance -= 2.0 * table[entry_terms].T @ table[entry_terms]
        return variance

    def _at_nodes(self, integral: Integral, channels: list[Channel], root: Floats) -> Iterator[list[Floats]]:
        """Each node's departure from the posterior mean, times the root of its weight."""
        means = [np.einsum("qn,qn->n", integral.weights[:, : c.score.shape[1]], c.score) for c in channels]
        for node, weights in enumerate(integral.working):
            if weights.max() > 1e-13:
                scale = (np.sqrt(weights) * root).take(self.batch.subject)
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
            contrast = (weights * polynomial * root).take(self.batch.subject, axis=1)
            yield [np.einsum("qn,qn->n", contrast[:, : c.score.shape[1]], c.score) for c in channels]

    def resized(self, count: int) -> Rule:
        return (
            self
            if count == self.count
            else type(self)(self.batch, self._centre, self.scale, count, self.sigma)
        )

    def recentred(self, parameters: Floats, derivatives: Derivatives, closely: bool) -> Rule:
        sigma, centre = parameters[0], self._centre
        longest = 1.0 / max(np.abs(parameters).max(), 0.5)
        for _ in range(50):
            score, complete, missing = map(self._by_subject, derivatives(centre[self.batch.subject]))
            pull, firmness = self.prior_derivatives(centre, sigma)
            complete += firmness
            # A censored gap can make the posterior flat or two-humped; the floor keeps the rule finite.
            curvature = np.maximum(complete - missing, 0.25 * complete)
            change = np.clip((score + pull) / complete, -longest, longest)
            centre = centre + change
            if (change**2 * curvature).max() < (0.002 if closely else 1.0):
                break
        return type(self)(self.batch, centre, np.minimum(curvature**-0.5, 1.0), self.count, sigma)
