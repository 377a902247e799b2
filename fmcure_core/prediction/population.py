"""The fitted subjects, each taken at its first gap, as they stand for the population that they came from."""

from bisect import bisect_left
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from fmcure_core.data.sample import Sample
from fmcure_core.formula.encoding import Encoded
from fmcure_core.numerics.arrays import Floats, Ints
from fmcure_core.numerics.record import designs_at
from fmcure_core.prediction.predictor import Predictor, Profiles
from fmcure_core.prediction.probabilities import HALF, Sloped, sloped_survival, survival

_LEAST_SURVIVAL = 1e-12
# Reweighting must leave this share of the effective number of subjects.
_LEAST_EFFECTIVE = 0.25
# The share of the uncured that may be event-free past their stratum's last event, at the median.
_IN_THE_TAIL = 0.02


@dataclass(frozen=True, eq=False)
class Population:
    predictor: Predictor
    rows: Profiles
    weight: Floats
    #: How many subjects each row is.
    copies: Floats
    entry: Floats | None
    cluster: Ints | None = None

    @classmethod
    def of(cls, sample: Sample, predictor: Predictor) -> Self:
        gaps = sample.first_gaps
        record, rows = sample.record.take(gaps)
        firsts = record.first_rows(len(gaps))
        offset = None if record.offset is None else record.offset[firsts]
        profiles = predictor.profiles(
            Encoded(designs_at(sample.designs, gaps, rows[firsts]), offset, record.stratum)
        )
        return cls(
            predictor,
            profiles,
            record.weights(len(gaps)),
            record.copies(len(gaps)),
            record.entry,
            record.cluster,
        )

    def under(self, other: Predictor) -> "Population":
        return replace(self, predictor=other, rows=other.moved(self.rows, self.predictor))

    @cached_property
    def at_entry(self) -> Sloped:
        """The chance of being event-free at entry."""
        assert self.entry is not None
        rows, predictor = self.rows, self.predictor
        at = sloped_survival(rows.log_odds, predictor.own_hazard(rows, self.entry), predictor.frailty, False)
        return Sloped(*(each[:, 0] for each in at._replace(value=np.maximum(at.value, _LEAST_SURVIVAL))))

    @cached_property
    def _reweighted(self) -> Floats | None:
        """A late entrant stands for those like it who could not enter, unless a few would outweigh the rest.

        Without cure they always can, as the chance of being event-free at entry has no floor.
        """
        if self.entry is None or not self.predictor.has_cure:
            return None
        plain, factor = self.weight / self.weight.sum(), 1.0 / self.at_entry.value
        factor /= plain @ factor
        return plain * factor if plain @ factor**2 < 1.0 / _LEAST_EFFECTIVE else None

    @property
    def is_reweighted(self) -> bool:
        return self._reweighted is not None

    @property
    def share(self) -> Floats:
        return self.weight / self.weight.sum() if self._reweighted is None else self._reweighted

    @cached_property
    def cure(self) -> Sloped:
        return self.predictor.cure(self.rows)

    @property
    def cure_fraction(self) -> float:
        return float(self.share @ self.cure.value)

    @property
    def covariates_error(self) -> float:
        """Of the cure fraction."""
        return float(self.sampling_error((self.cure.value - self.cure_fraction)[:, None])[0])

    def sampling_error(self, influence: Floats) -> Floats:
        """Returns the error that means owe to the sample of covariates.

        `influence` has a column for each mean.
        """
        if self.cluster is None:
            return np.sqrt((self.share**2 / self.copies) @ influence**2)
        return np.array(
            [np.linalg.norm(np.bincount(self.cluster, self.share * each)) for each in influence.T]
        )

    @property
    def median_time(self) -> float | None:
        """Of the uncured. The tail is an assumption, so no median is read from it."""
        rows, predictor, share = self.rows, self.predictor, self.share * self.cure.complement
        times = np.unique(np.concatenate([predictor.curves[each].steps for each in np.unique(rows.stratum)]))

        def left(place: int) -> Floats:
            return predictor.survival(rows, times[[place]], of_uncured=True)[:, 0]

        share /= share.sum()
        place = bisect_left(range(len(times)), True, key=lambda each: bool(share @ left(each) <= HALF))
        if place == len(times):
            return None
        lasts = np.array([curve.times.max(initial=0.0) for curve in predictor.curves])[rows.stratum]
        # Each stratum's survival at its own last event, as the tail may have taken any of it.
        unknown = survival(rows.log_odds, predictor.own_hazard(rows, lasts), predictor.frailty, True)[:, 0]
        is_known = (share * unknown) @ (lasts < times[place]) <= _IN_THE_TAIL
        return float(times[place]) if is_known else None
