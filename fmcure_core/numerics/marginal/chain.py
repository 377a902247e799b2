"""AR(1) frailties: a forward-backward pass over each subject's gaps, on one fixed Gauss-Hermite rule.

Mehler's formula gives the transition as T = Q diag(rho^k) Q', where Q holds the orthonormal Hermite
polynomials at the nodes times v, the roots of the weights. With D the gaps' likelihoods on a diagonal, a
subject's likelihood is v' D T D ... T D v. The parameters are sigma and an angle whose sine is rho, so
that |rho| = 1 is a stationary point, as sigma = 0 is.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh_tridiagonal

from fmcure_core.numerics.arrays import Floats, bounded_exp
from fmcure_core.numerics.marginal.layout import Batch
from fmcure_core.numerics.marginal.quadrature import Channel, Derivatives, Integral, Rule

_ANGLE = 1
_MOST_SCORES = 24


@cache
def _hermite(count: int) -> tuple[Floats, Floats]:
    """The nodes and Q, as the eigenvalues and eigenvectors of the polynomials' recurrence."""
    nodes, vectors = eigh_tridiagonal(np.zeros(count), np.sqrt(np.arange(1.0, count)))
    return nodes[:, None], (vectors * np.where(vectors[0] < 0, -1.0, 1.0)).T


class _Pass(NamedTuple):
    """Nodes by gaps, in the order of the steps. A gap's posterior is forward times backward."""

    #: The likelihood over the step's normalising constant.
    scaled: Floats
    forward: Floats
    backward: Floats
    #: T and its two derivatives in the angle.
    transitions: list[Floats]
    angle_score: Floats


class _Derivative:
    """Each subject's forward vector, differentiated in every parameter.

    A short history has fewer scores than there are parameters. So at first it has a row for each score, and
    `_loadings` turns those into parameters.
    """

    def __init__(self, subjects: int, nodes: int, size: int, most_scores: int) -> None:
        #: Subjects by scores or parameters, by nodes. The angle has the same row in both.
        self._rows = np.zeros((subjects, _ANGLE + 1, nodes))
        jacobians = np.zeros((subjects, min(size, _ANGLE + 1 + most_scores, _MOST_SCORES), size))
        jacobians[:, _ANGLE, _ANGLE] = 1.0
        self._jacobians: Floats | None = jacobians

    def add(self, scores: Floats, jacobian: Floats) -> None:
        """Of the next gap of the first subjects. The others have ended."""
        rows, jacobians, (m, new, _) = self._rows[: len(scores)], self._jacobians, scores.shape
        used = rows.shape[1]
        if jacobians is not None and used + new <= jacobians.shape[1]:
            jacobians[:m, used : used + new] = jacobian
            self._rows = np.concatenate([rows, scores], axis=1)
            return
        if jacobians is not None:
            rows, self._jacobians = jacobians[:m, :used].transpose(0, 2, 1) @ rows, None
        rows += jacobian.transpose(0, 2, 1) @ scores
        self._rows = rows

    def advance(self, transition: Floats, likelihood: Floats, in_angle: Floats) -> None:
        self._rows = (self._rows.reshape(-1, len(transition)) @ transition).reshape(self._rows.shape)
        self._rows *= np.ascontiguousarray(likelihood)[:, None]
        self._rows[:, _ANGLE] += in_angle

    def against(self, vectors: Floats) -> Floats:
        """From subjects by nodes by vectors, to subjects by vectors by parameters."""
        products = (self._rows @ vectors).transpose(0, 2, 1)
        m, used, _ = self._rows.shape
        return products if self._jacobians is None else products @ self._jacobians[:m, :used]


class ChainRule:
    width = np.inf

    def __init__(self, batch: Batch, count: int) -> None:
        self._batch, self.count = batch, count
        self.z, self._basis = _hermite(count)
        # A step holds every subject's j-th gap, longest history first, so each is a prefix of the one before.
        history, sizes = np.lexsort((batch.sequence, batch.subject)), np.bincount(batch.subject)
        position = np.arange(len(history)) - np.repeat(sizes.cumsum() - sizes, sizes)
        self._order = history[np.lexsort((-sizes[batch.subject[history]], position))]
        self._back = np.argsort(self._order)
        ends = np.bincount(position).cumsum().tolist()
        self._steps = [slice(first, end) for first, end in zip([0, *ends], ends, strict=False)]
        #: Each later step, with the gaps that come before its own.
        self._links = [
            (slice(before.start, before.start + step.stop - step.start), step)
            for before, step in zip(self._steps, self._steps[1:], strict=False)
        ]
        self._weight = batch.gap_weight[self._order]

    def times_z(self, integral: Integral) -> Floats:
        return integral.weights * self.z

    def frailty(self, coefficient: float | Floats) -> Floats:
        return bounded_exp(coefficient * self.z)

    def _transitions(self, angle: float) -> list[Floats]:
        k, rho = np.arange(len(self.z)), np.sin(angle)
        slope, bend = k * rho ** np.maximum(k - 1, 0), k * (k - 1) * rho ** np.maximum(k - 2, 0)
        spectra = rho**k, slope * np.cos(angle), bend * np.cos(angle) ** 2 - slope * rho
        return [(self._basis * spectrum) @ self._basis.T for spectrum in spectra]

    def integrate(self, log_likelihood: Floats, parameters: Floats) -> Integral:
        transition, slope, _ = transitions = self._transitions(parameters[_ANGLE])
        roots, scaled = self._basis[:, 0], log_likelihood.take(self._order, axis=1)
        peak = scaled.max(axis=0)
        scaled -= peak
        np.exp(scaled, out=scaled)
        forward, constant = np.empty_like(scaled), np.empty(len(peak))
        for before, step in [(None, self._steps[0]), *self._links]:
            joint = scaled[:, step] * (roots[:, None] if before is None else transition @ forward[:, before])
            constant[step] = roots @ joint
            np.divide(joint, constant[step], out=forward[:, step])
        scaled /= constant

        backward, score = np.repeat(roots[:, None], len(peak), axis=1), np.zeros(len(peak))
        for before, step in reversed(self._links):
            ahead = scaled[:, step] * backward[:, step]
            backward[:, before] = transition @ ahead
            score[step] = np.einsum("qm,qm->m", slope @ ahead, forward[:, before])
        # T has small negative entries, so a rule that is far too coarse can give NaN. No step accepts it.
        value = float((np.log(constant) + peak) @ self._weight)
        working = _Pass(scaled, forward, backward, transitions, score)
        return Integral(value, (forward * backward).take(self._back, axis=1), (score[self._back],), working)

    def score_variance(self, integral: Integral, channels: list[Channel], size: int, exact: bool) -> Floats:
        """Carries the derivative of the forward vector along, so that all pairs of gaps take linear time."""
        scaled, forward, backward, (transition, slope, bend), angle_score = integral.working
        count, n = forward.shape
        scores, jacobian = np.zeros((n, len(channels), count)), np.zeros((n, len(channels), size))
        for place, (score, columns, where) in enumerate(channels):
            gaps = self._back[: len(columns)]
            scores[gaps, place] = (score - np.einsum("qn,qn->n", integral.weights[:, : len(gaps)], score)).T
            jacobian[gaps, place, where] = columns
        own, seen = scores * forward.T[:, None], (scores * backward.T[:, None]).transpose(0, 2, 1)
        ahead = scaled * backward

        # Gaps by channels by parameters: covariances with all earlier scores, and half those with its own.
        paired = (0.5 * (own @ seen)) @ jacobian
        half = np.zeros((size, size))
        derivative = _Derivative(self._steps[0].stop, count, size, len(channels) * len(self._links))
        for before, step in self._links:
            mean, weight = angle_score[step], self._weight[step]
            derivative.add(own[before], jacobian[before])
            turned = (slope @ ahead[:, step] - mean * backward[:, before]) * weight
            half[_ANGLE] += derivative.against(turned.T[:, :, None]).sum(axis=0)[0]
            second = np.einsum("qm,qm->m", bend @ ahead[:, step], forward[:, before])
            half[_ANGLE, _ANGLE] += 0.5 * (second - mean**2) @ weight

            moved = scaled[:, step] * (slope @ forward[:, before]) - mean * forward[:, step]
            derivative.advance(transition, scaled[:, step].T, moved.T)
            paired[step] += derivative.against(seen[step])
        paired *= self._weight[:, None, None]
        half += jacobian.reshape(-1, size).T @ paired.reshape(-1, size)
        return half + half.T

    def resized(self, count: int) -> Rule:
        return ChainRule(self._batch, count)

    def recentred(self, parameters: Floats, derivatives: Derivatives, closely: bool) -> Rule:
        return self
