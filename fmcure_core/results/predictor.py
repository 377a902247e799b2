"""All that predictions need: a small frozen value that holds no patient's row."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from fmcure_core.data.encoding import Encoding
from fmcure_core.data.history import Roles
from fmcure_core.data.sample import Scaling
from fmcure_core.numerics.arrays import Floats, Ints
from fmcure_core.results import curves
from fmcure_core.results.curves import Curve, Sloped


class Profiles(NamedTuple):
    """Rows as the model sees them. The designs are centred and scaled, and incidence has its intercept."""

    incidence: Floats
    latency: Floats
    #: Infinite when there is no cure.
    log_odds: Floats
    log_hazard: Floats
    stratum: Ints


@dataclass(frozen=True, eq=False)
class Predictor:
    roles: Roles
    encoding: Encoding
    scaling: Scaling
    #: On the centred and scaled covariates.
    coefficients: Floats
    variance: float
    curves: tuple[Curve, ...]

    @property
    def has_cure(self) -> bool:
        return self.scaling.n_incidence > 0

    def incidence(self, slopes: Floats | None, count: int) -> tuple[Floats, Floats]:
        """The design and the log odds."""
        if slopes is None:
            return np.empty((count, 0)), np.full(count, np.inf)
        own = slice(0, self.scaling.n_incidence)
        design = (np.column_stack([np.ones(count), slopes]) - self.scaling.centre[own]) / self.scaling.scale[
            own
        ]
        return design, design @ self.coefficients[own]

    def cure(self, design: Floats, averaged: bool) -> Sloped:
        return curves.cure_probability(
            design @ self.coefficients[: design.shape[1]], self.variance * averaged
        )

    def profiles(self, rows: pd.DataFrame) -> Profiles:
        return self.profiles_of(*self.encoding.encode(rows))

    def profiles_of(
        self, incidence: Floats | None, latency: Floats, offset: Floats | None, stratum: Ints | None
    ) -> Profiles:
        own = slice(self.scaling.n_incidence, None)
        design, log_odds = self.incidence(incidence, len(latency))
        latency = (latency - self.scaling.centre[own]) / self.scaling.scale[own]
        log_hazard = latency @ self.coefficients[own] + (0.0 if offset is None else offset)
        stratum = np.zeros(len(latency), dtype=np.intp) if stratum is None else stratum
        return Profiles(design, latency, log_odds, log_hazard, stratum)

    def moved(self, rows: Profiles, fitted: "Predictor") -> Profiles:
        """Another predictor's profiles, under these coefficients."""
        alpha, beta = np.split(self.coefficients - fitted.coefficients, [self.scaling.n_incidence])
        return rows._replace(
            log_odds=rows.log_odds + rows.incidence @ alpha, log_hazard=rows.log_hazard + rows.latency @ beta
        )

    def baseline(self, rows: Profiles, times: Floats) -> Floats:
        """Rows by times, or one row for all."""
        hazards = np.array([curve.hazard(times) for curve in self.curves])
        return hazards if len(hazards) == 1 else hazards[rows.stratum]

    def survival(self, rows: Profiles, times: Floats, variance: float, of_uncured: bool) -> Floats:
        return curves.survival(
            rows.log_odds, rows.log_hazard, self.baseline(rows, times), variance, of_uncured
        )
