"""The model given the frailty u: a gap's chances, its likelihood and their derivatives.

However it was recorded, a gap comes down to three numbers at u = 0: its odds of not being cured, the
cumulative hazard A that it survived, and the hazard B of its event. The frailty multiplies each by exp(u), or
by a power of that. With p the chance of not being cured, the likelihood is

    censored          1 - p + p exp(-A)
    event, Breslow    p exp(-A) B               where A includes B
    event, exact      p exp(-A) (1 - exp(-B))   where it does not (Prentice and Gloeckler 1978)

The likelihood's arrays have a row for each node of the quadrature, and a column for each gap, events first.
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
    #: Of the events only, as is the population's hazard.
    event_hazard: Floats
    exact: bool
    background: Floats | None = None

    def given(self, frailty: Floats, on_odds: Floats | None = None) -> "Conditional":
        return (Conditional if self.background is None else WithBackground)(self, frailty, on_odds)


class GivenFrailty:
    """A gap's chances (equation 1). Predictions and the likelihood both stand on it."""

    def __init__(
        self,
        odds: Floats | None,
        survived: Floats,
        frailty: Floats | float,
        on_odds: Floats | float | None = None,
    ) -> None:
        """`frailty` multiplies the hazard, and also the odds unless `on_odds` is given.

        Without cure, `odds` is None.
        """
        self.hazard = frailty * survived
        self.has_cure = odds is not None
        if odds is not None:
            self.odds = (frailty if on_odds is None else on_odds) * odds
            #: The chance of being cured, before seeing the gap.
            self.cured = cured = self.odds + 1.0
            np.divide(1.0, cured, out=cured)

    @cached_property
    def susceptible(self) -> Floats:
        """1 - `cured`, without cancellation."""
        return self.odds * self.cured

    @cached_property
    def waiting(self) -> Floats:
        """The chance of being uncured, with no event yet."""
        return self.susceptible * np.exp(-self.hazard)


class Conditional(GivenFrailty):
    """The log-likelihood, and its derivatives in the log odds, in A and in log B."""

    #: The chance that each event is not the population's. None if all are not.
    excess: Floats | None = None

    def __init__(self, terms: GapTerms, frailty: Floats, on_odds: Floats | None = None) -> None:
        super().__init__(terms.odds, terms.survived, frailty, on_odds)
        self.events = np.s_[:, : len(terms.event_hazard)]
        #: The gaps whose cure status is not known.
        self.unknown = np.s_[:, len(terms.event_hazard) :]
        if frailty.shape != self.hazard.shape:
            frailty = np.broadcast_to(frailty, self.hazard.shape)
        self.exact, self.frailty, self._survived = terms.exact, frailty, terms.survived
        #: Whether the score in log B is other than 1.
        self.has_event_score = terms.exact
        self._event_hazard = factor = frailty[self.events] * terms.event_hazard
        if terms.exact:
            factor = np.negative(self._event_hazard)
            np.negative(np.expm1(factor, out=factor), out=factor)
        self._event_factor = factor
        self.log_likelihood = self._log_likelihood(terms)
        #: Minus the derivative in A.
        self.risk = frailty
        if self.has_cure:
            self.risk = frailty.copy()
            self.risk[self.unknown] *= self.uncured

    def _log_likelihood(self, terms: GapTerms) -> Floats:
        events, censored = self.events, self.unknown
        if not self.has_cure:
            logs = -self.hazard
            logs[events] += np.log(self._event_factor)
            return logs
        # The odds become the likelihood in place, as new arrays would take much of a fit's time.
        likelihood = vars(self).pop("odds")
        surviving = np.exp(-self.hazard[censored])
        surviving *= likelihood[censored]
        likelihood[events] *= self._event_factor
        np.add(surviving, 1.0, out=likelihood[censored])
        #: The chance that a gap of unknown status is not cured, after seeing it.
        self.uncured = np.divide(surviving, likelihood[censored], out=surviving)
        likelihood *= self.cured
        logs = np.log(likelihood, out=likelihood)
        logs[events] -= self.hazard[events]
        return logs

    @cached_property
    def odds_score(self) -> Floats:
        score = self.cured.copy()
        score[self.unknown] += self.uncured - 1.0
        return score

    @cached_property
    def own_event_score(self) -> Floats:
        """In log B, of an event that is not the population's."""
        if not self.exact:
            return np.ones_like(self._event_hazard)
        score = self._event_hazard / self._event_factor
        score -= self._event_hazard
        return score

    @cached_property
    def event_score(self) -> Floats:
        return self.own_event_score if self.excess is None else self.excess * self.own_event_score

    @cached_property
    def event_information(self) -> Floats:
        """With the event's cause known."""
        if not self.exact:
            return np.zeros_like(self._event_hazard)
        information = self._event_hazard + self.own_event_score
        information -= 1.0
        information *= self.event_score
        return information

    @cached_property
    def hazard_score(self) -> Floats:
        """In the log of a factor on both A and B."""
        score = self.risk * -self._survived
        score[self.events] += self.event_score if self.has_event_score else 1.0
        return score

    def mean_hazard_score(self, weights: Floats) -> Floats:
        """`mean(weights, hazard_score)`, without that array."""
        score, of_events = -self._survived * mean(weights, self.risk), weights[self.events]
        score[self.events[1]] += (
            mean(of_events, self.event_score) if self.has_event_score else of_events.sum(axis=0)
        )
        return score

    @cached_property
    def hazard_information(self) -> Floats:
        """In that log factor, with the cure status known."""
        information = self.risk * self._survived
        if self.exact:
            information[self.events] += self.event_information
        return information

    @cached_property
    def odds_information(self) -> Floats:
        return self.cured * (1.0 - self.cured)

    @cached_property
    def cure_variance(self) -> Floats:
        """The variance of an unknown cure status."""
        return self.uncured * (1.0 - self.uncured)


class WithBackground(Conditional):
    """Relative survival: an event may be the population's, and its gap is then as if censored."""

    def _log_likelihood(self, terms: GapTerms) -> Floats:
        assert terms.background is not None
        self.unknown, self.has_event_score, events = np.s_[:, 0:], True, self.events
        uncured, logs = np.ones_like(self.hazard), -self.hazard
        if self.has_cure:
            surviving = self.odds * np.exp(-self.hazard)
            uncured, logs = surviving / (1.0 + surviving), np.log((1.0 + surviving) * self.cured)
        own = uncured[events] * self._event_factor
        total = own + terms.background
        self.excess = own / total
        uncured[events] = self.excess + (1.0 - self.excess) * uncured[events]
        logs[events] += np.log(total)
        self.uncured = uncured
        return logs
