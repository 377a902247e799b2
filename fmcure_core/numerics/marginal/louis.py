"""The observed information of the marginal likelihood, by Louis's identity.

Observed = expected complete information - variance of the complete score. That variance has two parts:
over the cure status given z, which is a sum over censored gaps, and over z, a sum over subjects.
Parameters are ordered alpha, beta, sigma, knots.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fmcure_core.numerics.arrays import Floats
from fmcure_core.numerics.marginal.quadrature import MarginalLikelihood, Posterior
from fmcure_core.numerics.paper.information import Bins, Linearisation


@dataclass(frozen=True, eq=False)
class Information:
    complete: Floats
    missing: Floats
    bins: Bins
    knots_to_bins: Floats


def information(
    model: MarginalLikelihood, at: Posterior, bins: Bins, degree: int | None = None
) -> Information:
    """Exact, or with the score's variance over z cut off at a polynomial `degree`, which is cheaper."""
    problem, given = model.problem, at.conditional
    linear = Linearisation(problem, bins, at.jumps)
    z = at.nodes.z.take(problem.subject, axis=1)

    def mean(*factors: Floats) -> Floats:
        return np.einsum(",".join(["qn"] * (len(factors) + 1)) + "->n", at.gap_weights, *factors)

    def bordered(matrix: Floats, in_incidence: Floats, risk: Floats, corner: float) -> Floats:
        """Adds sigma, which is a coefficient of both predictors."""
        column = np.r_[
            in_incidence @ problem.incidence,
            (risk * linear.baseline) @ problem.latency,
            linear.by_knot(risk, np.ones(len(risk))),
        ]
        matrix = np.insert(matrix, model.sigma, column, axis=0)
        return np.insert(matrix, model.sigma, np.insert(column, model.sigma, corner), axis=1)

    spread, risk = given.probability * (1.0 - given.probability), given.uncured * given.relative_hazard
    complete = bordered(
        linear.complete_information(mean(spread), at.risk, bins.total(at.expected)),
        mean(spread, z),
        mean(risk, z),
        mean(spread + risk * linear.baseline, z * z).sum(),
    )

    doubt, by_sigma = given.uncured * (1.0 - given.uncured), z * (1.0 - given.hazard)
    doubted_risk = doubt * given.relative_hazard
    missing = bordered(
        linear.outer_products(mean(doubt), -mean(doubted_risk), mean(doubted_risk, given.relative_hazard)),
        mean(doubt, by_sigma),
        -mean(doubted_risk, by_sigma),
        mean(doubt * by_sigma, by_sigma).sum(),
    )

    residual = given.uncured - given.probability
    sigma_score = at.nodes.z * model.by_subject(residual + model.event - risk * linear.baseline)
    over_z = np.zeros_like(missing)
    order = np.insert(np.arange(linear.size), model.sigma, linear.size)
    deviations = _at_nodes if degree is None else _along_polynomials
    for in_incidence, in_risk, in_sigma in deviations(model, at, residual, risk, sigma_score, degree or 0):
        table = linear.by_unit(model.units, in_incidence, -in_risk)
        over_z[:-1, :-1] += table.T @ table
        over_z[-1] += np.r_[in_sigma @ table, in_sigma @ in_sigma]
    over_z[:-1, -1] = over_z[-1, :-1]
    return Information(complete, missing + over_z[np.ix_(order, order)], bins, linear.knots_to_bins)


def _at_nodes(
    model: MarginalLikelihood, at: Posterior, residual: Floats, risk: Floats, sigma_score: Floats, _: int
) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Each node's departure from the posterior mean, times the root of its weight."""
    mean_residual = (at.gap_weights * residual).sum(axis=0)
    mean_sigma_score = (at.weights * sigma_score).sum(axis=0)
    for node, root in enumerate(np.sqrt(at.weights)):
        of_gap = root.take(model.problem.subject)
        yield (
            of_gap * (residual[node] - mean_residual),
            of_gap * (risk[node] - at.risk),
            root * (sigma_score[node] - mean_sigma_score),
        )


def _along_polynomials(
    model: MarginalLikelihood, at: Posterior, residual: Floats, risk: Floats, sigma_score: Floats, degree: int
) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Projections on polynomials in z that are orthonormal under each subject's posterior."""
    standard = (at.nodes.z - at.nodes.centre) / at.nodes.scale
    basis = [np.ones_like(standard)]
    for _ in range(min(degree, len(standard) - 1)):
        polynomial = standard * basis[-1]
        for earlier in basis:
            polynomial -= earlier * np.einsum("qm,qm,qm->m", at.weights, polynomial, earlier)
        polynomial /= np.sqrt(np.einsum("qm,qm,qm->m", at.weights, polynomial, polynomial) + 1e-12)
        basis.append(polynomial)
        contrast = at.weights * polynomial
        of_gap = contrast.take(model.problem.subject, axis=1)
        yield (
            np.einsum("qn,qn->n", of_gap, residual),
            np.einsum("qn,qn->n", of_gap, risk),
            np.einsum("qm,qm->m", contrast, sigma_score),
        )
