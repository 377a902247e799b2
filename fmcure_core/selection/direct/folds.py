"""The held-out marginal likelihood, with whole subjects in each fold."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fmcure_core.numerics.arrays import Floats
from fmcure_core.numerics.marginal.baseline import ENDLESS
from fmcure_core.numerics.problem import Problem
from fmcure_core.selection.direct.path import Trail
from fmcure_core.selection.direct.space import Space, Stop
from fmcure_core.selection.penalties import Penalty

FOLDS = 5
_KNOTS = 16


def held_out_deviances(space: Space, penalty: Penalty, kappas: Floats, seed: int) -> Iterator[float]:
    """Kappa by kappa, so that the caller can stop when it has passed the best."""
    folds = [_fold(space, penalty, kappas, held) for held in held_weights(space.problem, seed)]
    return (-2.0 * sum(values) for values in zip(*folds, strict=True))


def held_weights(problem: Problem, seed: int) -> Floats:
    """Folds by gaps. A count is so many subjects, who go their own ways.

    But the copies that a bootstrap made stay together, or they would reward a model that fits their noise.
    """
    record, n, rng = problem.record, len(problem.time), np.random.default_rng(seed)
    subject = problem.subject if record.origin is None else np.unique(record.origin, return_inverse=True)[1]
    events = np.bincount(subject, problem.event)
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


def _fold(space: Space, penalty: Penalty, kappas: Floats, held: Floats) -> Iterator[float]:
    problem = space.problem
    left = problem.record.weights(len(held)) - held
    training = Space(_reweighted(problem, left), space.model, space.grouping)
    weighted = replace(problem.record, weight=held)
    testing = Space(replace(problem, record=weighted), space.model, space.grouping)
    for stop in Trail(training, penalty).follow(kappas):
        size = space.n_own + len(stop.columns)
        jumps = _smoothed(training.problem, stop.state[size:], problem)
        yield testing.at(Stop(stop.columns, np.r_[stop.state[:size], np.log(jumps)]))[1].log_likelihood


def _reweighted(problem: Problem, weight: Floats) -> Problem:
    record, rows = problem.record.take(gaps := np.flatnonzero(weight))
    record = record if record.weight is None else replace(record, weight=weight[gaps])
    part = replace(
        problem,
        time=problem.time[gaps],
        event=problem.event[gaps],
        subject=np.unique(problem.subject[gaps], return_inverse=True)[1],
        sequence=problem.sequence[gaps].argsort().argsort(),
        incidence=problem.incidence[gaps],
        latency=problem.latency[rows],
        record=record,
    )
    if len(part.strata) < len(problem.strata) or not all(len(each.times) for each in part.strata):
        raise ValueError("A stratum has too few events for criterion='cv'. Merge strata, or use 'ebic'.")
    return part


def _smoothed(fitted: Problem, log_jumps: Floats, new: Problem) -> Floats:
    """Jumps at new event times, from a cumulative hazard that is straight between fitted quantiles."""
    parts = []
    for own, wanted in zip(fitted.strata, new.strata, strict=True):
        jumps = np.exp(np.where(log_jumps[own.place] >= ENDLESS, -np.inf, log_jumps[own.place]))
        # An infinite jump would rule out any later event, so it only doubles the hazard.
        hazard = np.r_[0.0, np.where(jumps > 0, jumps, jumps.sum() or 1.0).cumsum()]
        knots = np.unique(np.linspace(0, len(jumps), _KNOTS + 1).round().astype(int))
        smooth = np.interp(wanted.times, np.r_[0.0, own.times][knots], hazard[knots])
        smooth *= np.maximum(wanted.times / own.times[-1], 1.0)
        parts.append(np.maximum(np.diff(smooth, prepend=0.0), 1e-15 * smooth))
    return np.concatenate(parts)
