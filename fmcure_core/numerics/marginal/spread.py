"""The covariance at a maximum, with as many bins as it takes to settle."""

from typing import NamedTuple

import numpy as np

from fmcure_core.numerics.arrays import Floats, Ints, gram
from fmcure_core.numerics.inverse import inverse_root, ridged_inverse_root
from fmcure_core.numerics.marginal.baseline import Bins
from fmcure_core.numerics.marginal.information import Information
from fmcure_core.numerics.marginal.likelihood import MarginalLikelihood, Point
from fmcure_core.numerics.marginal.refinement import room_for_bins

# The share of a variance that half as many bins may miss. About a third as much is then still missing.
_SETTLED = 0.08
#: A variance beyond this is reported as saying almost nothing, whatever its digits. It is of the log odds or
#: the log hazard, per standard deviation of a covariate.
VAGUE = 100.0
_COLLAPSED = 0.2


class Spread(NamedTuple):
    """The covariance of the parameters and of the bins' log factors."""

    covariance: Floats
    bins: Bins
    definite: bool
    has_enough_bins: bool


def spread_at(model: MarginalLikelihood, at: Point, bins: int, sandwich: bool = True) -> Spread:
    """`sandwich` matters only under sampling weights."""
    first, information = model.own.stop if at.state[0] == 0 else 0, Information(model, at, bins)
    most = information.bins.count + room_for_bins(model)
    while True:
        root = inverse_root(information.observed[first:, first:])
        settled = root is None or _has_settled(model, information, first, root)
        if settled or 2 * information.bins.count > most:
            break
        information = Information(model, at, bins := 2 * bins)
    definite, covariance = root is not None, np.zeros((information.size, information.size))
    root = ridged_inverse_root(information.complete[first:, first:]) if root is None else root
    covariance[first:, first:] = root @ root.T
    if sandwich and not model.problem.record.counts_copies:
        covariance = sandwiched(model, information, covariance)
    return Spread(covariance, information.bins, definite, settled and information.has_enough_bins)


def sandwiched(model: MarginalLikelihood, information: Information, covariance: Floats) -> Floats:
    """Subjects who are fitted almost exactly, as under separation, leave no scores to measure by.

    With the weights taken once, not twice, the sandwich estimates the plain covariance. In directions where
    it falls far short of that, the shortfall is made up.
    """
    own, weight, scores = model.coefficients, model.problem.subject_weights, information.subject_scores()
    robust, once = (
        covariance @ gram(scores, each) @ covariance for each in (np.ones(len(weight)), 1 / weight)
    )
    if (root := inverse_root(covariance[own, own])) is None or not np.isfinite(once).all():
        return robust
    shares, vectors = np.linalg.eigh(root.T @ once[own, own] @ root)
    if not (collapsed := shares < _COLLAPSED).any():
        return robust
    directions = (root @ vectors[:, collapsed]).T @ covariance[own]
    return robust + gram(directions, (1.0 - shares[collapsed]) * information.design_effects(directions))


def _has_settled(model: MarginalLikelihood, information: Information, first: int, root: Floats) -> bool:
    """Joining bins only adds up their rows of the information, so it takes no pass over the data."""
    if information.bins.count == len(information.bins.of_jump):
        return True
    runs: Ints = np.r_[np.arange(first, model.size), model.size + information.bins.pairs()]
    coarse = inverse_root(np.add.reduceat(np.add.reduceat(information.observed, runs), runs, axis=1))
    if coarse is None:
        return True
    fine, rough = ((each[: model.size - first] ** 2).sum(axis=1) for each in (root, coarse))
    return bool(((rough > (1.0 - _SETTLED) * fine) | (fine > VAGUE)).all())
