"""The marginal likelihood of the constant-frailty model, by adaptive Gauss-Hermite quadrature.

With u = sigma * z and z standard normal, sigma is an ordinary coefficient of both linear predictors. The
state is one vector: alpha, beta, sigma, and the log jumps of the baseline hazard. Arrays over nodes have
one row per node.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from fmcure_core.numerics.arrays import Floats, bounded, bounded_exp
from fmcure_core.numerics.paper.information import Units
from fmcure_core.numerics.problem import Problem


@dataclass(frozen=True, eq=False)
class Nodes:
    """One rule per subject for integrating against the standard normal density."""

    z: Floats
    log_weights: Floats
    centre: Floats
    scale: Floats

    @classmethod
    def around(cls, centre: Floats, scale: Floats, count: int) -> "Nodes":
        roots, log_weights = _hermite(count)
        z = centre + scale * roots
        return cls(z, log_weights + np.log(scale) + 0.5 * (roots**2 - z**2), centre, scale)


@cache
def _hermite(count: int) -> tuple[Floats, Floats]:
    roots, weights = np.polynomial.hermite_e.hermegauss(count)
    return roots[:, None], np.log(weights / weights.sum())[:, None]


@dataclass(frozen=True, eq=False)
class Conditional:
    """Each gap given its subject's z, at every node."""

    #: The chance of not being cured, before and after seeing the gap.
    probability: Floats
    uncured: Floats
    #: exp(eta), times the tail's stretch: what multiplies the baseline cumulative hazard.
    relative_hazard: Floats
    hazard: Floats
    #: Per subject, without the events' baseline jumps.
    log_likelihood: Floats


@dataclass(frozen=True, eq=False)
class Posterior:
    """The E-step at a state, and the exact score that follows from it."""

    state: Floats
    nodes: Nodes
    conditional: Conditional
    jumps: Floats
    #: Per node and subject, and the same repeated for each gap.
    weights: Floats
    gap_weights: Floats
    risk: Floats
    #: Expected events at each event time.
    expected: Floats
    score: Floats
    log_likelihood: float
    #: The log-likelihood plus the log prior: what is maximised.
    objective: float


class MarginalLikelihood:
    """The likelihood with the tail's stretch held, so that the score is its exact gradient."""

    def __init__(self, problem: Problem, tail_stretch: Floats) -> None:
        self.problem, self.tail_stretch = problem, tail_stretch
        stretch = np.r_[np.ones(problem.risk_sets.first_in_tail), tail_stretch]
        # Under the zero tail a late gap is certainly cured, and its hazard plays no part.
        self._may_be_uncured = np.isfinite(stretch[~problem.event])
        self._stretch = np.where(np.isfinite(stretch), stretch, 0.0)
        self.units = Units(problem.subject, problem.n_subjects)
        self.sigma = problem.n_coefficients
        self.event = problem.event.astype(float)
        self._censored = np.flatnonzero(~problem.event)
        self._subject_events = self.units.total(self.event)

    def by_subject(self, values: Floats) -> Floats:
        return np.array([self.units.total(at_node) for at_node in values])

    def conditional(self, state: Floats, z: Floats) -> Conditional:
        problem, censored = self.problem, self._censored
        jumps = bounded_exp(state[self.sigma + 1 :])
        log_hazard = bounded(problem.latency @ state[problem.n_incidence : self.sigma])
        frailty = bounded(state[self.sigma] * z)
        shared = np.exp(frailty).take(problem.subject, axis=1)
        relative_hazard = shared * (np.exp(log_hazard) * self._stretch)
        hazard = relative_hazard * problem.risk_sets.at_gaps(jumps)
        uncured = np.ones_like(hazard)
        if problem.has_cure:
            log_odds = bounded(problem.incidence @ state[: problem.n_incidence])
            odds = np.multiply(shared, np.exp(log_odds), out=shared)
            surviving_odds = odds.take(censored, axis=1) * np.exp(-hazard.take(censored, axis=1))
            surviving_odds *= self._may_be_uncured
            uncured[:, censored] = surviving_odds / (1.0 + surviving_odds)
            probability = odds / (1.0 + odds)
            loss = hazard.copy()
            loss[:, censored] = -np.log1p(surviving_odds)
            loss += np.log1p(odds, out=odds)
            linear, predictors = log_hazard + log_odds, 2.0
        else:
            probability, loss, linear, predictors = uncured, hazard, log_hazard, 1.0
        of_events = self.units.total(self.event * linear) + predictors * self._subject_events * frailty
        return Conditional(probability, uncured, relative_hazard, hazard, of_events - self.by_subject(loss))

    def derivatives_in_frailty(self, given: Conditional) -> tuple[Floats, Floats, Floats]:
        """Per subject, in u: the score, the complete information, and the part lost to the cure status."""
        expected = given.uncured * given.hazard
        score = self.event - expected + given.uncured - given.probability
        complete = given.probability * (1.0 - given.probability) + expected
        missing = given.uncured * (1.0 - given.uncured) * (1.0 - given.hazard) ** 2
        return self.by_subject(score), self.by_subject(complete), self.by_subject(missing)

    def adapt(self, state: Floats, centre: Floats, count: int) -> Nodes:
        """Nodes around each subject's posterior mode, found from `centre`."""
        sigma = state[self.sigma]
        longest = 1.0 / max(abs(sigma), 0.5)
        for _ in range(50):
            given = self.conditional(state, centre[None])
            score, complete, missing = (part[0] for part in self.derivatives_in_frailty(given))
            # A censored gap can make the posterior flat or two-humped; the floor keeps the rule finite.
            curvature = np.maximum(1.0 + sigma**2 * (complete - missing), 0.25 * (1.0 + sigma**2 * complete))
            change = np.clip((sigma * score - centre) / (1.0 + sigma**2 * complete), -longest, longest)
            centre = centre + change
            if (change**2 * curvature).max() < 0.05:
                break
        return Nodes.around(centre, np.minimum(curvature**-0.5, 1.0), count)

    def posterior(self, state: Floats, nodes: Nodes) -> Posterior:
        problem = self.problem
        given = self.conditional(state, nodes.z)
        log_joint = given.log_likelihood + nodes.log_weights
        peak = log_joint.max(axis=0)
        weights = np.exp(log_joint - peak)
        total = weights.sum(axis=0)
        weights /= total
        log_jumps = bounded(state[self.sigma + 1 :])
        log_likelihood = float((np.log(total) + peak).sum() + problem.risk_sets.event_counts @ log_jumps)

        jumps = np.exp(log_jumps)
        gap_weights = weights.take(problem.subject, axis=1)
        risk = np.einsum("qn,qn,qn->n", gap_weights, given.uncured, given.relative_hazard)
        residual = given.uncured - given.probability
        alpha = state[: problem.n_incidence]
        incidence_score = np.einsum("qn,qn->n", gap_weights, residual) @ problem.incidence
        latency_score = (self.event - risk * problem.risk_sets.at_gaps(jumps)) @ problem.latency
        residual -= given.uncured * given.hazard
        sigma_score = np.vdot(weights * nodes.z, self.by_subject(residual) + self._subject_events)
        return Posterior(
            state=state,
            nodes=nodes,
            conditional=given,
            jumps=jumps,
            weights=weights,
            gap_weights=gap_weights,
            risk=risk,
            expected=jumps * problem.risk_sets.totals(risk),
            score=np.r_[incidence_score - problem.prior_precision * alpha, latency_score, sigma_score],
            log_likelihood=log_likelihood,
            objective=log_likelihood - 0.5 * float(problem.prior_precision @ alpha**2),
        )
