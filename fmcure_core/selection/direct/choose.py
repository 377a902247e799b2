"""Follows the path until the criterion has clearly passed its best, then fits the choice accurately."""

from dataclasses import dataclass, replace

import numpy as np

from fmcure_core.numerics.arrays import Floats, Ints, keep_freed_memory
from fmcure_core.numerics.marginal.covariance import covariance_at
from fmcure_core.numerics.marginal.solve import maximise_accurately, solution_at, solve_marginal
from fmcure_core.numerics.model import Model
from fmcure_core.numerics.problem import Problem, Solution
from fmcure_core.selection.direct.folds import held_out_deviances
from fmcure_core.selection.direct.path import ActivePenalty, PathSolver
from fmcure_core.selection.direct.pruning import Pruner
from fmcure_core.selection.direct.space import ColumnSpace, Subfit, with_priors
from fmcure_core.selection.grouping import Grouping, Whitening
from fmcure_core.selection.penalties import Penalty

CRITERIA = ("ebic", "bic", "aic", "cv")
MOST_COLUMNS = 20_000
MOST_SELECTED = 200
_KAPPA_RATIO = 0.9
_LEAST_KAPPA = 0.1
# The path ends when the support has this many columns more than the best, or cv this many steps.
_SPARE_COLUMNS = 10
_CLEARLY_WORSE = 10.0
_PATIENCE = 6


@dataclass(frozen=True, eq=False)
class DirectChoice:
    kappas: Floats
    #: The criterion at each kappa; for all but cv, the best among the prunings of its support.
    values: Floats
    #: The columns that ever enter, and kappas by those columns.
    columns: Ints
    path: Floats
    chosen: int
    #: Whether the path was cut short while the criterion might still have fallen.
    cut_short: bool
    failures: int
    #: For cv, the fewest and the most columns that are chosen when any one fold is left out.
    sizes_by_fold: tuple[int, int] | None = None


def choose(
    problem: Problem,
    model: Model,
    penalty: Penalty,
    grouping: Grouping,
    criterion: str,
    seed: int,
    usual: int,
    repeats: int = 1,
) -> tuple[Solution, DirectChoice]:
    """The solution has every coefficient, and no covariance."""
    keep_freed_memory()
    whitening = Whitening(problem, grouping)
    space = ColumnSpace(whitening.problem(), model, grouping)
    solver = PathSolver(space, penalty)
    pruner = Pruner(space, criterion, solver.design_effect, usual)
    steps = max(np.log(_LEAST_KAPPA / solver.first_kappa) / np.log(_KAPPA_RATIO), 1)
    kappas = solver.first_kappa * _KAPPA_RATIO ** np.arange(steps)
    deviances = held_out_deviances(space, penalty, kappas, seed, repeats) if criterion == "cv" else None
    events = problem.copies @ problem.event
    most = grouping.kept.sum() + min(MOST_SELECTED, max(events * (0.5 if deviances is None else 1.0), 5))

    fits, values, candidates, cut_short = list[Subfit](), list[float](), list[Subfit](), False
    by_fold: list[Floats] = []
    for fit in solver.follow(kappas):
        if cut_short := len(fit.columns) > most:
            break
        if deviances is None:
            value, candidate = pruner.best_within(fit)
        else:
            by_fold.append(next(deviances))
            value, candidate = by_fold[-1].sum(), fit
        fits.append(fit)
        values.append(value if candidate.converged else np.inf)
        candidates.append(candidate)
        if (best := int(np.argmin(values))) == len(values) - 1:
            active_penalty = solver.active_penalty(fit.columns, kappas[best], solver.deviation)
        # Unlike an information criterion, the held-out likelihood can be flat over a long stretch.
        is_worse = deviances is None or values[-1] > values[best] + _CLEARLY_WORSE
        size = len(candidates[best].columns)
        if is_worse and len(fit.columns) >= 1.5 * size + _SPARE_COLUMNS:
            break
        if deviances is not None and len(values) > best + _PATIENCE and len(fit.columns) > size:
            break

    solution, final = _finish(space, candidates[best], active_penalty if criterion == "cv" else None)
    path = whitening.undo(np.array([space.coefficients(fit) for fit in fits]))
    columns = np.flatnonzero(path.any(axis=0))
    failures = pruner.failures + sum(not fit.converged for fit in fits)
    cut_short = cut_short and best >= len(values) - 2
    choice = DirectChoice(
        kappas[: len(fits)], np.array(values), columns, path[:, columns], best, cut_short, failures
    )
    if by_fold:
        chosen = np.argmin(np.array(values)[:, None] - by_fold, axis=0)
        sizes = np.count_nonzero(path[np.r_[best, chosen]][:, ~grouping.kept], axis=1)
        choice = replace(choice, sizes_by_fold=(int(sizes.min()), int(sizes.max())))
    coefficients = whitening.undo(space.coefficients(final))
    return replace(solution, coefficients=coefficients, covariance=np.empty((0, 0))), choice


def kept_covariance(problem: Problem, model: Model, solution: Solution) -> tuple[Ints, Floats]:
    """Returns the chosen columns, and their covariance as if they had not been chosen."""
    kept = np.flatnonzero((solution.coefficients != 0) | problem.blocks.is_intercept)
    likelihood = model.likelihood(with_priors(problem, model).with_columns(kept))
    with np.errstate(all="ignore"):
        maximum = likelihood.resumed(replace(solution, coefficients=solution.coefficients[kept]))
        covariance = covariance_at(*maximum, model.controls.bins).matrix
    return kept, covariance[likelihood.coefficients, likelihood.coefficients]


def _finish(space: ColumnSpace, fit: Subfit, active_penalty: ActivePenalty | None) -> tuple[Solution, Subfit]:
    """With enough nodes and to the full tolerance. The penalty stays only if it is given."""
    fit, controls = space.off_zero(fit), space.model.controls
    likelihood = space.likelihood(fit)
    if active_penalty is None:
        solution = solve_marginal(likelihood, controls, fit.state)
        return solution, fit._replace(state=likelihood.state_of(solution))
    optimum = maximise_accurately(likelihood, fit.state, controls, shrinkage=active_penalty)
    covariance = covariance_at(optimum.model, optimum.point, controls.bins)._replace(is_definite=True)
    return solution_at(optimum, covariance), active_penalty.exact(fit._replace(state=optimum.point.state))
