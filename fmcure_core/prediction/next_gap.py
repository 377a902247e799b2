"""What a subject's own history says of its frailty, and so of what comes next."""

import numpy as np
from scipy.special import exprel, softmax

from fmcure_core.data.history import History
from fmcure_core.numerics.arrays import Floats, Ints, bounded_exp, totals
from fmcure_core.numerics.baselines.base import SAME_TIME, hazard_at
from fmcure_core.prediction.predictor import Predictor, Profiles
from fmcure_core.prediction.probabilities import given_u, on_death


def next_gap(predictor: Predictor, history: History, rows: Profiles, times: Floats) -> Floats:
    """Returns, for each subject, its chance of being cured and then of no event in each further time.

    After an event a new gap begins. After a censored row its gap goes on. `rows` are those of the history.
    """
    frailty, firsts = predictor.frailty, np.flatnonzero(~history.continues)
    gap, lasts = np.cumsum(~history.continues) - 1, np.r_[firsts[1:], len(history.end)] - 1
    subject, event = history.subject[firsts], history.event[lasts]
    _, u, prior = np.array(frailty.grid(narrowest=1.5 / np.sqrt(np.bincount(subject, event).max() + 2.0))).T

    is_first = np.ones(len(firsts), dtype=bool)
    # One who entered late is known to have had no event before.
    begin, end = np.where(history.continues, history.begin, 0.0), history.end
    if history.elapsed_before is not None and history.elapsed is not None:
        is_first = (history.elapsed_before == history.begin)[firsts]
        if predictor.roles.clock == "calendar":
            begin, end = (
                np.where(~history.continues & is_first[gap], 0.0, history.elapsed_before),
                history.elapsed,
            )
    can_be_cured = is_first | (predictor.roles.cure == "each")

    def baseline(at: Floats) -> Floats:
        return hazard_at(predictor.strata, rows.stratum, at)

    relative, before = bounded_exp(rows.linear["latency"]), end * (1.0 - 5 * SAME_TIME * history.event)
    # A gap with an event cannot have met an infinite hazard, whatever the fit's own gaps did.
    ceiling = np.array(
        [np.r_[0.0, h[np.isfinite(h)]].max() for h in (c.hazard(c.times) for c in predictor.strata)]
    )
    levels = [
        np.where(np.isinf(h), np.where((event | ~can_be_cured)[gap], ceiling[rows.stratum], 1e100), h)
        for h in map(baseline, (begin, before))
    ]
    survived = totals(gap, relative * (levels[1] - levels[0]), len(firsts))[:, None]
    jump = (relative * (np.minimum(baseline(end), 1e100) - levels[1]))[lasts, None] * np.exp(u)
    odds = bounded_exp(np.where(can_be_cured, rows.log_odds[firsts], np.inf))[:, None]
    given = given_u(odds, survived, u, frailty)
    with np.errstate(divide="ignore"):
        of_events = np.log(given.susceptible * exprel(-jump)) + u - given.hazard
        logs = np.where(event[:, None], of_events, np.log(given.cured + given.waiting))
    logs[is_last := np.diff(subject, append=-1) != 0] -= _death_hazard(predictor, history, rows) * on_death(
        u, frailty
    )

    weights, transition = (
        filtered(logs, subject, prior, frailty.transition(u))[is_last],
        frailty.transition(u),
    )
    row, is_new = lasts[is_last], event[is_last, None]
    weights = np.where(is_new, weights @ transition, weights)
    fresh = bounded_exp(rows.log_odds[row] if predictor.roles.cure == "each" else np.full(len(row), np.inf))[
        :, None
    ]
    now = given_u(
        np.where(is_new, fresh, odds[is_last]), np.where(is_new, 0.0, survived[is_last]), u, frailty
    )
    cured = now.cured / (now.cured + now.waiting)
    clock = np.where(is_new[:, 0] & (predictor.roles.clock == "gap"), 0.0, end[row])
    columns = [(weights * cured).sum(axis=1)]
    for time in times:
        so_far, then = (
            np.minimum(hazard_at(predictor.strata, rows.stratum[row], at), 1e100)
            for at in (clock, clock + time)
        )
        further = (relative[row] * (then - so_far))[:, None] * np.exp(u)
        columns.append((weights * (cured + (1.0 - cured) * np.exp(-further))).sum(axis=1))
    return np.column_stack(columns)


def _death_hazard(predictor: Predictor, history: History, rows: Profiles) -> Floats:
    """Returns, as a column, the hazard of death at u = 0 that each subject has outlived."""
    if not predictor.has_death or history.elapsed is None:
        return np.zeros((1, 1))
    levels = np.minimum(predictor.curves[-1].hazard(history.elapsed), 1e3)
    rises = levels - np.where(history.follows, np.roll(levels, 1), 0.0)
    return totals(history.subject, bounded_exp(rows.linear["death"]) * rises, len(history.labels))[:, None]


def filtered(logs: Floats, subject: Ints, prior: Floats, transition: Floats) -> Floats:
    """Returns gaps by nodes: the frailty's distribution at each gap's end, given the gaps up to it."""
    after = np.empty_like(logs)
    gaps, has_next = np.flatnonzero(np.diff(subject, prepend=-1)), np.diff(subject, append=-1) == 0
    after[gaps] = softmax(np.log(prior) + logs[gaps], axis=1)
    while len(gaps := gaps[has_next[gaps]] + 1):
        after[gaps] = softmax(np.log(after[gaps - 1] @ transition + 1e-300) + logs[gaps], axis=1)
    return after
