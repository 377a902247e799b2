"""The held-out marginal likelihood, with whole subjects or clusters in each fold."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fmcure_core.numerics.arrays import Floats
from fmcure_core.numerics.problem import Problem
from fmcure_core.numerics.record import designs_at
from fmcure_core.selection.direct.path import PathSolver
from fmcure_core.selection.direct.space import ColumnSpace, Subfit
from fmcure_core.selection.penalties import Penalty

FOLDS = 5


def held_out_deviances(
    space: ColumnSpace, penalty: Penalty, kappas: Floats, seed: int, repeats: int
) -> Iterator[Floats]:
    """Yields each fold's, kappa by kappa, so that the caller can stop when it has passed the best."""
    dealt = (held for number in range(repeats) for held in held_weights(space.problem, seed + number))
    folds = [_fold(space, penalty, kappas, held) for held in dealt]
    return (-2.0 * np.array(values) / repeats for values in zip(*folds, strict=True))


def held_weights(problem: Problem, seed: int) -> Floats:
    """Folds by gaps. A count is so many subjects, who go their own ways.

    But the copies that a bootstrap made stay together, or they would reward a model that fits their noise.
    """
    record, n, rng = problem.record, len(problem.time), np.random.default_rng(seed)
    unit = next(each for each in (record.origin, record.cluster, problem.subject) if each is not None)
    subject = np.unique(unit, return_inverse=True)[1]
    events = np.bincount(subject, problem.event)
    if record.cluster is not None:
        if np.count_nonzero(events) < FOLDS:
            raise ValueError(f"criterion='cv' needs at least {FOLDS} clusters with events. Use 'ebic'.")
        fold = np.lexsort((rng.random(len(events)), events)).argsort() % FOLDS
        return (fold[subject] == np.arange(FOLDS)[:, None]) * record.weights(n)
    copies, counts = np.empty((2, len(events)), dtype=np.int64)
    copies[subject] = record.copies(n)
    counts[subject] = record.copies(n) if record.first_count is None else record.first_count
    if np.minimum(copies, counts) @ (events > 0) < 2 * FOLDS:
        raise ValueError(f"criterion='cv' needs at least {2 * FOLDS} subjects with events. Use 'ebic'.")
    # Subjects are dealt round in order of their number of events, so that the folds are alike.
    order = np.lexsort((rng.random(len(events)), events))
    held = rng.multinomial(counts - 1, np.full(FOLDS, 1 / FOLDS))
    held[order, np.arange(len(events)) % FOLDS] += 1
    if record.first_count is not None:
        held = rng.multinomial(copies, held / counts[:, None])
    return held[subject].T * (record.weights(n) / record.copies(n))


def _fold(space: ColumnSpace, penalty: Penalty, kappas: Floats, held: Floats) -> Iterator[float]:
    problem = space.problem
    left = problem.record.weights(len(held)) - held
    training = ColumnSpace(_reweighted(problem, left), space.model, space.grouping)
    weighted = replace(problem.record, weight=held)
    testing = ColumnSpace(replace(problem, record=weighted), space.model, space.grouping)
    for fit in PathSolver(training, penalty).follow(kappas):
        size = space.n_frailty + len(fit.columns)
        baseline = space.bare.baseline.carried_over(training.bare.problem, fit.state[size:])
        yield testing.at(Subfit(fit.columns, np.r_[fit.state[:size], baseline]))[1].log_likelihood


def _reweighted(problem: Problem, weight: Floats) -> Problem:
    record, rows = problem.record.take(gaps := np.flatnonzero(weight))
    record = record if record.weight is None else replace(record, weight=weight[gaps])
    part = replace(
        problem,
        time=problem.time[gaps],
        event=problem.event[gaps],
        subject=np.unique(problem.subject[gaps], return_inverse=True)[1],
        sequence=problem.sequence[gaps].argsort().argsort(),
        designs=designs_at(problem.designs, gaps, rows),
        record=record,
    )
    if [bool(len(each.times)) for each in part.strata] != [bool(len(each.times)) for each in problem.strata]:
        raise ValueError("A stratum has too few events for criterion='cv'. Merge strata, or use 'ebic'.")
    return part
