"""Whether the quadratic approximation still describes the likelihood where a selection ends up."""

from dataclasses import replace

import numpy as np

from fmcure_core.numerics.arrays import Bools, Floats, Ints
from fmcure_core.numerics.marginal import solve
from fmcure_core.numerics.marginal.climber import climb
from fmcure_core.numerics.marginal.spread import spread_at
from fmcure_core.numerics.model import Model
from fmcure_core.numerics.problem import Problem, Solution

# A move of the linear predictors with a root mean square below this stays where a quadratic holds.
_SHORT_MOVE = 0.5
# In standard errors.
_FAR_ADRIFT = 1.5


def deviances(
    problem: Problem, model: Model, solution: Solution, chosen: Floats
) -> tuple[float, float] | None:
    """What the move to `chosen` costs: by the quadratic, and by the likelihood. None if it is short."""
    move = chosen - solution.coefficients
    shifts = problem.incidence @ move[: problem.n_incidence], problem.latency @ move[problem.n_incidence :]
    if max(np.mean(shift**2) for shift in shifts) < _SHORT_MOVE**2:
        return None
    likelihood, controls = (
        model.likelihood(problem),
        replace(model.controls, tolerance=1e-2, max_iterations=30),
    )
    # The baseline and the frailty's parameters are maximised out of both.
    free, heights = np.arange(likelihood.size) < likelihood.own.stop, []
    with np.errstate(all="ignore"):
        for coefficients in (solution.coefficients, chosen):
            state = solve.state_of(likelihood, replace(solution, coefficients=coefficients))
            own = likelihood.with_tails_of(state)
            at = own.adapted(state, own.integrator.counts[0])
            heights.append(climb(own, at, free & (state[0] != 0), controls).point.objective)
    covariance = solution.covariance
    if not problem.record.counts_copies:
        # The sandwich is not the likelihood's curvature.
        spread = spread_at(*solve.resume(likelihood, solution), controls.bins, sandwich=False)
        covariance = spread.covariance[likelihood.coefficients, likelihood.coefficients]
    return float(move @ np.linalg.solve(covariance, move)), 2.0 * (heights[0] - heights[1])


def has_broken_down(quadratic: float, real: float) -> bool:
    """A misfit worth more than two further terms by BIC, in a moderate sample, and no mere rescaling."""
    return real - quadratic > max(10.0, 0.5 * quadratic)


def adrift(problem: Problem, solution: Solution, dropped: Bools) -> Ints:
    """Kept slopes that would move far, did they allow for the terms dropped from the other submodel."""
    covariance, is_latency = solution.covariance, np.arange(len(dropped)) >= problem.n_incidence
    joint, apart = (
        np.linalg.solve(each[np.ix_(dropped, dropped)], each[dropped]).T
        for each in (covariance, covariance * (is_latency[:, None] == is_latency))
    )
    variances = covariance.diagonal() - (joint * covariance[:, dropped]).sum(axis=1)
    is_far = ((joint - apart) @ solution.coefficients[dropped]) ** 2 > _FAR_ADRIFT**2 * variances
    return np.flatnonzero(is_far & ~dropped & (np.arange(len(dropped)) >= problem.has_cure))
