"""The subjects' covariates through time, and the waiting times that a hazard on them gives."""

from typing import NamedTuple, Self

import numpy as np

from fmcure_core.shared import Floats, Ints
from simstudy.generate.design import Design
from simstudy.generate.distributions import Distribution

# Times this close, as a share, differ only by floating-point error.
_SAME_TIME = 1e-12


def rounded_up(times: Floats, unit: float | None) -> Floats:
    return unit * np.maximum(np.ceil(np.minimum(times, 1e200) / unit), 1.0) if unit else times


def _period(begins: Floats, time: Floats) -> Ints:
    return np.searchsorted(begins, time * (1 + _SAME_TIME), side="right") - 1


class LinearPredictor(NamedTuple):
    fixed: Floats
    #: Subjects by periods, if a term with an effect is drawn anew; and when each period begins.
    varying: Floats | None
    begins: Floats

    def at(self, subject: Ints, time: Floats) -> Floats:
        if self.varying is None:
            return self.fixed[subject]
        return self.fixed[subject] + self.varying[subject, _period(self.begins, time)]

    @np.errstate(all="ignore")
    def wait(
        self,
        baseline: Distribution,
        subject: Ints,
        start: Floats,
        level: Floats,
        resets: bool,
        frailty: Floats | float = 0.0,
    ) -> Floats:
        """Returns the time from `start` until the log of the hazard gathered since then is `level`.

        The baseline's clock `resets` at `start`, or runs from entry.
        """
        level = level - self.fixed[subject] - frailty
        on_clock = np.zeros(len(start)) if resets else start
        if self.varying is None:
            if resets:
                return baseline.time_at(level)
            reached = np.logaddexp(np.log(baseline.cumulative(on_clock)), level)
        else:
            at_begins = baseline.cumulative(on_clock[:, None] + np.maximum(self.begins - start[:, None], 0.0))
            ratio = np.exp(self.varying[subject])
            gathered = np.cumsum(np.diff(at_begins) * ratio[:, :-1], axis=1)
            period = np.arange(len(start)), (gathered < np.exp(level)[:, None]).sum(axis=1)
            rest = np.exp(level) - np.hstack([np.zeros((len(start), 1)), gathered])[period]
            reached = np.log(at_begins[period] + rest / ratio[period])
        return np.maximum(baseline.time_at(reached) - on_clock, np.spacing(on_clock))


class Paths(NamedTuple):
    names: list[str]
    #: Subjects by columns.
    at_entry: Floats
    #: When each period begins, in time since entry.
    begins: Floats
    #: Subjects by periods, for each column that is drawn anew.
    varying: dict[int, Floats]

    @classmethod
    def drawn(cls, design: Design, at_entry: Floats, rng: np.random.Generator) -> Self:
        grids = {
            every: np.arange(0.0, design.longest_follow_up, every) for every in design.covariates.varying
        }
        begins = np.unique(np.concatenate([[0.0], *grids.values()]))
        begins = begins[np.diff(begins, prepend=-1.0) > _SAME_TIME * begins]
        varying: dict[int, Floats] = {}
        for every, places in design.covariates.varying.items():
            shape = len(at_entry), len(grids[every]), len(places)
            values = design.covariates.draw_only(places, shape[0] * shape[1], rng).reshape(shape)
            values[:, 0] = at_entry[:, places]
            varying |= dict(
                zip(places, values[:, _period(grids[every], begins)].transpose(2, 0, 1), strict=True)
            )
        return cls(design.names, at_entry, begins, varying)

    def predictor(self, effects: dict[str, float]) -> LinearPredictor:
        count = max((place + 1 for place, name in enumerate(self.names) if name in effects), default=0)
        slopes = np.array([effects.get(name, 0.0) for name in self.names[:count]])
        moving = [place for place in self.varying if place < count and slopes[place]]
        varying = (
            np.sum([slopes[place] * self.varying[place] for place in moving], axis=0) if moving else None
        )
        slopes[moving] = 0.0
        return LinearPredictor(
            effects.get("Intercept", 0.0) + self.at_entry[:, :count] @ slopes, varying, self.begins
        )

    def pieces(self, start: Floats, stop: Floats) -> tuple[Ints, Ints, Floats, Floats]:
        """Cuts gaps where a period begins. Returns each piece's gap, period, start and stop."""
        first = _period(self.begins, start)
        counts = np.maximum(np.searchsorted(self.begins, stop * (1 - _SAME_TIME)) - first, 1)
        gap = np.repeat(np.arange(len(start)), counts)
        number = np.arange(len(gap)) - (np.cumsum(counts) - counts)[gap]
        period = first[gap] + number
        begin = np.where(number == 0, start[gap], self.begins[period])
        return gap, period, begin, np.where(number + 1 == counts[gap], stop[gap], np.roll(begin, -1))

    def values(self, subject: Ints, period: Ints) -> Floats:
        """Returns columns by rows."""
        values = self.at_entry.T.take(subject, axis=1)
        for place, path in self.varying.items():
            values[place] = path[subject, period]
        return values
