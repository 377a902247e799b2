"""Cure probabilities and survival curves from linear predictors, averaged over the frailty."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fmcure_core.numerics.arrays import Floats, bounded_exp
from fmcure_core.numerics.frailties.base import FrailtyModel, Node
from fmcure_core.numerics.marginal.conditional import GivenFrailty

#: Survival that is exactly a half comes out of the solver a little to either side.
HALF = 0.5 + 1e-7


class Sloped(NamedTuple):
    """A probability and its derivatives.

    They are in the log odds, the log hazard, sigma and the loading of incidence.
    """

    value: Floats
    #: 1 - value, without cancellation.
    complement: Floats
    in_odds: Floats
    in_hazard: Floats
    in_sigma: Floats
    in_loading: Floats


def over_the_frailty(
    log_odds: Floats, hazard: Floats, frailty: FrailtyModel
) -> Iterator[tuple[Node, GivenFrailty]]:
    """Yields each node of the frailty's grid with the chances there. `hazard` is cumulative."""
    odds = bounded_exp(log_odds)
    return ((node, given_u(odds, hazard, node.u, frailty)) for node in frailty.grid())


def given_u(odds: Floats, hazard: Floats, u: Floats | float, frailty: FrailtyModel) -> GivenFrailty:
    return GivenFrailty(
        odds, hazard, np.exp(u), np.exp(np.clip(frailty.loadings.incidence * u, -100.0, 100.0))
    )


def on_death(u: Floats | float, frailty: FrailtyModel) -> Floats:
    """Returns the frailty's factor on the hazard of death."""
    return np.exp(np.clip(frailty.loadings.death * u, -100.0, 100.0))


def cure_probability(log_odds: Floats, frailty: FrailtyModel) -> Sloped:
    sums = np.zeros((6, *log_odds.shape))
    for node, given in over_the_frailty(log_odds, np.zeros(1), frailty):
        slope = -given.cured * given.susceptible
        of_frailty = slope * node.z * frailty.loadings.incidence, slope * node.u
        sums += node.weight * np.array([given.cured, given.susceptible, slope, 0 * slope, *of_frailty])
    return Sloped(*sums)


def survival(log_odds: Floats, hazard: Floats, frailty: FrailtyModel, of_uncured: bool) -> Floats:
    """Returns rows by times. The uncured are frailer than average, so their curve is weighted."""
    waiting, uncured = np.zeros(hazard.shape), np.zeros((len(log_odds), 1))
    for node, given in over_the_frailty(log_odds[:, None], hazard, frailty):
        waiting += node.weight * given.waiting
        uncured += node.weight * given.susceptible
    return np.clip(waiting / uncured if of_uncured else 1.0 - uncured + waiting, 0.0, 1.0)


def sloped_survival(log_odds: Floats, hazard: Floats, frailty: FrailtyModel, of_uncured: bool) -> Sloped:
    failed, in_odds, in_hazard, in_sigma, in_loading = np.zeros((5, *hazard.shape))
    for node, given in over_the_frailty(log_odds[:, None], np.minimum(hazard, 1e100), frailty):
        failed += (failing := node.weight * given.susceptible * -np.expm1(-given.hazard))
        in_odds += (by_odds := failing * given.cured)
        in_hazard += (by_hazard := node.weight * given.hazard * given.waiting)
        in_sigma += (by_odds * frailty.loadings.incidence + by_hazard) * node.z
        in_loading += by_odds * node.u
    if of_uncured:
        cure = cure_probability(log_odds[:, None], frailty)
        failed, in_hazard = failed / cure.complement, in_hazard / cure.complement
        in_odds = (in_odds + failed * cure.in_odds) / cure.complement
        in_sigma = (in_sigma + failed * cure.in_sigma) / cure.complement
        in_loading = (in_loading + failed * cure.in_loading) / cure.complement
    return Sloped(
        survival(log_odds, hazard, frailty, of_uncured), failed, -in_odds, -in_hazard, -in_sigma, -in_loading
    )
