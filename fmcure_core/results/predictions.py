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
from fmcure_core.results.intervals import Intervals
from fmcure_core.results.predictor import Predictor, Profiles
from fmcure_core.results.scores import score

_MOST_PREDICTIONS = 100_000_000
_LIMITS = ("estimate", "lower", "upper")


class Predictions:
    @property
    def _predictor(self) -> Predictor:
        raise NotImplementedError

    def _uncertainty(self) -> Intervals:
        """Raises ValueError, naming the remedy, if the result has no intervals to be trusted."""
        raise NotImplementedError

    def predict_cure(self, rows: Any, frailty: str = "zero", interval: bool = False) -> Any:
        """The chance of being cured, at u = 0 or, with frailty="average", averaged over the frailty.

        A Series; with `interval`, a table of estimate, lower and upper (95%).
        """
        averaged, predictor, rows = _is_averaged(frailty), self._predictor, as_frame(rows, "The new rows")
        if not predictor.has_cure:
            raise ValueError("This model has no cure (incidence=None), so there is no cure probability.")
        design, _ = predictor.incidence(predictor.encoding.slopes(rows, "incidence"), len(rows))
        if not interval:
            return pd.Series(
                predictor.cure(design, averaged).value, index=rows.index, name="cure_probability"
            )
        limits = self._uncertainty().of_cure(predictor, design, averaged)
        return pd.DataFrame(dict(zip(_LIMITS, limits, strict=True)), index=rows.index)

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
        averaged, at, rows = _is_averaged(frailty), _times(times), as_frame(rows, "The new rows")
        if len(rows) * len(at) > (limit := _MOST_PREDICTIONS // (10 if interval else 1)):
            raise ValueError(f"Rows times times is past the limit of {limit:,}. Predict in parts.")
        profiles = (predictor := self._predictor).profiles(rows)
        if not interval:
            values = predictor.survival(profiles, at, predictor.variance * averaged, of == "uncured")
            return pd.DataFrame(values, index=rows.index, columns=pd.Index(at, name="time"))
        limits = self._uncertainty().of_survival(predictor, profiles, at, averaged, of == "uncured")
        labels = {"row": list(rows.index.repeat(len(at))), "time": np.tile(at, len(rows))}
        return pd.DataFrame(labels | dict(zip(_LIMITS, map(np.ravel, limits), strict=True)))

    def predict_median(self, rows: Any, of: str = "uncured", frailty: str = "zero") -> pd.Series:
        """The first time at which survival is a half or less. It is NaN, with a warning, if not reached."""
        require_choice("of", of, ("population", "uncured"))
        rows, predictor = as_frame(rows, "The new rows"), self._predictor
        variance = predictor.variance * _is_averaged(frailty)
        medians = median_times(predictor, predictor.profiles(rows), variance, of == "uncured")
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


def _is_averaged(frailty: str) -> bool:
    require_choice("frailty", frailty, ("zero", "average"))
    return frailty == "average"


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
