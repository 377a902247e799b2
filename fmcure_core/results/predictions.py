"""What a fit and a loaded file both offer: predictions for new rows, and their score."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fmcure_core.checks import require_choice
from fmcure_core.data.columns import DataWarning, name_rows
from fmcure_core.data.frames import as_frame
from fmcure_core.numerics.arrays import Floats
from fmcure_core.results import curves
from fmcure_core.results.draws import Draws
from fmcure_core.results.predictor import Predictor, Profiles, cure_loadings, logit_interval
from fmcure_core.results.scores import score
from fmcure_core.results.uncertainty import Uncertainty

_MOST_PREDICTIONS = 100_000_000


class Predictions:
    @property
    def _predictor(self) -> Predictor:
        raise NotImplementedError

    def _uncertainty(self) -> Uncertainty | Draws:
        """Raises ValueError, naming the remedy, if the result has no intervals to be trusted."""
        raise NotImplementedError

    def _variance_for(self, frailty: str) -> float:
        require_choice("frailty", frailty, ("zero", "average"))
        return self._predictor.variance if frailty == "average" else 0.0

    def predict_cure(self, rows: Any, frailty: str = "zero", interval: bool = False) -> Any:
        """The chance of being cured, at u = 0 or, with frailty="average", averaged over the frailty.

        A Series; with `interval`, a table of estimate, lower and upper (95%).
        """
        variance, predictor, rows = (
            self._variance_for(frailty),
            self._predictor,
            as_frame(rows, "The new rows"),
        )
        if not predictor.has_cure:
            raise ValueError("This model has no cure (incidence=None), so there is no cure probability.")
        design, log_odds = predictor.incidence(predictor.encoding.slopes(rows, "incidence"), len(rows))
        at = curves.cure_probability(log_odds, variance)
        if not interval:
            return pd.Series(at.value, index=rows.index, name="cure_probability")

        def under(other: Predictor) -> Floats:
            log_odds = design @ other.coefficients[: design.shape[1]]
            return curves.cure_probability(log_odds, other.variance * (frailty == "average")).value

        if isinstance(spread := self._uncertainty(), Draws):
            _, lower, upper = spread.interval(predictor, under)
        else:
            error = np.linalg.norm(cure_loadings(at, design, spread), axis=1)
            lower, upper = logit_interval(at.value, at.complement, error)
        return pd.DataFrame({"estimate": at.value, "lower": lower, "upper": upper}, index=rows.index)

    def predict_survival(
        self,
        rows: Any,
        times: ArrayLike,
        of: str = "population",
        frailty: str = "zero",
        interval: bool = False,
    ) -> pd.DataFrame:
        """The chance that a gap outlasts each time, for the "population" or the "uncured": rows by times.

        With `interval`, a row for each row and time: row, time, estimate, lower and upper (95%).
        """
        require_choice("of", of, ("population", "uncured"))
        variance, at, rows = self._variance_for(frailty), _times(times), as_frame(rows, "The new rows")
        if len(rows) * len(at) > (limit := _MOST_PREDICTIONS // (10 if interval else 1)):
            raise ValueError(f"Rows times times is past the limit of {limit:,}. Predict in parts.")
        profiles = (predictor := self._predictor).profiles(rows)

        def under(other: Predictor) -> Floats:
            own = other.variance * (frailty == "average")
            return other.survival(other.moved(profiles, predictor), at, own, of == "uncured")

        if not interval:
            return pd.DataFrame(under(predictor), index=rows.index, columns=pd.Index(at, name="time"))
        if isinstance(spread := self._uncertainty(), Draws):
            values = spread.interval(predictor, under)
        else:
            values = predictor.survival_interval(profiles, at, variance, of == "uncured", spread)
        labels = {"row": list(rows.index.repeat(len(at))), "time": np.tile(at, len(rows))}
        return pd.DataFrame(
            labels | dict(zip(("estimate", "lower", "upper"), map(np.ravel, values), strict=True))
        )

    def predict_median(self, rows: Any, of: str = "uncured", frailty: str = "zero") -> pd.Series:
        """The first time at which survival is a half or less. It is NaN, with a warning, if not reached."""
        require_choice("of", of, ("population", "uncured"))
        rows = as_frame(rows, "The new rows")
        medians = median_times(
            self._predictor, self._predictor.profiles(rows), self._variance_for(frailty), of == "uncured"
        )
        if (short := np.isnan(medians)).any():
            message = (
                f"The median is not reached by the last event in {name_rows(rows.index, short)}, and is NaN "
                "there."
            )
            warnings.warn(message, DataWarning, stacklevel=2)
        return pd.Series(medians, index=rows.index, name="median_time")

    def score(self, frame: Any, horizon: float | None = None) -> pd.Series:
        """Cure-weighted concordance, the Brier score at `horizon`, and the AUC for cure, on new gaps.

        Whoever is event-free past `horizon` counts as cured. By default it is the time by which 95% of the
        fitted events had happened.
        """
        return score(self._predictor, as_frame(frame), horizon)


def _times(times: ArrayLike) -> Floats:
    fault = "times must be a list of finite numbers, none of them negative, in the unit of the fit."
    try:
        if np.asarray(times).dtype.kind in "mM":
            raise ValueError(fault)
        at = np.atleast_1d(np.asarray(times, dtype=float))
    except (TypeError, ValueError):
        raise ValueError(fault) from None
    if at.ndim > 1 or not (np.isfinite(at) & (at >= 0)).all():
        raise ValueError(fault)
    return at


def median_times(predictor: Predictor, rows: Profiles, variance: float, of_uncured: bool) -> Floats:
    """By bisection over each row's event times. The tail is an assumption, so no median is read from it."""
    sizes = np.array([len(curve.times) for curve in predictor.curves])
    times = np.concatenate([np.r_[curve.times, np.nan] for curve in predictor.curves])
    hazard = np.concatenate([np.r_[curve.jumps.cumsum(), np.inf] for curve in predictor.curves])
    high = (np.cumsum(sizes + 1) - 1)[rows.stratum]
    low = high - sizes[rows.stratum]
    while (low < high).any():
        middle = (low + high) // 2
        left = curves.survival(rows.log_odds, rows.log_hazard, hazard[middle, None], variance, of_uncured)[
            :, 0
        ]
        low, high = (
            np.where(left > curves.HALF, np.minimum(middle + 1, high), low),
            np.where(left > curves.HALF, high, middle),
        )
    return times[low]
