"""A gap's likelihood given its frailty u.

However it was recorded, a gap comes down to three numbers at u = 0: its odds of not being cured, the
cumulative hazard A that it survived, and the hazard B of its event. The frailty multiplies each by exp(u).
With p the chance of not being cured, the likelihood is

    censored          1 - p + p exp(-A)
    event, Breslow    p exp(-A) B               where A includes B
    event, exact      p exp(-A) (1 - exp(-B))   where it does not (Prentice and Gloeckler 1978)

Arrays have a row for each node of the quadrature, and a column for each gap, events first.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from fmcure_core.numerics.arrays import Floats


def mean(weights: Floats, values: Floats) -> Floats:
    """Over the nodes."""
    return np.einsum("qn,qn->n", weights, values)


class GapTerms(NamedTuple):
    #: None when there is no cure.
    odds: Floats | None
    survived: Floats
    #: Of the events only.
    jump: Floats
    exact: bool


class Conditional:
    """The log-likelihood, and its derivatives in the log odds, in A and in log B."""

    def __init__(self, terms: GapTerms, frailty: Floats) -> None:
        """`frailty` is exp(u)."""
        self.events, self.censored = events, censored = (
            np.s_[:, : len(terms.jump)],
            np.s_[:, len(terms.jump) :],
        )
        self.exact, self.has_cure = terms.exact, terms.odds is not None
        self.hazard = frailty * terms.survived
        if frailty.shape != self.hazard.shape:
            frailty = np.broadcast_to(frailty, self.hazard.shape)
        self.frailty, self._survived = frailty, terms.survived
        self._jump = of_event = frailty[events] * terms.jump
        if terms.exact:
            of_event = np.negative(self._jump)
            np.negative(np.expm1(of_event, out=of_event), out=of_event)
        self._of_event = of_event

        if terms.odds is None:
            self.log_likelihood = -self.hazard
            self.log_likelihood[events] += np.log(of_event)
            self.risk = frailty
            return
        odds = frailty * terms.odds
        #: The chance of being cured, before seeing the gap.
        self.cured = cured = odds + 1.0
        np.divide(1.0, cured, out=cured)
        surviving = np.exp(-self.hazard[censored])
        surviving *= odds[censored]
        odds[events] *= of_event
        np.add(surviving, 1.0, out=odds[censored])
        #: The chance that a censored gap is not cured, after seeing it.
        self.uncured = np.divide(surviving, odds[censored], out=surviving)
        odds *= cured
        self.log_likelihood = np.log(odds, out=odds)
        self.log_likelihood[events] -= self.hazard[events]
        #: Minus the derivative in A.
        self.risk = frailty.copy()
        self.risk[censored] *= self.uncured

    @cached_property
    def odds_score(self) -> Floats:
        score = self.cured.copy()
        score[self.censored] += self.uncured - 1.0
        return score

    @cached_property
    def jump_score(self) -> Floats:
        """Under the exact likelihood. It is 1 under Breslow's."""
        score = self._jump / self._of_event
        score -= self._jump
        return score

    @cached_property
    def jump_information(self) -> Floats:
        """Under the exact likelihood. It is 0 under Breslow's."""
        information = self._jump + self.jump_score
        information -= 1.0
        information *= self.jump_score
        return information

    @cached_property
    def frailty_score(self) -> Floats:
        score = np.negative(self.hazard)
        score[self.events] += self.jump_score if self.exact else 1.0
        if self.has_cure:
            score[self.censored] *= self.uncured
            score += self.odds_score
        return score

    def mean_frailty_score(self, weights: Floats) -> Floats:
        """`mean(weights, frailty_score)`, without that array."""
        score = -self._survived * mean(weights, self.risk)
        of_events = weights[self.events]
        score[self.events[1]] += mean(of_events, self.jump_score) if self.exact else of_events.sum(axis=0)
        return score + mean(weights, self.odds_score) if self.has_cure else score

    @cached_property
    def odds_information(self) -> Floats:
        return self.cured * (1.0 - self.cured)

    @cached_property
    def doubt(self) -> Floats:
        """The variance of a censored gap's cure status."""
        return self.uncured * (1.0 - self.uncured)

    def frailty_information(self) -> tuple[Floats, Floats]:
        """In u: with the cure status known, and the part that the censored gaps lose by its being unknown."""
        complete = self.hazard.copy()
        missing = np.zeros_like(complete)
        if self.exact:
            complete[self.events] += self.jump_information
        if self.has_cure:
            slope = 1.0 - self.hazard[self.censored]
            missing[self.censored] = self.doubt * slope * slope
            complete[self.censored] *= self.uncured
            complete += self.odds_information
        return complete, missing
