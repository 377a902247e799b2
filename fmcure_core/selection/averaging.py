"""Averaging over models, with the unpenalized estimate taken as normal.

In each submodel a term is zero, or its coefficients are N(0, s^2). One s serves the submodel, and the share
of terms that are in has a beta prior. Each model's weight and posterior are then closed forms.
"""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import betaln, expit, ndtr, softmax

from fmcure_core.numerics.arrays import Bools, Floats
from fmcure_core.numerics.problem import Problem, Solution
from fmcure_core.selection.grouping import Grouping, Whitening

SCALES = np.array([0.5, 1.0, 2.0])
_BETA_PRIOR = 3.0
# Models times squared columns, up to which all the models are weighed.
_MOST_ENUMERATED = 2**12 * 16**2
_SWEEPS, _BURN_IN = 4000, 100
_BY_COLUMN = ("mean", "inclusion", "lower", "upper", "p_value")


@dataclass(frozen=True, eq=False)
class Average:
    #: On the centred and scaled covariates.
    mean: Floats
    covariance: Floats
    inclusion: Floats
    #: Of the reported quantities: their 95% limits, and twice the chance of zero or the other sign.
    lower: Floats
    upper: Floats
    p_value: Floats
    sampled: bool


class _Evidence(NamedTuple):
    """The log-likelihood of one submodel's slopes is pull' b - b' information b / 2."""

    information: Floats
    pull: Floats
    grouping: Grouping

    @property
    def open_groups(self) -> np.ndarray:
        return np.flatnonzero(~self.grouping.kept[self.grouping.firsts])

    def log_prior(self, included: np.ndarray | int) -> Floats:
        return betaln(_BETA_PRIOR + included, _BETA_PRIOR + len(self.open_groups) - included)

    def posteriors(self, models: Bools, scales: Floats) -> tuple[Floats, Floats, Floats]:
        """For rows of columns that are in: the log Bayes factor, the mean and the covariance."""
        both = models[:, :, None] & models[:, None, :]
        precision = self.information * both + np.eye(len(self.pull)) / scales[:, None, None] ** 2
        covariance = np.linalg.inv(precision) * both
        means = covariance @ self.pull
        volume = np.linalg.slogdet(precision)[1] + 2.0 * len(self.pull) * np.log(scales)
        return 0.5 * (means @ self.pull - volume), means, covariance


def average(
    problem: Problem,
    solution: Solution,
    grouping: Grouping,
    reported: Floats,
    seed: int,
    sample: bool | None = None,
) -> Average:
    """`reported` takes a row of coefficients to those that get intervals, submodel by submodel."""
    whitening, size, parts = Whitening(problem, grouping), problem.n_coefficients, []
    to_problem, to_white = whitening.undo(np.eye(size)), whitening.apply(np.eye(size))
    estimate, covariance = solution.coefficients @ to_white, to_white.T @ solution.covariance @ to_white
    prior = to_problem * problem.prior_precision @ to_problem.T
    for block in problem.blocks.values():
        own, intercepts = (block, block), int(problem.blocks.is_intercept[block].sum())
        evidence = estimate[block], covariance[own], prior[own], grouping.of(block)
        parts.append(_submodel(*evidence, intercepts, (to_problem @ reported)[own], seed, sample))
    joined = {name: np.concatenate([getattr(part, name) for part in parts]) for name in _BY_COLUMN}
    covariance = to_problem.T @ block_diag(*(part.covariance for part in parts)) @ to_problem
    joined["mean"] = joined["mean"] @ to_problem
    return Average(covariance=covariance, sampled=any(part.sampled for part in parts), **joined)


def _submodel(
    estimate: Floats,
    covariance: Floats,
    prior: Floats,
    grouping: Grouping,
    fixed: int,
    outputs: Floats,
    seed: int,
    sample: bool | None,
) -> Average:
    """`fixed` counts the intercept, which keeps the fit's own prior and follows the slopes linearly."""
    precision = np.linalg.inv(covariance[fixed:, fixed:])
    # The fit's prior on the slopes is taken out, or it would count twice.
    values, vectors = np.linalg.eigh(precision - prior[fixed:, fixed:])
    information = (vectors * np.maximum(values, 0.0)) @ vectors.T
    evidence = _Evidence(information, precision @ estimate[fixed:], grouping.of(slice(fixed, None)))
    follow = np.hstack([precision @ covariance[fixed:, :fixed], np.eye(len(precision))])
    rest = covariance - follow.T @ covariance[fixed:, fixed:] @ follow
    rest[fixed:], rest[:, fixed:] = 0.0, 0.0

    if sample is None:
        sample = 2 ** len(evidence.open_groups) * len(precision) ** 2 > _MOST_ENUMERATED
    models, scales, log_weights = (
        _sampled(evidence, np.random.default_rng(seed)) if sample else _all(evidence)
    )
    pieces, along, squares = [], follow @ outputs, np.zeros_like(precision)
    # In parts, as the covariances of all the models need not fit in memory. Enumerated ones always do.
    step = max(4 * _MOST_ENUMERATED // max(precision.size, 1), 1)
    for rows in (slice(first, first + step) for first in range(0, len(models), step)):
        log_factor, means, spreads = evidence.posteriors(models[rows], scales[rows])
        weights = np.exp(log_weights[rows]) if sample else softmax(log_weights + log_factor)
        squares += np.tensordot(weights, spreads, 1)
        pieces.append((weights, means, ((spreads @ along) * along).sum(axis=1)))
    weights, means, variances = (np.concatenate(each) for each in zip(*pieces, strict=True))

    centres = (means - estimate[fixed:]) @ follow + estimate
    centres[:, fixed:] = means
    mean = weights @ centres
    total = follow.T @ squares @ follow + rest + ((centres - mean).T * weights) @ (centres - mean)
    errors = np.sqrt(np.maximum(variances + ((rest @ outputs) * outputs).sum(axis=0), 0.0))
    inclusion = np.r_[
        np.ones(fixed), np.where(evidence.grouping.kept, 1.0, np.minimum(weights @ models, 1.0))
    ]
    return Average(mean, total, inclusion, *_limits(weights, centres @ outputs, errors), sample)


def _all(evidence: _Evidence) -> tuple[Bools, Floats, Floats]:
    count = len(open_groups := evidence.open_groups)
    groups = np.ones((2**count, len(evidence.grouping.widths)), dtype=bool)
    groups[:, open_groups] = (np.arange(2**count)[:, None] >> np.arange(count)) & 1
    log_prior = evidence.log_prior(groups[:, open_groups].sum(axis=1))
    models = np.repeat(groups[:, evidence.grouping.group], len(SCALES), axis=0)
    return models, np.tile(SCALES, 2**count), np.repeat(log_prior, len(SCALES))


def _sampled(evidence: _Evidence, rng: np.random.Generator) -> tuple[Bools, Floats, Floats]:
    """Gibbs sampling of the terms and the scale. Sweeping a term in or out updates all the others' odds."""
    information, pull, grouping = evidence
    places = [grouping.columns(group) for group in evidence.open_groups]
    model, visits = grouping.kept.copy(), Counter[tuple[bytes, float]]()
    log_prior_odds = np.diff(evidence.log_prior(np.arange(len(places) + 1)))
    included = 0
    for sweep in range(_SWEEPS + _BURN_IN):
        inside = np.flatnonzero(model)
        part = _Evidence(information[np.ix_(inside, inside)], pull[inside], grouping)
        scale = float(
            rng.choice(SCALES, p=softmax(part.posteriors(np.ones((3, len(inside)), dtype=bool), SCALES)[0]))
        )
        table = np.block([[information + np.eye(len(pull)) / scale**2, pull[:, None]], [pull, 0.0]])
        _sweep(table, inside, 1.0)
        for own, chance in zip(places, rng.random(len(places)), strict=True):
            sign, width = -1.0 if model[own.start] else 1.0, own.stop - own.start
            if width == 1:
                pivot = sign * table[own.start, own.start]
                fit, volume = table[own.start, -1] ** 2 / pivot, np.log(pivot)
            else:
                block = sign * table[own, own]
                fit = table[own, -1] @ np.linalg.solve(block, table[own, -1])
                volume = np.linalg.slogdet(block)[1]
            log_odds = (
                0.5 * (fit - sign * volume) - width * np.log(scale) + log_prior_odds[included - (sign < 0)]
            )
            if (chance < expit(log_odds)) != model[own.start]:
                _sweep(table, np.arange(own.start, own.stop), sign)
                model[own], included = sign > 0, included + int(sign)
        if sweep >= _BURN_IN:
            visits[model.tobytes(), scale] += 1
    models = np.array([np.frombuffer(key, dtype=bool) for key, _ in visits])
    return models, np.array([scale for _, scale in visits]), np.log(np.array(list(visits.values())) / _SWEEPS)


def _sweep(table: Floats, own: np.ndarray, sign: float) -> None:
    """Goodnight's operator, in place: forwards if `sign` is 1, and back if it is -1."""
    inverse = np.linalg.inv(table[np.ix_(own, own)])
    solved = inverse @ table[own]
    table -= table[:, own] @ solved
    table[own], table[:, own] = sign * solved, sign * solved.T
    table[np.ix_(own, own)] = -inverse


def _limits(weights: Floats, centres: Floats, errors: Floats) -> tuple[Floats, Floats, Floats]:
    """Of mixtures of normals, one in each column. An error of zero is the point zero."""
    order = np.argsort(weights)
    heavy = order[weights[order].cumsum() > 1e-6]
    weights, centres, errors = weights[heavy] / weights[heavy].sum(), centres[heavy], errors[heavy]
    at_zero, rate = weights @ (errors == 0), 1.0 / np.where(errors > 0, errors, np.inf)
    shares = weights[:, None] * (errors > 0)

    def smooth_part(points: Floats) -> Floats:
        return (shares * ndtr((points[:, None] - centres) * rate)).sum(axis=1)

    negative, levels = smooth_part(np.zeros((1, centres.shape[1])))[0], np.array([[0.025], [0.975]])
    targets = np.where(levels < negative, levels, levels - at_zero)
    low, high = (
        np.tile(ends, (2, 1)) for ends in ((centres - 6 * errors).min(0), (centres + 6 * errors).max(0))
    )
    for _ in range(24):
        middle = (low + high) / 2.0
        below = smooth_part(middle) < targets
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    lower, upper = np.where((levels >= negative) & (levels <= negative + at_zero), 0.0, (low + high) / 2.0)
    return lower, upper, np.clip(2.0 * np.minimum(negative + at_zero, 1.0 - negative), 0.0, 1.0)
