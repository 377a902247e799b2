"""Follows the path until the criterion has clearly passed its best, then fits the choice accurately."""

from dataclasses import dataclass, replace

import numpy as np

from fmcure_core.numerics.arrays import Floats, Ints, keep_freed_memory
from fmcure_core.numerics.marginal import solve
from fmcure_core.numerics.marginal.spread import spread_at
from fmcure_core.numerics.model import Model
from fmcure_core.numerics.problem import Problem, Solution
from fmcure_core.selection.direct.folds import held_out_deviances
from fmcure_core.selection.direct.path import Threshold, Trail
from fmcure_core.selection.direct.pruning import Pruner
from fmcure_core.selection.direct.space import Space, Stop, bare_likelihood, designs_of, prior_precision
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


def choose(
    problem: Problem,
    model: Model,
    penalty: Penalty,
    grouping: Grouping,
    criterion: str,
    seed: int,
    usual: int,
) -> tuple[Solution, DirectChoice]:
    """The solution has every coefficient, and no covariance."""
    keep_freed_memory()
    whitening = Whitening(problem, grouping)
    incidence, latency = whitening.designs()
    space = Space(replace(problem, incidence=incidence, latency=latency), model, grouping)
    trail = Trail(space, penalty)
    pruner = Pruner(space, criterion, trail.design_effect, usual)
    steps = max(np.log(_LEAST_KAPPA / trail.first_kappa) / np.log(_KAPPA_RATIO), 1)
    kappas = trail.first_kappa * _KAPPA_RATIO ** np.arange(steps)
    deviances = held_out_deviances(space, penalty, kappas, seed) if criterion == "cv" else None
    events = problem.record.copies(len(problem.time)) @ problem.event
    most = grouping.kept.sum() + min(MOST_SELECTED, max(events * (0.5 if deviances is None else 1.0), 5))

    stops, values, candidates, cut_short = list[Stop](), list[float](), list[Stop](), False
    for stop in trail.follow(kappas):
        if cut_short := len(stop.columns) > most:
            break
        value, candidate = pruner.best_within(stop) if deviances is None else (next(deviances), stop)
        stops.append(stop)
        values.append(value if candidate.settled else np.inf)
        candidates.append(candidate)
        if (best := int(np.argmin(values))) == len(values) - 1:
            threshold = trail.threshold(stop.columns, kappas[best], trail.spread)
        # Unlike an information criterion, the held-out likelihood can be flat over a long stretch.
        is_worse = deviances is None or values[-1] > values[best] + _CLEARLY_WORSE
        size = len(candidates[best].columns)
        if is_worse and len(stop.columns) >= 1.5 * size + _SPARE_COLUMNS:
            break
        if deviances is not None and len(values) > best + _PATIENCE and len(stop.columns) > size:
            break

    solution, final = _finish(space, candidates[best], threshold if criterion == "cv" else None)
    path = whitening.undo(np.array([space.coefficients(stop) for stop in stops]))
    columns, failures = (
        np.flatnonzero(path.any(axis=0)),
        pruner.failures + sum(not stop.settled for stop in stops),
    )
    cut_short = cut_short and best >= len(values) - 2
    choice = DirectChoice(
        kappas[: len(stops)], np.array(values), columns, path[:, columns], best, cut_short, failures
    )
    coefficients = whitening.undo(space.coefficients(final))
    return replace(solution, coefficients=coefficients, covariance=np.empty((0, 0))), choice


def kept_covariance(problem: Problem, model: Model, solution: Solution) -> tuple[Ints, Floats]:
    """The chosen columns, and their covariance as if they had not been chosen."""
    kept = np.flatnonzero(
        (solution.coefficients != 0) | (np.arange(problem.n_coefficients) < problem.has_cure)
    )
    precision = prior_precision(problem, model)[kept]
    likelihood = bare_likelihood(problem, model).with_design(*designs_of(problem, kept), precision)
    with np.errstate(all="ignore"):
        top = solve.resume(likelihood, replace(solution, coefficients=solution.coefficients[kept]))
        covariance = spread_at(*top, model.controls.bins).covariance
    return kept, covariance[likelihood.coefficients, likelihood.coefficients]


def _finish(space: Space, stop: Stop, threshold: Threshold | None) -> tuple[Solution, Stop]:
    """With enough nodes and to the full tolerance. The penalty stays only if it is given."""
    stop, controls = space.lifted(stop), space.model.controls
    likelihood = space.likelihood(stop)
    if threshold is None:
        solution = solve.solve(likelihood, controls, stop.state)
        return solution, stop._replace(state=solve.state_of(likelihood, solution))
    top = solve.maximise(likelihood, stop.state, np.ones(likelihood.size, dtype=bool), controls, threshold)
    spread = spread_at(top.model, top.summit.point, controls.bins)._replace(definite=True)
    return solve.solution_at(top, spread), threshold.exact(stop._replace(state=top.summit.point.state))
