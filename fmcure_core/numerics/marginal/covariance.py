"""The covariance at a maximum, with as many bins as it takes to settle."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from fmcure_core.numerics.arrays import Floats, Ints, gram
from fmcure_core.numerics.baselines.base import Groups
from fmcure_core.numerics.baselines.bins import room_for_bins
from fmcure_core.numerics.inverse import HELD, Arrow, Inverse, inverse_root, ridged_inverse_root
from fmcure_core.numerics.marginal.information import Information
from fmcure_core.numerics.marginal.likelihood import MarginalLikelihood, Point

# The share of a variance that half as many bins may miss. About a third as much is then still missing.
_SETTLED = 0.08
# A variance beyond this is reported as saying almost nothing, whatever its digits. It is of the log odds or
# the log hazard, per standard deviation of a covariate.
_VAGUE = 100.0
_COLLAPSED = 0.2


class Covariance(NamedTuple):
    """Of the parameters, with the baseline's groups in place of its own."""

    matrix: Floats
    groups: Groups
    is_definite: bool
    has_enough_bins: bool


def first_informative(model: MarginalLikelihood, at: Point) -> int:
    """Returns where the parameters with any information begin. At sigma = 0 the frailty's have none."""
    return 0 if model.frailty.sigma(at.state) else model.of_frailty.stop


def covariance_at(model: MarginalLikelihood, at: Point, bins: int, sandwich: bool = True) -> Covariance:
    """Returns the inverse of the observed information.

    Under clusters or sampling weights it returns the sandwich, unless `sandwich` is false.
    """
    free, information = np.arange(model.size) >= first_informative(model, at), Information(model, at, bins)
    most = information.groups.count + room_for_bins(len(model.hazard_design))
    while True:
        arrow = Arrow(blocks := information.blocks(free))
        inverse = arrow.inverse(arrow.parts(information.observed))
        settled = inverse is None or _has_settled(model, information, blocks, inverse)
        if settled or 2 * information.groups.count > most:
            break
        information = Information(model, at, bins := 2 * bins)
    definite = inverse is not None
    inverse = inverse or arrow.inverse(arrow.parts(information.complete), ridged_inverse_root)
    assert inverse is not None
    covariance = inverse.whole()
    if sandwich and model.problem.record.needs_sandwich:
        covariance = sandwiched(model, information, covariance)
    return Covariance(covariance, information.groups, definite, settled and information.has_enough_bins)


def sandwiched(model: MarginalLikelihood, information: Information, covariance: Floats) -> Floats:
    """Returns the sandwich covariance, kept from collapsing where subjects are fitted almost exactly.

    Such subjects, as under separation, leave no scores to measure by. With the weights taken once, not twice,
    the sandwich estimates the plain covariance. In directions where it falls far short of that, the shortfall
    is made up.
    """
    own, weight, scores = model.coefficients, model.problem.subject_weights, information.subject_scores()
    if (of_gaps := model.problem.record.cluster) is not None:
        return _clustered(model, scores, of_gaps, covariance)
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


def _clustered(model: MarginalLikelihood, scores: Floats, of_gaps: Ints, covariance: Floats) -> Floats:
    """Sums the subjects' influences by cluster. A prior counts as data of its own."""
    cluster = np.empty(len(scores), dtype=np.intp)
    cluster[model.problem.subject] = np.unique(of_gaps, return_inverse=True)[1]
    sums = np.zeros((cluster.max() + 1, scores.shape[1]))
    np.add.at(sums, cluster, scores)
    influence = (sums - sums.mean(axis=0)) @ covariance
    of_prior = gram(covariance[model.coefficients], model.prior_precision)
    return influence.T @ influence * len(sums) / (len(sums) - 1) + of_prior


def _has_settled(model: MarginalLikelihood, information: Information, blocks: Ints, inverse: Inverse) -> bool:
    """Returns whether half as many bins give nearly the same variances. Joining bins adds up their rows."""
    if (coarser := information.groups.coarser()) is None:
        return True
    runs: Ints = np.r_[np.arange(model.size), model.size + coarser]
    joining = csr_array((np.ones(len(blocks)), np.arange(len(blocks)), np.r_[runs, len(blocks)]))
    arrow = Arrow(blocks[runs])
    coarse = arrow.inverse(arrow.parts(np.add.reduceat(joining @ information.observed, runs, axis=1)))
    if coarse is None:
        return True
    fine, rough = (
        (each.root[: model.size][blocks[: model.size] != HELD] ** 2).sum(axis=1) for each in (inverse, coarse)
    )
    return bool(((rough > (1.0 - _SETTLED) * fine) | (fine > _VAGUE)).all())
