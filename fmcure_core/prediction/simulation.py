"""New outcomes from a fit, with the data's own follow-up, rounding and number of gaps."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fmcure_core.arguments import require_number, setting
from fmcure_core.cautions import Caution
from fmcure_core.data.gaps import MOST_ROWS, Gaps
from fmcure_core.data.rewriting import Outcomes, Rewriter
from fmcure_core.data.rounding import rounding_guess, unit_of
from fmcure_core.formula.encoding import Encoded
from fmcure_core.numerics.arrays import Bools, Floats, Ints, bounded_exp, runs
from fmcure_core.numerics.baselines.base import SAME_TIME
from fmcure_core.prediction.population import Population
from fmcure_core.prediction.predictor import Predictor, Profiles
from fmcure_core.prediction.probabilities import given_u, on_death

# The shares of events, and of gaps before a last one, in which histories may look like clusters.
_UNFOLLOWED, _INTERRUPTED = 0.2, 0.05


@dataclass(frozen=True, eq=False)
class FollowUp:
    """What is known of each unit's end of follow-up. A unit is a subject, or a gap if each has its own."""

    time: Floats
    #: Whether follow-up ended at that time, or went on for an unknown while.
    ended: Bools
    weight: Floats
    stratum: Ints

    def draw(self, units: Ints, rng: np.random.Generator) -> Floats:
        """Unknown ends are Kaplan-Meier's for the stratum, past the time seen (Davison and Hinkley 1997)."""
        chances, later, of_units = rng.random(len(units)), np.empty(len(units)), self.stratum[units]
        for number in np.unique(self.stratum):
            own, drawn = self.stratum == number, of_units == number
            distinct, which = np.unique(self.time[own], return_inverse=True)
            leaving, ending = (np.bincount(which, self.weight[own] * each) for each in (1.0, self.ended[own]))
            lasting = np.cumprod(
                1.0 - ending / np.maximum(leaving[::-1].cumsum()[::-1] - leaving + ending, 1e-300)
            )
            level = np.r_[1.0, lasting][distinct.searchsorted(self.time[units[drawn]])] * chances[drawn]
            later[drawn] = distinct[np.minimum(np.searchsorted(-lasting, -level), len(distinct) - 1)]
        return np.where(self.ended[units], self.time[units], np.maximum(later, self.time[units]))


class Simulator:
    """Either each subject has gaps until its follow-up ends, or each gap was observed for its own sake."""

    def __init__(self, gaps: Gaps) -> None:
        sample, record, roles = gaps.sample, gaps.sample.record, gaps.roles
        refusals = {
            "a fit pickled by the first release. Fit it again": gaps.table is None,
            "covariates that change within a gap, whose paths past an event are unknown": record.pieces
            is not None,
            "delayed entry, as those who failed before entry were never seen": record.entry is not None,
            "sampling weights, as the sampling design is unknown": not record.counts_copies,
            "background mortality, as its hazard is known only at each row's end": record.background
            is not None,
        }
        for what, applies in refusals.items():
            if applies:
                raise ValueError(f"simulate cannot reproduce {what}.")
        self._sample, self._first = sample, sample.first_gaps
        self._sizes = np.diff(self._first, append=len(sample.time))
        last, weight = self._first + self._sizes - 1, record.weights(len(sample.time))
        self._copies = weight[self._first].astype(np.intp)
        followed_for = np.add.reduceat(sample.lengths, self._first)
        is_guessed, self._set_gaps = (
            roles.layout == "auto" and not roles.needs_history,
            roles.layout == "clusters",
        )
        if is_guessed:
            self._set_gaps = _has_set_gaps(self._sizes, sample.event, followed_for)
        self.rewriter = Rewriter(gaps, self._set_gaps)
        # Events may be seen only at visits, while follow-up ends on any day.
        self._unit = self._unit_of_follow_up = 0.0 if roles.rounding == 0 else unit_of(sample.time)
        if roles.rounding or (record.rounding and sample.has_ties):
            self._unit = roles.rounding or record.rounding or 0.0
        #: What it has guessed.
        self.notes = list(
            _guesses(
                self._set_gaps if is_guessed and self._sizes.max() > 1 else None,
                self._unit if roles.rounding is None else 0,
            )
        )
        self._is_tied = bool(weight @ sample.event >= 3 * len(np.unique(sample.time[sample.event])))
        stratum = record.strata(len(weight))
        if self._set_gaps:
            self._follow_up = FollowUp(sample.time, ~sample.event, weight, stratum)
        else:
            ended = ~sample.event[last] | (self._sizes < self._sizes.max())
            if record.dies is not None:
                ended &= ~record.dies[last]
            self._follow_up = FollowUp(followed_for, ended, weight[last], stratum[last])

    @property
    def n_subjects(self) -> int:
        return int(self._copies.sum())

    def cure_fraction(self, truth: Predictor) -> float:
        return Population.of(self._sample, truth).cure_fraction

    def draw(self, truth: Predictor, rng: np.random.Generator, subjects: int | None) -> pd.DataFrame:
        """For the same subjects, or for so many drawn with replacement."""
        most = int(self._sizes.max())
        if subjects is not None:
            require_number("subjects", subjects, 1, max(MOST_ROWS // most, 1), whole=True)
            copies = rng.integers(self.n_subjects, size=subjects)
        elif (self._copies * (self._sizes if self._set_gaps else most)).sum() > MOST_ROWS:
            raise ValueError(
                f"These subjects could have over {MOST_ROWS:,} gaps, the limit. Ask for fewer subjects."
            )
        else:
            copies = np.arange(self.n_subjects)
        drawn = self._copies.cumsum().searchsorted(copies, side="right")
        sizes = self._sizes[drawn] if self._set_gaps else np.full(len(drawn), most)
        subject = np.repeat(np.arange(len(drawn)), sizes)
        number = runs(np.zeros_like(sizes), sizes)
        source = self._first[drawn][subject] + (number if self._set_gaps else 0)
        sample, u = self._sample, truth.frailty.draw(number, rng)
        rows = truth.profiles(Encoded(sample.designs, sample.record.offset, sample.record.stratum)).take(
            source
        )
        waits = self._waits(truth, rows, number, u, rng)

        limit = (
            self._follow_up.draw(source, rng) if self._set_gaps else self._follow_up.draw(drawn, rng)[subject]
        )
        dies = np.zeros(len(limit), dtype=bool)
        if truth.has_death:
            risk = (bounded_exp(rows.linear["death"]) * on_death(u, truth.frailty))[number == 0]
            death = self._rounded(
                truth.curves[-1].time_at(rng.exponential(size=len(risk)) / risk, self._is_tied)
            )[subject]
            dies, limit = death <= limit + 1e-6 * self._unit, np.minimum(death, limit)
        if not self._set_gaps:
            table = waits.reshape(-1, most)
            limit = limit - np.column_stack([np.zeros(len(table)), table[:, :-1].cumsum(axis=1)]).ravel()
        if self._unit_of_follow_up:
            limit = np.round(limit / self._unit_of_follow_up) * self._unit_of_follow_up
        seen = limit > 1e-6 * self._unit
        time, event = np.minimum(waits, limit)[seen], (waits <= limit + 1e-6 * self._unit)[seen]
        same = subjects is None and (self._copies == 1).all()
        dies &= waits >= limit - 1e-6 * self._unit
        return self.rewriter.table(
            Outcomes(source[seen], subject[seen], number[seen], time, event, dies[seen]), same
        )

    def _waits(
        self, truth: Predictor, rows: Profiles, number: Ints, u: Floats, rng: np.random.Generator
    ) -> Floats:
        """Returns the time to each gap's event; infinite for the cured."""
        given = given_u(bounded_exp(rows.log_odds), bounded_exp(rows.linear["latency"]), u, truth.frailty)
        uncured = (rng.random(len(u)) < given.susceptible) | ((number > 0) & (truth.roles.cure == "once"))
        hazard, ends = rng.exponential(size=len(u)) / given.hazard, np.empty(len(u))
        on_calendar = truth.roles.clock == "calendar"
        begins = np.zeros(len(u))
        # On the calendar, each gap goes on from where the one before ended.
        for gaps in [number == each for each in range(number.max() + 1)] if on_calendar else [number >= 0]:
            if on_calendar and number[gaps][0]:
                begins[gaps] = np.minimum(ends[np.roll(gaps, -1)], 1e100)
            for stratum, curve in enumerate(truth.strata):
                own = gaps & (rows.stratum == stratum)
                with np.errstate(invalid="ignore"):
                    ends[own] = self._rounded(
                        curve.time_at(curve.hazard(begins[own]) + hazard[own], self._is_tied)
                    )
            ends[gaps & (ends <= begins)] = np.inf
        return np.where(uncured, ends - begins, np.inf)

    def _rounded(self, times: Floats) -> Floats:
        return (
            np.maximum(np.ceil(np.minimum(times, 1e200) / self._unit - 1e-6), 1.0) * self._unit
            if self._unit
            else times
        )


def _has_set_gaps(sizes: Ints, event: Bools, followed_for: Floats) -> bool:
    """In a history, as against a cluster, another gap follows an event and none follows a censored gap."""
    lasts = sizes.cumsum() - 1
    has_room = (sizes < sizes.max()) & (followed_for < followed_for.max() * (1.0 - SAME_TIME))
    followed, unfollowed = np.delete(event, lasts), event[lasts[has_room]].sum()
    if not len(followed) or unfollowed > _UNFOLLOWED * (unfollowed + followed.sum()):
        return True
    return bool((~followed).mean() > (_INTERRUPTED if np.ptp(sizes) else 0.0))


def _guesses(set_gaps: bool | None, unit: float) -> Iterator[Caution]:
    if set_gaps is not None:
        own, other = (
            ("side by side", "histories")
            if set_gaps
            else ("one after another until its follow-up ends", "clusters")
        )
        finding = f"To simulate, a subject's gaps are taken to come {own}, as its rows suggest."
        yield Caution("guessed-layout", finding, f"If they do not, give {setting('layout', other)}.")
    if unit:
        yield rounding_guess(unit)
