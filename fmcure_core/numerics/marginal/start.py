"""Where a climb begins."""

from collections.abc import Iterator

import numpy as np

from fmcure_core.numerics.arrays import Floats, bounded_exp, gram, totals
from fmcure_core.numerics.inverse import ridged_inverse_root
from fmcure_core.numerics.marginal.baseline import ENDLESS
from fmcure_core.numerics.marginal.likelihood import MarginalLikelihood, Point
from fmcure_core.numerics.problem import first_uncured

_ROUNDS = 2
# Shares of the events.
_LATE, _MANY_OUTLAST, _MANY_SLOW = 0.01, 0.5, 0.05
# A chance of not being cured.
_MOSTLY_SLOW = 0.7
_LEAST_SIGMA, _STEEPER = 0.2, 8.0
_LONGEST_SLOPE_STEP, _LONGEST_FRAILTY_STEP = 0.7, 1.5


def start(model: MarginalLikelihood) -> Floats:
    """No effects, and Breslow's baseline with a first guess at who is cured."""
    return _start_from(model, _uncured(model))


def _start_from(model: MarginalLikelihood, risk: Floats) -> Floats:
    state = np.zeros(model.size + len(model.baseline.counts))
    state[model.own] = model.integrator.start
    if model.problem.has_cure:
        share = min(risk.sum() / np.maximum(model.layout.weight, 0.0).sum(), 0.95)
        state[model.alpha.start] = np.log(share / (1.0 - share))
    return _with_baseline(model, state, _row_risk(model, risk))


def near_start(model: MarginalLikelihood) -> Floats:
    """With rough latency effects, and a baseline that allows for frailties of variance 1.

    The plain start's baseline is that of a mixture, and far too flat: beside it the information is not
    positive definite. These Poisson steps, with the frailties as fixed effects under a ridge, cost a tenth of
    the Newton steps that they save.
    """
    layout, baseline, state, design = model.layout, model.baseline, start(model), model.latency
    subject, count = layout.of_rows(model.problem.subject[layout.gap]), model.problem.n_subjects
    risk, frailty = _row_risk(model, _uncured(model)), np.zeros(count)
    events = totals(baseline.event_rows, layout.weight[layout.events], len(risk))
    ridge = model.problem.subject_weights
    for _ in range(_ROUNDS):
        jumps = _jumps(model, risk)
        expected = baseline.over_rows(jumps) * risk
        if baseline.exact:
            expected[baseline.event_rows] += jumps[baseline.own_jump] * risk[baseline.event_rows] / 2
        variance = 1.0 / (ridge + totals(subject, expected, count))
        pull = variance * (totals(subject, events - expected, count) - ridge * frailty)
        root = ridged_inverse_root(gram(design, expected * (ridge * variance)[subject]))
        slopes = root @ (root.T @ ((events - expected * (1.0 + pull[subject])) @ design))
        slopes = slopes.clip(-_LONGEST_SLOPE_STEP, _LONGEST_SLOPE_STEP)
        moved = design @ slopes
        pull -= variance * totals(subject, expected * moved, count)
        pull = pull.clip(-_LONGEST_FRAILTY_STEP, _LONGEST_FRAILTY_STEP)
        pull -= pull.mean()
        state[model.beta] += slopes
        frailty += pull
        risk *= bounded_exp(moved + pull[subject])
    return _with_baseline(model, state, risk)


def beside_extremes(model: MarginalLikelihood, tame: MarginalLikelihood, fitted: Floats) -> Iterator[Floats]:
    """From the `tame` model's fit: as it is, and with the extreme terms acting in only one submodel."""
    yield (fitted := lifted(model, fitted))
    in_alpha = model.alpha.start + np.flatnonzero((model.incidence != tame.incidence).any(axis=0))
    in_beta = model.beta.start + np.flatnonzero((model.latency != tame.latency).any(axis=0))
    for places in filter(len, (in_alpha, in_beta)):
        state = fitted.copy()
        state[places] = 0.0
        yield state
    if len(in_alpha):
        # So steep that whoever has a far value is certainly cured, or certainly not.
        state = fitted.copy()
        state[in_beta], state[in_alpha] = 0.0, _STEEPER * fitted[in_alpha]
        middle = np.median(model.incidence[:, in_alpha - model.alpha.start], axis=0)
        state[model.alpha.start] -= (state - fitted)[in_alpha] @ middle
        yield state


def _to_come(model: MarginalLikelihood) -> Floats:
    """For each gap, the share of its stratum's events that come after it."""
    shares = np.concatenate([each.counts / each.counts.sum() for each in model.baseline.strata])
    return np.maximum(1.0 - model.layout.of_gaps(model.baseline.over_rows(shares)), 0.0)


def plateau(model: MarginalLikelihood, at: Point) -> tuple[float, float]:
    """Per event, how many gaps outlast nearly all events; and how many of those are fitted as uncured."""
    layout, (odds, survived, *_) = model.layout, at.predictors.terms
    if odds is None:
        return 0.0, 0.0
    weight, late = np.maximum(layout.weight, 0.0), ~layout.event & (_to_come(model) <= _LATE)
    odds, weight = odds[late] * np.exp(-survived[late]), weight[late] / (weight @ layout.event)
    return float(weight.sum()), float(weight @ (odds / (1.0 + odds)))


def about_the_plateau(model: MarginalLikelihood, at: Point) -> Iterator[Floats]:
    """The tail can pass the cured off as slow, at a maximum of its own. These start with none and most so."""
    outlasting, slow = plateau(model, at)
    if outlasting > _MANY_OUTLAST or slow > _MANY_SLOW:
        weight, event = np.maximum(model.layout.weight, 0.0), model.layout.event
        for guess in _to_come(model) * (weight @ event) / weight.sum(), _MOSTLY_SLOW:
            yield _start_from(model, weight * np.where(event, 1.0, guess))


def lifted(model: MarginalLikelihood, state: Floats) -> Floats:
    """sigma = 0 is stationary, so a climb that started there could never leave."""
    return np.r_[_LEAST_SIGMA, state[1:]] if model.own.stop and abs(state[0]) <= _LEAST_SIGMA else state


def _uncured(model: MarginalLikelihood) -> Floats:
    """Weighted, and without the ghosts."""
    weight, event = np.maximum(model.layout.weight, 0.0), model.layout.event
    if not model.problem.has_cure:
        return weight
    return weight * np.where(event, 1.0, first_uncured(weight @ event / weight.sum()))


def _row_risk(model: MarginalLikelihood, of_gaps: Floats) -> Floats:
    offset = model.layout.record.offset
    return model.layout.of_rows(of_gaps) * (1.0 if offset is None else bounded_exp(offset))


def _jumps(model: MarginalLikelihood, risk: Floats) -> Floats:
    """Under exact ties an event is at risk for half of its own interval."""
    baseline = model.baseline
    at_risk = baseline.at_risk(risk)
    if baseline.exact:
        at_risk += totals(baseline.own_jump, risk[baseline.event_rows], len(at_risk)) / 2
    return baseline.counts / np.maximum(at_risk, 1e-9 * risk.min(where=risk > 0, initial=1.0))


def _with_baseline(model: MarginalLikelihood, state: Floats, risk: Floats) -> Floats:
    state[model.jumps] = np.where(model.baseline.must_be_endless(), ENDLESS, np.log(_jumps(model, risk)))
    return state
