"""The marginal likelihood and its exact score: gaps' likelihoods, put through an integrator.

The state is one vector: the integrator's parameters, alpha, beta, and the log jumps of the baseline hazard.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from fmcure_core.numerics.arrays import Floats, bounded_exp, totals
from fmcure_core.numerics.extremes import tamed
from fmcure_core.numerics.marginal.baseline import ENDLESS, Baseline
from fmcure_core.numerics.marginal.gap import Conditional, GapTerms, mean
from fmcure_core.numerics.marginal.integrator import Integral, Integrator, Rule
from fmcure_core.numerics.marginal.layout import Block, Layout
from fmcure_core.numerics.problem import Problem

# As a survived hazard, it makes survival exactly zero and keeps every product finite.
_FATAL = 1e100


class Predictors(NamedTuple):
    """A state as the gaps see it."""

    parameters: Floats
    #: An infinite jump is 0 here. It shows in the terms, as certain failure.
    jumps: Floats
    #: For each row.
    relative_hazard: Floats
    row_hazard: Floats
    terms: GapTerms

    def of(self, block: Block) -> GapTerms:
        odds, survived, jump, exact = self.terms
        return GapTerms(
            None if odds is None else odds[block.gaps], survived[block.gaps], jump[block.events], exact
        )


class Evaluated(NamedTuple):
    block: Block
    rule: Rule
    given: Conditional
    integral: Integral


@dataclass(frozen=True, eq=False)
class Point:
    """The likelihood at a state. Scores of gaps and rows are posterior means, weighted."""

    state: Floats
    rules: list[Rule]
    predictors: Predictors
    log_likelihood: float
    #: The log-likelihood plus the log prior: what is maximised.
    objective: float
    #: Of all but the jumps.
    score: Floats
    #: In each gap's log odds, and in each row's log hazard.
    odds_score: Floats
    hazard_score: Floats
    #: Minus the score in each row's survived hazard.
    risk: Floats
    #: A log jump's score is observed - expected, and its information is about observed + saturation.
    observed: Floats
    expected: Floats
    saturation: Floats
    #: The arrays over nodes, kept only if there is one block.
    kept: Evaluated | None

    @property
    def count(self) -> int:
        return self.rules[0].count


class MarginalLikelihood:
    def __init__(self, problem: Problem, integrator: Integrator, exact: bool) -> None:
        self.problem, self.integrator = problem, integrator
        self.layout = Layout(problem, with_ghosts=problem.has_cure or bool(integrator.start))
        shapes = [problem.tail.shape(each, each.counts) for each in problem.strata]
        self.baseline = Baseline(problem, self.layout, exact, np.array(shapes))
        precision = np.r_[problem.prior_precision, np.zeros(problem.latency.shape[1])]
        self._set_design(problem.incidence, problem.latency, precision)

    def _set_design(self, incidence: Floats, latency: Floats, prior_precision: Floats) -> None:
        self.incidence = incidence.take(self.layout.gap, axis=0)
        self.latency = latency.take(self.layout.row, axis=0)
        self.prior_precision = prior_precision
        self._set_places()

    def _set_places(self) -> None:
        self.own = slice(0, len(self.integrator.start))
        self.alpha = slice(self.own.stop, self.own.stop + self.incidence.shape[1])
        self.beta = slice(self.alpha.stop, self.alpha.stop + self.latency.shape[1])
        self.coefficients, self.jumps = slice(self.own.stop, self.beta.stop), slice(self.beta.stop, None)
        #: How many parameters come before the jumps.
        self.size = self.beta.stop

    def with_design(self, incidence: Floats, latency: Floats, prior_precision: Floats) -> Self:
        """The same gaps with other covariates, given in the problem's order."""
        other = copy(self)
        other._set_design(incidence, latency, prior_precision)
        return other

    def without_extremes(self) -> Self:
        """With extreme covariate values pulled in. It is the same object if there are none."""
        incidence, latency = tamed(self.incidence), tamed(self.latency)
        if incidence is self.incidence and latency is self.latency:
            return self
        other = copy(self)
        other.incidence, other.latency = incidence, latency
        return other

    def with_integrator(self, integrator: Integrator) -> Self:
        other = copy(self)
        other.integrator = integrator
        other._set_places()
        return other

    def with_tails_of(self, state: Floats) -> Self:
        """With the tails that extend this state's baseline. It is the same object if they already do."""
        jumps = self.hazard_jumps(state)
        shapes = np.array([self.problem.tail.shape(each, jumps[each.place]) for each in self.problem.strata])
        if (shapes == self.baseline.shapes).all() or np.allclose(shapes, self.baseline.shapes, rtol=1e-6):
            return self
        other = copy(self)
        other.baseline = Baseline(self.problem, self.layout, self.baseline.exact, shapes)
        return other

    def hazard_jumps(self, state: Floats) -> Floats:
        return np.where(state[self.jumps] >= ENDLESS, np.inf, bounded_exp(state[self.jumps]))

    def predictors(self, state: Floats) -> Predictors:
        layout, baseline = self.layout, self.baseline
        log_hazard = self.latency @ state[self.beta]
        relative = bounded_exp(
            log_hazard if layout.record.offset is None else log_hazard + layout.record.offset
        )
        jumps, endless = bounded_exp(state[self.jumps]), state[self.jumps] >= ENDLESS
        of_events = relative.take(baseline.event_rows) * jumps.take(baseline.own_jump)
        jumps[endless] = 0.0
        row_hazard = relative * baseline.over_rows(jumps)
        survived = layout.of_gaps(np.where(baseline.fatal_rows(endless), _FATAL, row_hazard))
        odds = bounded_exp(self.incidence @ state[self.alpha]) if self.problem.has_cure else None
        terms = GapTerms(odds, survived, of_events, baseline.exact)
        return Predictors(state[self.own], jumps, relative, row_hazard, terms)

    def adapted(
        self, state: Floats, count: int, near: list[Rule] | None = None, closely: bool = True
    ) -> Point:
        """With rules placed for this state. The search for their places starts from `near`."""
        blocks, at = self.layout.blocks, self.predictors(state)
        rules = [rule.resized(count) for rule in near or ()] or [
            self.integrator.rule(b, count) for b in blocks
        ]
        if rules[0].width < np.inf:
            rules = [
                rule.recentred(at.parameters, partial(_in_frailty, at.of(block)), closely)
                for block, rule in zip(blocks, rules, strict=True)
            ]
        return self._point(state, at, rules)

    def resized(self, point: Point, count: int) -> Point:
        return self._point(point.state, point.predictors, [rule.resized(count) for rule in point.rules])

    def at(self, state: Floats, rules: list[Rule]) -> Point:
        return self._point(state, self.predictors(state), rules)

    def _evaluate(self, at: Predictors, rules: list[Rule]) -> Iterator[Evaluated]:
        for block, rule in zip(self.layout.blocks, rules, strict=True):
            given = Conditional(at.of(block), rule.frailty(at.parameters))
            yield Evaluated(block, rule, given, rule.integrate(given.log_likelihood, at.parameters))

    def blocks(self, point: Point) -> Iterator[Evaluated]:
        return iter([point.kept]) if point.kept else self._evaluate(point.predictors, point.rules)

    def _point(self, state: Floats, at: Predictors, rules: list[Rule]) -> Point:
        layout, baseline = self.layout, self.baseline
        odds_score, risk = np.zeros((2, len(layout.gap)))
        jump_score, saturation = np.ones(len(layout.events)), np.zeros(len(layout.events))
        log_likelihood, own_score = 0.0, np.zeros(self.own.stop)
        for evaluated in self._evaluate(at, rules):
            block, _, given, integral = evaluated
            log_likelihood += integral.log_likelihood
            risk[block.gaps] = mean(integral.weights, given.risk)
            if given.has_cure:
                odds_score[block.gaps] = mean(integral.weights, given.odds_score)
            if given.exact:
                jump_score[block.events] = mean(integral.weights[given.events], given.jump_score)
                saturation[block.events] = mean(integral.weights[given.events], given.jump_information)
            if len(own_score):
                own_score += own_scores(evaluated) @ block.gap_weight

        odds_score *= layout.weight
        risk = layout.of_rows(risk * layout.weight)
        jump_score *= layout.weight[layout.events]
        saturation *= layout.weight[layout.events]
        hazard_score = -risk * at.row_hazard
        hazard_score[baseline.event_rows] += jump_score
        pull = self.prior_precision * state[self.coefficients]
        score = np.concatenate([own_score, odds_score @ self.incidence, hazard_score @ self.latency])
        score[self.coefficients] -= pull
        return Point(
            state=state,
            rules=rules,
            predictors=at,
            log_likelihood=log_likelihood,
            objective=log_likelihood - 0.5 * float(pull @ state[self.coefficients]),
            score=score,
            odds_score=odds_score,
            hazard_score=hazard_score,
            risk=risk,
            observed=totals(baseline.own_jump, jump_score, len(at.jumps)),
            expected=at.jumps * baseline.at_risk(risk * at.relative_hazard),
            saturation=totals(baseline.own_jump, saturation, len(at.jumps)),
            kept=evaluated if len(rules) == 1 else None,
        )

    def frailties(self, point: Point) -> Floats:
        """The posterior mean of u for each of the problem's gaps."""
        of_gaps, real = np.zeros(len(self.problem.time)), ~self.layout.is_ghost
        if self.own.stop:
            means = np.concatenate([each.rule.times_z(each.integral).sum(0) for each in self.blocks(point)])
            of_gaps[self.layout.gap[real]] = point.state[0] * means[real]
        return of_gaps


def own_scores(evaluated: Evaluated) -> Floats:
    """The integrator's parameters by gaps."""
    _, rule, given, integral = evaluated
    return np.array([given.mean_frailty_score(rule.times_z(integral)), *integral.scores])


def _in_frailty(terms: GapTerms, u: Floats) -> tuple[Floats, Floats, Floats]:
    given = Conditional(terms, bounded_exp(u)[None])
    complete, missing = given.frailty_information()
    return given.frailty_score[0], complete[0], missing[0]
