"""All that predictions need: a small frozen value that holds no patient's row."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from fmcure_core.data.history import Roles
from fmcure_core.data.sample import Scaling
from fmcure_core.formula.encoding import Encoded, Encoding
from fmcure_core.numerics.arrays import Floats, Ints, bounded_exp
from fmcure_core.numerics.baselines.base import Curve, hazard_at
from fmcure_core.numerics.frailties.base import NO_FRAILTY, FrailtyModel
from fmcure_core.prediction.probabilities import HALF, Sloped, cure_probability, on_death, survival


class Profiles(NamedTuple):
    """Rows as the model sees them, by submodel. The designs are centred and scaled."""

    designs: dict[str, Floats]
    linear: dict[str, Floats]
    stratum: Ints

    @property
    def log_odds(self) -> Floats:
        """Infinite when there is no cure."""
        return self.linear.get("incidence", np.full(len(self.stratum), np.inf))

    def hazard(self, baseline: Floats) -> Floats:
        """Returns rows by times: the cumulative hazard at u = 0, given the baseline's."""
        return bounded_exp(self.linear["latency"])[:, None] * baseline

    def take(self, rows: Ints | slice) -> "Profiles":
        designs, linear = (
            {name: each[rows] for name, each in part.items()} for part in (self.designs, self.linear)
        )
        return Profiles(designs, linear, self.stratum[rows])


@dataclass(frozen=True, eq=False)
class Predictor:
    roles: Roles
    encoding: Encoding
    scaling: Scaling
    #: On the centred and scaled covariates.
    coefficients: Floats
    frailty: FrailtyModel
    #: Each stratum's, and then that of death.
    curves: tuple[Curve, ...]
    #: Whether the likelihood was that of rounded times, with at most one event in each period.
    has_exact_ties: bool = False

    @property
    def has_death(self) -> bool:
        return "death" in self.encoding.designs

    @property
    def has_jumps(self) -> bool:
        return self.curves[0].has_jumps

    @property
    def strata(self) -> tuple[Curve, ...]:
        return self.curves[:-1] if self.has_death else self.curves

    def death_hazard(self, rows: Profiles, times: Floats) -> Floats:
        """Returns rows by times since entry: the cumulative hazard of death at u = 0."""
        if not self.has_death:
            return np.zeros((len(rows.stratum), len(times)))
        return bounded_exp(rows.linear["death"])[:, None] * self.curves[-1].hazard(times)

    def alive(self, rows: Profiles, times: Floats, averaged: bool = True) -> Floats:
        hazard, frailty = self.death_hazard(rows, times), self.frailty_if(averaged)
        return np.sum(
            [node.weight * np.exp(-hazard * on_death(node.u, frailty)) for node in frailty.grid()], axis=0
        )

    @property
    def has_cure(self) -> bool:
        return "incidence" in self.encoding.designs

    def frailty_if(self, averaged: bool) -> FrailtyModel:
        """Returns the frailty to average over: the fitted one, or none for predictions at u = 0."""
        return self.frailty if averaged else NO_FRAILTY

    def profiles(self, encoded: Encoded) -> Profiles:
        designs = {name: self.scaling.scaled(name, slopes) for name, slopes in encoded.designs.items()}
        linear = {
            name: design @ self.coefficients[self.scaling.blocks[name]] for name, design in designs.items()
        }
        if encoded.offset is not None:
            linear["latency"] += encoded.offset
        stratum = (
            np.zeros(len(next(iter(linear.values()))), dtype=np.intp)
            if encoded.stratum is None
            else encoded.stratum
        )
        return Profiles(designs, linear, stratum)

    def profiles_of(self, rows: pd.DataFrame) -> Profiles:
        return self.profiles(self.encoding.encode(rows))

    def moved(self, rows: Profiles, fitted: "Predictor") -> Profiles:
        """Returns another predictor's profiles under these coefficients."""
        change, blocks = self.coefficients - fitted.coefficients, self.scaling.blocks
        return rows._replace(
            linear={
                name: rows.linear[name] + each @ change[blocks[name]] for name, each in rows.designs.items()
            }
        )

    def hazard(self, rows: Profiles, times: Floats) -> Floats:
        """Returns rows by times: the cumulative hazard of the uncured at u = 0."""
        baselines = np.array([curve.hazard(times) for curve in self.strata])
        return rows.hazard(baselines if len(baselines) == 1 else baselines[rows.stratum])

    def own_hazard(self, rows: Profiles, times: Floats) -> Floats:
        """Returns the same as one column, at a time for each row."""
        return rows.hazard(hazard_at(self.curves, rows.stratum, times)[:, None])

    def cure(self, rows: Profiles, averaged: bool = True) -> Sloped:
        return cure_probability(rows.log_odds, self.frailty_if(averaged))

    def survival(
        self, rows: Profiles, times: Floats, averaged: bool = True, of_uncured: bool = False
    ) -> Floats:
        return survival(rows.log_odds, self.hazard(rows, times), self.frailty_if(averaged), of_uncured)

    def median_times(self, rows: Profiles, averaged: bool, of_uncured: bool) -> Floats:
        """Bisects each row's event times. The tail is an assumption, so no median is read from it."""
        steps, frailty = [curve.steps for curve in self.strata], self.frailty_if(averaged)
        sizes, times = np.array(list(map(len, steps))), np.concatenate([np.r_[own, np.nan] for own in steps])
        hazard = np.concatenate([np.r_[curve.hazard(curve.steps), np.inf] for curve in self.strata])
        high = (np.cumsum(sizes + 1) - 1)[rows.stratum]
        low = high - sizes[rows.stratum]
        while (low < high).any():
            middle = (low + high) // 2
            is_later = (
                survival(rows.log_odds, rows.hazard(hazard[middle, None]), frailty, of_uncured)[:, 0] > HALF
            )
            low = np.where(is_later, np.minimum(middle + 1, high), low)
            high = np.where(is_later, high, middle)
        return times[low]
