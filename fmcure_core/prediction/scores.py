"""How well a model predicts new gaps, from the covariates of each one's first row."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fmcure_core.arguments import require_number
from fmcure_core.cautions import Caution, warn
from fmcure_core.data.placing import read_history
from fmcure_core.numerics.arrays import Bools, Floats, Ints
from fmcure_core.numerics.baselines.base import SAME_TIME
from fmcure_core.prediction.predictor import Predictor


def score(predictor: Predictor, frame: pd.DataFrame, horizon: float | None) -> pd.Series:
    if predictor.roles.background is not None:
        raise ValueError(
            "score needs all the events, and with background the model predicts only the excess ones."
        )
    if horizon is None:
        times, counts = (
            np.concatenate([getattr(c, name) for c in predictor.strata]) for name in ("times", "counts")
        )
        horizon = float(np.quantile(times, 0.95, weights=counts, method="inverted_cdf"))
    require_number("horizon", horizon, 1e-300, 1e300)
    roles = (
        predictor.roles
        if predictor.roles.weights in frame.columns
        else replace(predictor.roles, weights=None)
    )
    roles = replace(roles, cluster=None, death=None)
    history = read_history(frame, roles, predictor.encoding.columns)
    if history.elapsed_before is not None:
        # Later gaps have no cure, or another part of the baseline, so only first gaps are alike.
        history = history.only((history.elapsed_before == history.begin)[history.gap_firsts])
    warn(*history.cautions)
    history = history.joined(history.continues)
    if (late := history.begin > 0).any():
        raise ValueError(
            f"score cannot allow for delayed entry ({history.name(late)}). Leave those rows out."
        )
    time = np.where(np.abs(history.end / horizon - 1.0) <= SAME_TIME, horizon, history.end)
    event = history.event
    weight = np.ones(len(time)) if history.weight is None else history.weight
    rows = predictor.profiles_of(frame.iloc[history.position])

    past = (time > horizon) | ((time == horizon) & ~event)
    cure = predictor.cure(rows)
    # Asano and Hirakawa (2017): a pair counts by the chance that its later member is not cured.
    uncured = np.where(event, 1.0, np.where(past, 0.0, cure.complement)) if predictor.has_cure else 1.0
    strata = (rows.stratum == number for number in np.unique(rows.stratum))
    pairs = np.sum(
        [
            _ordered_pairs(time[s], event[s], rows.linear["latency"][s], weight[s], (weight * uncured)[s])
            for s in strata
        ],
        axis=0,
    )

    # Graf et al. (1999): whoever's outcome is known stands in for those censored before it could be.
    uncensored = _uncensored_before(time, event, weight, np.r_[time, horizon])
    known = weight * np.where(past, 1.0 / max(uncensored[-1], 1e-300), event / uncensored[:-1])
    predicted = predictor.survival(rows, np.array([horizon]))[:, 0]
    brier = known @ (past - predicted) ** 2 / weight.sum() if uncensored[-1] > 0 else np.nan

    cured, auc = ~event & past, np.full(2, np.nan)
    if predictor.has_cure:
        # An event after the horizon shows a gap to be uncured all the same.
        auc = _ordered_pairs(1.0 * cured, event, rows.log_odds, known, known * cured)
    with np.errstate(invalid="ignore"):
        scores = pd.Series(
            {"concordance": pairs[0] / pairs[1], "brier": brier, "auc": auc[0] / auc[1]}, name="score"
        )
    if np.isnan(brier) or auc[1] == 0:
        finding = f"No gap is followed event-free to the horizon {horizon:.4g}, so a score is NaN."
        warn(Caution("not-estimable", finding, "Give an earlier one."))
    return scores


def _uncensored_before(time: Floats, event: Bools, weight: Floats, at: Floats) -> Floats:
    """Kaplan-Meier's estimate that follow-up lasts at least so long. Events come before tied censorings."""
    distinct, which = np.unique(time, return_inverse=True)
    leaving, censored = np.bincount(which, weight), np.bincount(which, weight * ~event)
    exposed = leaving[::-1].cumsum()[::-1] - leaving + censored
    kept = np.cumprod(1.0 - censored / np.maximum(exposed, 1e-300))
    return np.r_[1.0, kept][np.searchsorted(distinct, at)]


def _ordered_pairs(time: Floats, event: Bools, risk: Floats, first: Floats, second: Floats) -> Floats:
    """Over pairs of an event and a gap that outlasts it: the weight in the right order, and in all."""
    stage = 2 * np.unique(time, return_inverse=True)[1] + ~event
    distinct, which = np.unique(risk, return_inverse=True)
    # A matrix product can give equal rows risks that differ in the last bits.
    rank = np.r_[0, (np.diff(distinct) > 1e-11).cumsum()][which]
    below, above = (_later_and_lower(stage, each, second) for each in (rank, rank.max() - rank))
    later = second.sum() - np.bincount(stage, second).cumsum()[stage]
    # Equal risks count a half.
    return (first * event) @ np.column_stack([(later + below - above) / 2.0, later])


def _later_and_lower(stage: Ints, rank: Ints, weight: Floats) -> Floats:
    """For each, the weight of those with a higher stage and a lower rank: a sort for each bit."""
    total, span = np.zeros(len(rank)), stage.max() + 1
    for bit in range(int(rank.max()).bit_length()):
        group, upper = rank >> (bit + 1), (rank >> bit) & 1 == 1
        key = group * span + stage
        order = np.argsort(key[~upper])
        keys, running = key[~upper][order], np.r_[0.0, weight[~upper][order].cumsum()]
        total[upper] += running[np.searchsorted(keys, (group[upper] + 1) * span)]
        total[upper] -= running[np.searchsorted(keys, key[upper], side="right")]
    return total
