"""Latency columns that add nothing to the earlier ones and the baseline: within every risk set they agree."""

from dataclasses import replace

import numpy as np

from fmcure_core.numerics.arrays import Bools, Floats, gram
from fmcure_core.numerics.baselines.jumps import JumpBaseline
from fmcure_core.numerics.baselines.tails import FlatTail
from fmcure_core.numerics.marginal.layout import Layout
from fmcure_core.numerics.problem import Problem

# A share of a column's sum of squares.
_NOTHING = 1e-10


def aliased(problem: Problem, first: int) -> tuple[Bools, Floats]:
    """Which of the columns from `first` on do, and for each of those a mix of slopes that has no effect."""
    problem = replace(problem, tail=FlatTail())
    layout = Layout(problem, with_entry_terms=False)
    baseline = JumpBaseline(problem, layout, exact=False)
    design, weight = problem.designs["latency"][layout.row], layout.of_rows(layout.weight)
    at_risk = baseline.at_risk(weight)
    means = np.column_stack([baseline.at_risk(weight * column) for column in design.T]) / at_risk[:, None]
    squares = gram(design, weight * baseline.over_rows(baseline.counts / at_risk))
    # Cox's information at zero, from which each column in turn is eliminated.
    left, mixes = squares - gram(means, baseline.counts), np.eye(len(squares))
    is_aliased = np.zeros(len(squares), dtype=bool)
    for place in range(len(squares)):
        if left[place, place] <= _NOTHING * squares[place, place]:
            is_aliased[place] = place >= first
            continue
        later = slice(place + 1, None)
        shares = left[later, place] / left[place, place]
        left[later] -= np.outer(shares, left[place])
        mixes[later] -= np.outer(shares, mixes[place])
    return is_aliased, mixes[is_aliased]
