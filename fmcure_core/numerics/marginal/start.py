"""The states at which a search begins."""

from collections.abc import Iterator

import numpy as np

from fmcure_core.numerics.arrays import Floats, bounded_exp, gram, logistic, totals
from fmcure_core.numerics.inverse import ridged_inverse_root
from fmcure_core.numerics.marginal.likelihood import MarginalLikelihood, Point
from fmcure_core.numerics.problem import first_uncured

# Shares of the events.
_LATE, _SOME_OUTLAST, _MANY_OUTLAST, _MANY_SLOW = 0.01, 0.1, 0.5, 0.05
# A chance of not being cured.
_MOSTLY_SLOW = 0.7
_STEEPER = 8.0
_ROUGH_STEPS, _LONGEST_SLOPE_STEP, _LONGEST_FRAILTY_STEP = 4, 0.7, 1.5


def start(model: MarginalLikelihood, uncured: Floats | None = None) -> Floats:
    """Returns a state with no effects, whose baseline suits a guess at each gap's weight of being uncured."""
    uncured = _first_uncured(model) if uncured is None else uncured
    state = np.zeros(model.size)
    state[model.of_frailty] = model.frailty.with_free_loadings(model.frailty.start)
    if model.problem.has_cure:
        curable = model.layout.curable
        share = min(uncured[curable].sum() / model.layout.own_weight[curable].sum(), 0.95)
        state[model.of_odds.start] = np.log(share / (1.0 - share))
    return np.r_[state, model.baseline.start(_row_risk(model, uncured))]


def near_start(model: MarginalLikelihood) -> Floats:
    """Returns a state with rough effects, and a baseline that allows for frailties of variance 1.

    The plain start's baseline is that of a mixture, and far too flat: beside it the information is not
    positive definite. These few steps of EM, with the frailties as fixed effects under a ridge, cost a
    fraction of the Newton steps that they save.
    """
    layout, baseline, state, design = model.layout, model.baseline, start(model), model.hazard_design
    subject, count = layout.of_rows(model.problem.subject[layout.gap]), model.problem.n_subjects
    uncured, frailty = _first_uncured(model), np.zeros(count)
    relative = _row_risk(model, np.ones(len(uncured)))
    events = totals(layout.event_rows, layout.weight[layout.events], len(relative))
    ridge = model.problem.subject_weights
    for done in range(_ROUGH_STEPS):
        hazards = baseline.hazards(baseline.start(relative * layout.of_rows(uncured), finite=True))
        if done and model.problem.has_cure:
            survived = layout.of_gaps(np.where(hazards.is_fatal, np.inf, hazards.of_rows * relative))
            uncured = _incidence_step(model, state, frailty, survived)
        risk = relative * layout.of_rows(uncured)
        expected = hazards.of_rows * risk
        if baseline.exact:
            expected[layout.event_rows] += hazards.of_events * risk[layout.event_rows] / 2
        variance = 1.0 / (ridge + totals(subject, expected, count))
        change = variance * (totals(subject, events - expected, count) - ridge * frailty)
        root = ridged_inverse_root(gram(design, expected * (ridge * variance)[subject]))
        slopes = root @ (root.T @ ((events - expected * (1.0 + change[subject])) @ design))
        slopes = slopes.clip(-_LONGEST_SLOPE_STEP, _LONGEST_SLOPE_STEP)
        moved = design @ slopes
        change -= variance * totals(subject, expected * moved, count)
        change = change.clip(-_LONGEST_FRAILTY_STEP, _LONGEST_FRAILTY_STEP)
        change -= change.mean()
        state[model.of_hazard] += slopes
        frailty += change
        relative *= bounded_exp(moved + change[subject])
    return np.r_[state[: model.size], baseline.start(relative * layout.of_rows(uncured))]


def _incidence_step(model: MarginalLikelihood, state: Floats, frailty: Floats, survived: Floats) -> Floats:
    """Moves the state's incidence effects by one step of EM. Returns each gap's weight of being uncured."""
    layout, design = model.layout, model.odds_design
    log_odds = design @ state[model.of_odds] + frailty[model.problem.subject[layout.gap]]
    uncured, chance = uncured_weights(model, logistic(log_odds - survived)), logistic(log_odds)
    root = ridged_inverse_root(gram(design, layout.own_weight * chance * (1.0 - chance)))
    slopes = root @ (root.T @ ((uncured - layout.own_weight * chance) @ design))
    state[model.of_odds] += slopes.clip(-_LONGEST_SLOPE_STEP, _LONGEST_SLOPE_STEP)
    return uncured


def starts_for_extremes(
    model: MarginalLikelihood, pulled_in: MarginalLikelihood, fitted: Floats
) -> Iterator[Floats]:
    """Yields the fit to the winsorized covariates: as it is, and with their terms in only one submodel."""
    yield (fitted := model.frailty.off_zero(fitted))
    in_odds = model.of_odds.start + np.flatnonzero((model.odds_design != pulled_in.odds_design).any(axis=0))
    in_hazard = model.of_hazard.start + np.flatnonzero(
        (model.hazard_design != pulled_in.hazard_design).any(axis=0)
    )
    for places in filter(len, (in_odds, in_hazard)):
        state = fitted.copy()
        state[places] = 0.0
        yield state
    if len(in_odds):
        # So steep that whoever has a far value is certainly cured, or certainly not.
        state = fitted.copy()
        state[in_hazard], state[in_odds] = 0.0, _STEEPER * fitted[in_odds]
        middle = np.median(model.odds_design[:, in_odds - model.of_odds.start], axis=0)
        state[model.of_odds.start] -= (state - fitted)[in_odds] @ middle
        yield state


def _events_to_come(model: MarginalLikelihood) -> Floats:
    """Returns, for each gap, the share of its stratum's events that come after it."""
    layout, shares = model.layout, np.empty(len(model.layout.gap))
    for gaps, own in zip(layout.record.members(np.arange(len(shares))), model.problem.strata, strict=True):
        past = np.r_[0.0, (own.counts / own.counts.sum()).cumsum()]
        shares[gaps] = 1.0 - past[own.times.searchsorted(layout.time[gaps], side="right")]
    return np.maximum(shares, 0.0)


def plateau(model: MarginalLikelihood, at: Point) -> tuple[float, float]:
    """Returns, per event, how many gaps outlast nearly all events, and how many of those are uncured."""
    layout, (odds, survived, *_) = model.layout, at.predictors.terms
    if odds is None:
        return 0.0, 0.0
    weight, late = layout.own_weight, layout.curable & ~layout.event & (_events_to_come(model) <= _LATE)
    events = max(weight @ (layout.event & layout.curable), 1e-300)
    odds, weight = odds[late] * np.exp(-survived[late]), weight[late] / events
    return float(weight.sum()), float(weight @ (odds / (1.0 + odds)))


def starts_for_a_plateau(model: MarginalLikelihood, at: Point) -> Iterator[Floats]:
    """Yields starts at which none, and most, of those on a long plateau are slow and not cured."""
    outlasting, slow = plateau(model, at)
    if outlasting > _MANY_OUTLAST or slow > _MANY_SLOW:
        for guess in _events_to_come(model) * _share_of_events(model), _MOSTLY_SLOW:
            yield start(model, uncured_weights(model, guess))
    elif model.baseline.can_flatten and outlasting > _SOME_OUTLAST:
        # Such a baseline can explain even a short plateau by slow events, at another maximum.
        yield start(model, uncured_weights(model, 1.0))


def uncured_weights(model: MarginalLikelihood, of_censored: Floats | float) -> Floats:
    """Returns each gap's weight of being uncured, given a guess at that chance for censored gaps."""
    layout = model.layout
    return layout.own_weight * np.where(layout.event | ~layout.curable, 1.0, of_censored)


def _share_of_events(model: MarginalLikelihood) -> float:
    weight = model.layout.own_weight * model.layout.curable
    return weight @ model.layout.event / weight.sum()


def _first_uncured(model: MarginalLikelihood) -> Floats:
    return uncured_weights(model, first_uncured(_share_of_events(model)) if model.problem.has_cure else 1.0)


def _row_risk(model: MarginalLikelihood, of_gaps: Floats) -> Floats:
    offset = model.layout.record.offset
    return model.layout.of_rows(of_gaps) * (1.0 if offset is None else bounded_exp(offset))
