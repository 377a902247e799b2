"""What a fit and a loaded file both offer: predictions for new rows, and their score."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fmcure_core.arguments import require_choice, require_number, setting
from fmcure_core.cautions import Caution, warn
from fmcure_core.data.lives import have_died
from fmcure_core.data.placing import read_history
from fmcure_core.formula.encoding import Encoded
from fmcure_core.inference.intervals import Intervals
from fmcure_core.io.columns import name_rows
from fmcure_core.io.frames import as_frame
from fmcure_core.numerics.arrays import Floats
from fmcure_core.prediction.events import ROUGH, expected_events
from fmcure_core.prediction.next_gap import next_gap
from fmcure_core.prediction.predictor import Predictor
from fmcure_core.prediction.scores import score

_MOST_PREDICTIONS = 100_000_000
_LIMITS = ("estimate", "lower", "upper")


class Predictions:
    @property
    def _predictor(self) -> Predictor:
        raise NotImplementedError

    def _intervals(self) -> Intervals:
        """Raises ValueError, naming the remedy, if the result has no intervals to be trusted."""
        raise NotImplementedError

    def predict_cure(
        self,
        rows: Any,
        frailty: str = "zero",
        interval: bool = False,
        level: float = 0.95,
        event_free: float = 0.0,
    ) -> Any:
        """Predicts each row's chance of being cured.

        Args:
            rows: A table with the covariates of incidence.
            frailty: "zero" for a subject whose frailty is 0, or "average" for the mean over frailties.
            interval: Whether to add limits. They need a marginal fit or a bootstrap.
            level: Of those.
            event_free: Given that a first gap has lasted this long. The rows then need all the covariates.

        Returns:
            A Series; with `interval`, a table of estimate, lower and upper.

        Example:
            >>> fit.predict_cure(patients).round(2).tolist()
            [0.19, 0.56]
        """
        averaged, predictor, rows = _is_averaged(frailty), self._predictor, as_frame(rows, "The new rows")
        require_outcome(predictor, "cure")
        require_number("event_free", event_free, 0, 1e300)
        if event_free:
            return self._cure_given_no_event(rows, averaged, interval, level, event_free)
        profiles = predictor.profiles(
            Encoded({"incidence": predictor.encoding.slopes(rows, "incidence")}, None, None)
        )
        if not interval:
            return pd.Series(
                predictor.cure(profiles, averaged).value, index=rows.index, name="cure_probability"
            )
        limits = self._intervals().at_level(level).of_cure(predictor, profiles, averaged)
        return pd.DataFrame(dict(zip(_LIMITS, limits, strict=True)), index=rows.index)

    def _cure_given_no_event(
        self, rows: pd.DataFrame, averaged: bool, interval: bool, level: float, time: float
    ) -> Any:
        predictor = self._predictor
        profiles = predictor.profiles_of(rows)

        def cure(other: Predictor) -> Floats:
            own = other.moved(profiles, predictor)
            lasting = other.survival(own, np.array([time]), averaged)[:, 0]
            return np.minimum(other.cure(own, averaged).value / lasting, 1.0)

        estimate = cure(predictor)
        if not interval:
            return pd.Series(estimate, index=rows.index, name="cure_probability")
        _, *ends = self._intervals().at_level(level).of_statistic(predictor, estimate, cure, (0.0, 1.0))
        return pd.DataFrame(dict(zip(_LIMITS, (estimate, *ends), strict=True)), index=rows.index)

    def predict_survival(
        self,
        rows: Any,
        times: ArrayLike,
        of: str = "population",
        frailty: str = "zero",
        interval: bool = False,
        event_free: float = 0.0,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Predicts the chance that a first gap outlasts each time.

        With `background`, it is relative survival.

        Args:
            rows: A table with the model's covariates.
            times: In the unit of the fit.
            of: "population", which includes the cured, or "uncured"; or "death", for the chance of being
                alive.
            frailty: "zero" for a subject whose frailty is 0, or "average" for the mean over frailties.
            event_free: Given that the gap has lasted this long. Times still count from its start.
            interval: Whether to add limits. They need a marginal fit or a bootstrap.
            level: Of those.

        Returns:
            Rows by times; with `interval`, a row for each row and time: row, time, estimate, lower, upper.

        Example:
            >>> fit.predict_survival(patients, [12, 24]).round(2).to_numpy().tolist()
            [[0.57, 0.43], [0.74, 0.66]]
        """
        require_choice("of", of, ("population", "uncured", "death"))
        require_number("event_free", event_free, 0, 1e300)
        require_outcome(predictor := self._predictor, of)
        averaged, (rows, at) = _is_averaged(frailty), _read(rows, times, interval)
        profiles = predictor.profiles_of(rows)

        def survival(other: Predictor) -> Floats:
            own, asked = other.moved(profiles, predictor), np.r_[event_free, np.maximum(at, event_free)]
            values = (
                other.alive(own, asked, averaged)
                if of == "death"
                else other.survival(own, asked, averaged, of == "uncured")
            )
            with np.errstate(invalid="ignore"):
                return values[:, 1:] / values[:, :1] if event_free else values[:, 1:]

        if not interval:
            return _wide(rows.index, at, survival(predictor))
        intervals = self._intervals().at_level(level)
        if of != "death" and not event_free:
            return _long(
                rows.index, at, intervals.of_survival(predictor, profiles, at, averaged, of == "uncured")
            )
        estimate = survival(predictor)
        return _long(
            rows.index, at, (estimate, *intervals.of_statistic(predictor, estimate, survival, (0.0, 1.0))[1:])
        )

    def predict_events(
        self,
        rows: Any,
        times: ArrayLike,
        frailty: str = "average",
        interval: bool = False,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Predicts the number of events by each time since entry. The cured and the dead have no more.

        Args:
            rows: A table with the model's covariates, which are taken to stay as they are.
            times: In the unit of the fit.
            frailty: "average" for the mean over frailties, or "zero" for a subject whose frailty is 0.
            interval: Whether to add limits. They need a marginal fit or a bootstrap.
            level: Of those.

        Returns:
            Rows by times; with `interval`, a row for each row and time: row, time, estimate, lower, upper.

        Example:
            >>> fit.predict_events(patients, [12, 24]).round(1).to_numpy().tolist()
            [[0.7, 1.2], [0.4, 0.6]]
        """
        averaged, predictor, (rows, at) = _is_averaged(frailty), self._predictor, _read(rows, times, interval)
        require_outcome(predictor, "events")
        profiles = predictor.profiles_of(rows)
        estimate = expected_events(predictor, profiles, at, averaged)
        if not interval:
            return _wide(rows.index, at, estimate)

        def roughly(other: Predictor) -> Floats:
            return expected_events(other, other.moved(profiles, predictor), at, averaged, 2 * ROUGH)

        _, *limits = (
            self._intervals().at_level(level).of_statistic(predictor, estimate, roughly, (0.0, np.inf))
        )
        return _long(rows.index, at, (estimate, *limits))

    def predict_next(self, history: Any, times: ArrayLike = ()) -> pd.DataFrame:
        """Predicts what comes next for each subject, from its own rows so far.

        After an event, it is of the gap that then begins. After a censored row, it is of the gap that goes
        on. The covariates stay as in the last row.

        Args:
            history: A table like the fitted one. A subject who has died gets NaN.
            times: Further times, from the end of each subject's last row.

        Returns:
            A row for each subject: its chance of being cured, as "cure", and of no event in each further
            time.

        Example:
            >>> fit.predict_next(bladder[bladder["id"].isin([5, 15])], [12]).round(2).to_numpy().tolist()
            [[0.04, 0.61], [0.07, 0.3]]
        """
        predictor, (frame, at) = self._predictor, _read(history, times, False)
        if predictor.roles.background is not None:
            raise ValueError(
                "predict_next is for recurrences, and a model with background has one event a subject."
            )
        roles = replace(predictor.roles, weights=None, weight_kind="auto", cluster=None)
        rows = read_history(frame, roles, predictor.encoding.columns, needs_events=False)
        if not len(rows.position):
            raise ValueError(
                "No row of the history has any follow-up. For a new subject, use predict_cure and "
                'predict_survival with frailty="average".'
            )
        warn(*rows.cautions)
        values = next_gap(predictor, rows, predictor.profiles_of(frame.iloc[rows.position]), at)
        if roles.death is not None:
            values[have_died(rows, frame, roles)] = np.nan
        return pd.DataFrame(values.round(15), rows.labels.rename(roles.subject), ["cure", *at.tolist()])

    def predict_median(self, rows: Any, of: str = "uncured", frailty: str = "zero") -> pd.Series:
        """Predicts the first time at which each row's survival is a half or less.

        Args:
            rows: A table with the model's covariates.
            of: "uncured", or "population", which includes the cured.
            frailty: "zero" for a subject whose frailty is 0, or "average" for the mean over frailties.

        Returns:
            The times. One that is not reached by the last event is NaN, with a warning.

        Example:
            >>> fit.predict_median(patients).tolist()
            [12.0, 9.0]
        """
        rows, predictor = as_frame(rows, "The new rows"), self._predictor
        medians = predictor.median_times(
            predictor.profiles_of(rows), _is_averaged(frailty), _is_of_uncured(of)
        )
        if (short := np.isnan(medians)).any():
            where = name_rows(rows.index, short)
            warn(
                Caution(
                    "not-estimable",
                    f"The median is not reached by the last event in {where}, and is NaN there.",
                )
            )
        return pd.Series(medians, index=rows.index, name="median_time")

    def score(self, frame: Any, horizon: float | None = None) -> pd.Series:
        """Measures how well the model predicts new gaps.

        Args:
            frame: A table like the fitted one, with outcomes.
            horizon: Whoever is event-free past it counts as cured. By default it is the time by which 95% of
                the fitted events had happened.

        Returns:
            The cure-weighted `concordance`, the `brier` score at the horizon, and the `auc` for cure.

        Example:
            >>> fit.score(bladder).round(2).to_dict()
            {'concordance': 0.56, 'brier': 0.2, 'auc': 0.7}
        """
        return score(self._predictor, as_frame(frame), horizon)


def require_outcome(predictor: Predictor, outcome: str) -> None:
    if outcome == "cure" and not predictor.has_cure:
        raise ValueError(
            f"This model has no cure ({setting('incidence', None)}), so there is no cure probability."
        )
    if outcome == "events" and (predictor.roles.subject is None or predictor.roles.background is not None):
        raise ValueError(
            "Expected events are for recurrences, and this model has one event a subject. "
            "Predict survival: the chance of the event is 1 minus that."
        )
    if outcome == "death" and not predictor.has_death:
        raise ValueError("This model has no death, so there is no survival from it. Fit it with death.")


def _read(rows: Any, times: ArrayLike, interval: bool) -> tuple[pd.DataFrame, Floats]:
    at, frame = read_prediction_times(times), as_frame(rows, "The new rows")
    if len(frame) * len(at) > (limit := _MOST_PREDICTIONS // (10 if interval else 1)):
        raise ValueError(f"Rows times times is past the limit of {limit:,}. Predict in parts.")
    return frame, at


def _wide(index: pd.Index, times: Floats, values: Floats) -> pd.DataFrame:
    return pd.DataFrame(values, index=index, columns=pd.Index(times, name="time"))


def _long(index: pd.Index, times: Floats, limits: Sequence[Floats]) -> pd.DataFrame:
    labels = {"row": list(index.repeat(len(times))), "time": np.tile(times, len(index))}
    return pd.DataFrame(labels | dict(zip(_LIMITS, map(np.ravel, limits), strict=True)))


def _is_averaged(frailty: str) -> bool:
    require_choice("frailty", frailty, ("zero", "average"))
    return frailty == "average"


def _is_of_uncured(of: str) -> bool:
    require_choice("of", of, ("population", "uncured"))
    return of == "uncured"


def read_prediction_times(times: ArrayLike) -> Floats:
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
