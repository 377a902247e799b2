"""Minimises (b - b~)' A (b - b~) / 2 + sum(penalty) for a whole grid of kappas at once, one per row."""

import numpy as np

from fmcure_core.numerics.arrays import Bools, Floats
from fmcure_core.selection.group_lasso import group_lasso
from fmcure_core.selection.grouping import Grouping
from fmcure_core.selection.penalties import Penalty

_TOLERANCE = 1e-10
_MOST_ROUNDS = 100_000


def solve_path(penalty: Penalty, curvature: Floats, unpenalized: Floats, kappas: Floats) -> Floats:
    """The local linear approximation, from b~ for every kappa, iterated to a stationary point."""
    pull = curvature @ unpenalized
    path = np.tile(unpenalized, (len(kappas), 1))
    pending, kappa = np.arange(len(kappas)), kappas[:, None]
    for round_ in range(_MOST_ROUNDS):
        weights = penalty.slope(np.abs(path[pending]), kappa, unpenalized)
        path[pending] = solved = weighted_lasso(curvature, pull, weights, path[pending])
        moving = (
            np.abs(penalty.slope(np.abs(solved), kappa, unpenalized) - weights) > _TOLERANCE * kappa
        ).any(1)
        pending, kappa = pending[moving], kappa[moving]
        if not len(pending):
            return path
        if round_ % 2:
            path[pending] = _skip_ahead(penalty, curvature, unpenalized, kappa, path[pending])
    raise FloatingPointError("the penalized estimates did not settle")


def solve_grouped_path(
    penalty: Penalty, curvature: Floats, unpenalized: Floats, kappas: Floats, grouping: Grouping
) -> Floats:
    """The same where a group of columns has one size, and so stays or goes whole."""
    path, sizes = np.tile(unpenalized, (len(kappas), 1)), grouping.sizes(unpenalized)
    for values, kappa in zip(path, kappas, strict=True):
        weights = penalty.slope(sizes, kappa, sizes)
        for _ in range(_MOST_ROUNDS):
            values[:] = group_lasso(curvature, curvature @ unpenalized, weights, grouping, values)
            before, weights = weights, penalty.slope(grouping.sizes(values), kappa, sizes)
            if np.abs(weights - before).max() <= 100 * _TOLERANCE * kappa:
                break
        else:
            raise FloatingPointError("the penalized estimates did not settle")
    return path


def weighted_lasso(curvature: Floats, pull: Floats, weights: Floats, start: Floats) -> Floats:
    """Coordinate descent finds the signs; a linear solve on them, once optimal, gives the exact answer."""
    result, current = np.empty_like(start), start.copy()
    pending = np.arange(len(start))
    slack = _TOLERANCE * np.abs(pull).max()
    for _ in range(_MOST_ROUNDS):
        _sweep(curvature, pull, weights, current)
        signs = np.sign(current)
        exact = _solve_on(signs != 0, curvature, pull - signs * weights)
        kept_sign = (exact * signs > 0) | (weights == 0)
        optimal = np.where(signs != 0, kept_sign, np.abs(pull - exact @ curvature) <= weights + slack).all(1)
        result[pending] = exact
        if optimal.all():
            return result
        pending, weights, current, exact = (part[~optimal] for part in (pending, weights, current, exact))
        # Going towards the exact solution as far as the signs hold can only lower the objective.
        crossing = exact * current < 0
        reach = np.divide(current, current - exact, out=np.ones_like(exact), where=crossing)
        current += reach.min(1, keepdims=True) * (exact - current)
    raise FloatingPointError("the penalized estimates did not settle")


def _sweep(curvature: Floats, pull: Floats, weights: Floats, current: Floats) -> None:
    diagonal = curvature.diagonal()
    others = curvature / diagonal[:, None] - np.eye(len(pull))
    targets, upper = pull / diagonal, (weights / diagonal).T
    lower = -upper
    for term, target in enumerate(targets):
        free = target - current @ others[term]
        current[:, term] = free - np.minimum(np.maximum(free, lower[term]), upper[term])


def _on_support(support: Bools, curvature: Floats) -> Floats:
    return np.where(support[:, :, None] & support[:, None, :], curvature, np.eye(support.shape[1]))


def _solve_on(support: Bools, curvature: Floats, right: Floats) -> Floats:
    solved = np.linalg.solve(_on_support(support, curvature), (right * support)[:, :, None])[:, :, 0]
    return np.where(support, solved, 0.0)


def _skip_ahead(
    penalty: Penalty, curvature: Floats, unpenalized: Floats, kappa: Floats, now: Floats
) -> Floats:
    """Where the iteration only creeps towards a minimum on the current piece of the penalty, goes there."""
    signs, bend = np.sign(now), penalty.bend(np.abs(now), kappa)
    slope = penalty.slope(np.abs(now), kappa, unpenalized)
    bent = curvature + bend[:, :, None] * np.eye(len(unpenalized))
    convex = np.flatnonzero(np.linalg.eigvalsh(_on_support(signs != 0, bent))[:, 0] > 1e-9)
    right = curvature @ unpenalized - signs * slope + bend * now
    limit = now.copy()
    limit[convex] = _solve_on(signs[convex] != 0, bent[convex], right[convex])
    predicted = slope + bend * (np.abs(limit) - np.abs(now))
    same_piece = np.abs(penalty.slope(np.abs(limit), kappa, unpenalized) - predicted) <= _TOLERANCE * kappa
    stays_zero = np.abs((unpenalized - limit) @ curvature) <= slope
    valid = np.where(signs != 0, same_piece & (limit * signs > 0), stays_zero).all(1, keepdims=True)
    return np.where(valid, limit, now)
