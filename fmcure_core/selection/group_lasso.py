"""Minimises b' A b / 2 - pull' b + the sum over coefficients of weight * (the size of its group)."""

import numpy as np

from fmcure_core.numerics.arrays import Floats
from fmcure_core.selection.grouping import Grouping

_MOST_ROUNDS = 10_000


def violations(slope: Floats, values: Floats, weights: Floats, grouping: Grouping) -> Floats:
    """How far each coefficient is from optimal, where `slope` is that of the smooth part, uphill."""
    sizes = grouping.sizes(values)
    off = np.abs(slope - weights * values / np.where(sizes > 0, sizes, 1.0))
    return np.where(sizes > 0, off, np.maximum(grouping.sizes(slope) - weights, 0.0))


def group_lasso(
    curvature: Floats, pull: Floats, weights: Floats, grouping: Grouping, start: Floats
) -> Floats:
    """Coordinate steps let groups in and out, and Newton's method settles those that are in."""

    def objective(values: Floats) -> float:
        return float(values @ (0.5 * curvature @ values - pull) + weights @ grouping.sizes(values))

    values, slack = start.copy(), 1e-10 * np.abs(pull).max(initial=0.0)
    for round_ in range(_MOST_ROUNDS):
        slope = pull - curvature @ values
        wrong = violations(slope, values, weights, grouping) > slack
        if not wrong.any():
            return values
        for group in np.unique(grouping.group[wrong if round_ % 3 == 2 else wrong & (values == 0)]).tolist():
            own = grouping.columns(group)
            bound = np.abs(curvature[own, own]).sum(axis=0).max()
            target = values[own] + (pull[own] - curvature[own] @ values) / bound
            size = np.sqrt(target @ target / len(target))
            values[own] = target * max(1.0 - weights[own.start] / (bound * size), 0.0) if size else 0.0

        step, height = _newton_step(curvature, pull, weights, grouping, values), objective(values)
        with np.errstate(divide="ignore", invalid="ignore"):
            # The share of the step at which each group passes zero.
            reach = (np.bincount(grouping.group, values**2) / -np.bincount(grouping.group, values * step))[
                grouping.group
            ]
        reach = np.where((reach > 0) & (weights > 0), reach, np.inf)
        first = min(reach.min(), 1.0)
        for length in (1.0, first, first / 2, first / 8):
            trial = np.where(reach <= length, 0.0, values + length * step)
            if objective(trial) <= height + 1e-14 * abs(height):
                values = trial
                break
    raise FloatingPointError("the penalized estimates did not settle")


def _newton_step(
    curvature: Floats, pull: Floats, weights: Floats, grouping: Grouping, values: Floats
) -> Floats:
    sizes = grouping.sizes(values)
    active = np.flatnonzero((sizes > 0) | (weights == 0))
    sizes, group = np.where(sizes > 0, sizes, 1.0)[active], grouping.group[active]
    matrix, rate = curvature[active][:, active], weights[active] / sizes
    if not grouping.is_plain:
        direction = values[active] / (sizes * np.sqrt(grouping.widths[group]))
        across = np.eye(len(active)) - np.outer(direction, direction) * (group[:, None] == group)
        matrix = matrix + (rate * (grouping.widths[group] > 1))[:, None] * across
    step = np.zeros(len(values))
    step[active] = np.linalg.solve(matrix, (pull - curvature @ values)[active] - rate * values[active])
    return step
