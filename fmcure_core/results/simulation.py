"""New outcomes from a fit, with the data's own follow-up, rounding and number of gaps."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from fmcure_core.checks import require_number
from fmcure_core.data.gaps import MOST_ROWS, Gaps
from fmcure_core.data.rewriting import Outcomes, Rewriter
from fmcure_core.data.sample import Sample
from fmcure_core.numerics.arrays import Bools, Floats, Ints, logistic, runs
from fmcure_core.results.curves import SAME_TIME, Curve, baseline_curves
from fmcure_core.results.estimate import Inside
from fmcure_core.results.predictor import Predictor

# The shares of events, and of gaps before a last one, in which histories may look like clusters.
_UNFOLLOWED, _INTERRUPTED = 0.2, 0.05


class Truth(NamedTuple):
    predictor: Predictor
    rho: float | None

    @classmethod
    def of(cls, fit: Inside) -> "Truth":
        """With the baseline at which these effects, and fresh frailties, give the data's events.

        REML's goes with its shrunken frailties and would give a quarter more. Breslow's ties give too few.
        """
        analysis, predictor, solution = fit
        model = replace(analysis.model, estimator="marginal", ties="auto")
        model = model.for_data(analysis.gaps.sample.has_ties)
        if model != analysis.model:
            jumps = model.refit_baseline(analysis.problem, solution, solution.coefficients).hazard_jumps
            predictor = replace(predictor, curves=baseline_curves(analysis.problem, jumps))
        return cls(predictor, analysis.variance_and_rho[1])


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
        sample, record = gaps.sample, gaps.sample.record
        refusals = {
            "a fit pickled by the first release. Fit it again": gaps.table is None,
            "covariates that change within a gap, whose paths past an event are unknown": record.pieces
            is not None,
            "delayed entry, as those who failed before entry were never seen": record.entry is not None,
            "sampling weights, as the sampling design is unknown": not record.counts_copies,
        }
        for what, applies in refusals.items():
            if applies:
                raise ValueError(f"simulate cannot reproduce {what}.")
        self._sample, self._first = sample, sample.first_gaps
        self._sizes = np.diff(self._first, append=len(sample.time))
        last, weight = self._first + self._sizes - 1, record.weights(len(sample.time))
        self._copies = weight[self._first].astype(np.intp)
        followed_for = np.add.reduceat(sample.time, self._first)
        self._set_gaps = _has_set_gaps(self._sizes, sample.event, followed_for)
        self.rewriter = Rewriter(gaps, self._set_gaps)
        self._unit = _unit_of(sample.time)
        self._is_tied = bool(weight @ sample.event >= 3 * len(np.unique(sample.time[sample.event])))
        stratum = np.zeros(len(weight), dtype=np.intp) if record.stratum is None else record.stratum
        if self._set_gaps:
            self._follow_up = FollowUp(sample.time, ~sample.event, weight, stratum)
        else:
            ended = ~sample.event[last] | (self._sizes < self._sizes.max())
            self._follow_up = FollowUp(followed_for, ended, weight[last], stratum[last])

    @property
    def n_subjects(self) -> int:
        return int(self._copies.sum())

    def draw(self, truth: Truth, rng: np.random.Generator, subjects: int | None) -> pd.DataFrame:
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
        waits = self._waits(truth, source, _frailties(truth, number, rng), rng)

        limit = (
            self._follow_up.draw(source, rng) if self._set_gaps else self._follow_up.draw(drawn, rng)[subject]
        )
        if not self._set_gaps:
            table = waits.reshape(-1, most)
            limit = limit - np.column_stack([np.zeros(len(table)), table[:, :-1].cumsum(axis=1)]).ravel()
        if self._unit:
            limit = np.round(limit / self._unit) * self._unit
        seen = limit > 0
        time, event = np.minimum(waits, limit)[seen], (waits <= limit + 1e-6 * self._unit)[seen]
        same = subjects is None and (self._copies == 1).all()
        return self.rewriter.table(Outcomes(source[seen], subject[seen], number[seen], time, event), same)

    def _waits(self, truth: Truth, source: Ints, frailty: Floats, rng: np.random.Generator) -> Floats:
        """The time to each gap's event; infinite for the cured."""
        sample: Sample = self._sample
        rows = truth.predictor.profiles_of(
            sample.incidence, sample.latency, sample.record.offset, sample.record.stratum
        )
        uncured = rng.random(len(source)) < logistic(rows.log_odds[source] + frailty)
        hazard = rng.exponential(size=len(source)) * np.exp(-rows.log_hazard[source] - frailty)
        waits = np.empty(len(source))
        for number, curve in enumerate(truth.predictor.curves):
            own = rows.stratum[source] == number
            waits[own] = _time_at(curve, hazard[own], self._is_tied)
        if self._unit:
            waits = np.maximum(np.ceil(waits / self._unit - 1e-6), 1.0) * self._unit
        return np.where(uncured, waits, np.inf)


def _has_set_gaps(sizes: Ints, event: Bools, followed_for: Floats) -> bool:
    """In a history, as against a cluster, another gap follows an event and none follows a censored gap."""
    lasts = sizes.cumsum() - 1
    has_room = (sizes < sizes.max()) & (followed_for < followed_for.max() * (1.0 - SAME_TIME))
    followed, unfollowed = np.delete(event, lasts), event[lasts[has_room]].sum()
    if not len(followed) or unfollowed > _UNFOLLOWED * (unfollowed + followed.sum()):
        return True
    return bool((~followed).mean() > (_INTERRUPTED if np.ptp(sizes) else 0.0))


def _frailties(truth: Truth, number: Ints, rng: np.random.Generator) -> Floats:
    z, rho = rng.standard_normal(len(number)), 1.0 if truth.rho is None else truth.rho
    order = np.argsort(number, kind="stable")
    for gaps in np.split(order, np.bincount(number).cumsum()[:-1])[1:]:
        z[gaps] = rho * z[gaps - 1] + np.sqrt(1.0 - rho**2) * z[gaps]
    return np.sqrt(truth.predictor.variance) * z


def _time_at(curve: Curve, hazard: Floats, is_tied: bool) -> Floats:
    """When the cumulative hazard reaches each value.

    Where most events are tied, they fall on the recorded times. Otherwise the hazard is spread evenly back to
    the event time before, or a new data set would have ties that the real one lacks.
    """
    levels, times = np.r_[0.0, curve.jumps.cumsum()], np.r_[0.0, curve.times]
    place = np.clip(np.searchsorted(levels, hazard), 1, len(curve.times))
    waits = times[place]
    if not is_tied:
        share = np.where(np.isinf(levels[place]), 1.0, (hazard - levels[place - 1]) / curve.jumps[place - 1])
        waits = times[place - 1] + share * (waits - times[place - 1])
    beyond = hazard > levels[-1]
    with np.errstate(over="ignore"):
        waits[beyond] = (
            times[-1] * (hazard[beyond] / levels[-1]) ** (1.0 / curve.shape) if curve.shape else np.inf
        )
    return waits


def _unit_of(times: Floats) -> float:
    """The step to which the times were rounded, or 0."""
    distinct = np.unique(np.r_[0.0, times])
    for step in np.diff(distinct).min() / np.arange(1, 13):
        if distinct[-1] < 1e7 * step:
            # The longest time gives the step more exactly than a difference does.
            step = distinct[-1] / np.round(distinct[-1] / step)
            if np.abs(distinct / step - np.round(distinct / step)).max() < 0.01:
                return float(step)
    return 0.0
