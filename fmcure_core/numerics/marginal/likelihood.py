"""The marginal likelihood and its exact score: the gaps' likelihoods, integrated over the frailty.

The state is one vector: the frailty's parameters, the blocks of coefficients, and the baseline's parameters.
"""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from fmcure_core.numerics.arrays import Floats, bounded_exp
from fmcure_core.numerics.baselines.base import Baseline, Hazards
from fmcure_core.numerics.deaths import with_lives
from fmcure_core.numerics.extremes import winsorized
from fmcure_core.numerics.frailties.base import NO_FRAILTY, FrailtyModel
from fmcure_core.numerics.marginal.conditional import Conditional, GapTerms, mean
from fmcure_core.numerics.marginal.layout import Batch, Layout
from fmcure_core.numerics.marginal.quadrature import Integral, Rule
from fmcure_core.numerics.problem import Likelihood, Problem, Solution
from fmcure_core.numerics.record import designs_at

# As a survived hazard, it makes survival exactly zero and keeps every product finite.
_FATAL = 1e100


class Predictors(NamedTuple):
    """A state as the gaps see it."""

    parameters: Floats
    baseline: Hazards
    #: For each row.
    relative_hazard: Floats
    row_hazard: Floats
    terms: GapTerms
    #: The coefficient of z in the hazard, which is by gap if there are lives; and in the odds, if it differs.
    z_in_hazard: float | Floats
    z_in_odds: float | None

    def of(self, batch: Batch) -> GapTerms:
        odds, survived, event_hazard, exact, background = self.terms
        return GapTerms(
            None if odds is None else odds[batch.gaps],
            survived[batch.gaps],
            event_hazard[batch.events],
            exact,
            None if background is None else background[batch.events],
        )

    def in_hazard(self, batch: Batch) -> float | Floats:
        return self.z_in_hazard[batch.gaps] if isinstance(self.z_in_hazard, np.ndarray) else self.z_in_hazard

    def given(self, batch: Batch, frailty: Callable[[float | Floats], Floats]) -> Conditional:
        """`frailty` gives exp(coefficient * z) at the nodes."""
        on_odds = None if self.z_in_odds is None else frailty(self.z_in_odds)
        return self.of(batch).given(frailty(self.in_hazard(batch)), on_odds)

    def in_z(self, batch: Batch, z: Floats) -> tuple[Floats, Floats, Floats]:
        """Returns each gap's score in z, its complete information and its missing information.

        The missing part is what is lost by not knowing the cure status.
        """
        given, in_hazard = self.given(batch, lambda each: bounded_exp(each * z)[None]), self.in_hazard(batch)
        score, complete = in_hazard * given.hazard_score[0], in_hazard**2 * given.hazard_information[0]
        missing = np.zeros(len(z))
        if given.has_cure:
            in_odds = in_hazard if self.z_in_odds is None else self.z_in_odds
            score += in_odds * given.odds_score[0]
            complete += in_odds**2 * given.odds_information[0]
            missing[given.unknown[1]] = (
                given.cure_variance[0] * (in_odds - in_hazard * given.hazard[0])[given.unknown[1]] ** 2
            )
        return score, complete, missing


class Evaluated(NamedTuple):
    batch: Batch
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
    #: Of all but the baseline's parameters.
    score: Floats
    #: In each gap's log odds, and in each row's log hazard.
    odds_score: Floats
    hazard_score: Floats
    #: Minus the score in each row's survived hazard.
    risk: Floats
    baseline_scores: Any
    #: The arrays over nodes, kept only if there is one batch.
    kept: Evaluated | None
    #: Whatever a likelihood under a constraint needs again for its information.
    constraint: Any = None

    @property
    def count(self) -> int:
        return self.rules[0].count


class MarginalLikelihood:
    def __init__(self, problem: Problem, frailty: FrailtyModel, layout: Layout, baseline: Baseline) -> None:
        self.problem, self.frailty, self.layout, self.baseline = problem, frailty, layout, baseline
        self._set_designs(problem)
        self._background = None
        if (background := layout.record.background) is not None:
            # Over a rounded interval it is the odds that the population's hazard strikes.
            rates = background[layout.events]
            self._background = np.expm1(rates * (layout.record.rounding or 0.0)) if baseline.exact else rates

    def _set_designs(self, problem: Problem) -> None:
        designs = designs_at(problem.designs, self.layout.gap, self.layout.row)
        self.odds_design, self.hazard_design = designs["incidence"], designs["latency"]
        self.odds_design[~self.layout.curable] = 0.0
        self.prior_precision = problem.prior_precision
        self._set_places()

    def _set_places(self) -> None:
        #: Where the parts of the state lie.
        self.of_frailty = slice(0, self.frailty.n_parameters)
        self.of_odds = slice(self.of_frailty.stop, self.of_frailty.stop + self.odds_design.shape[1])
        self.of_hazard = slice(self.of_odds.stop, self.of_odds.stop + self.hazard_design.shape[1])
        self.coefficients = slice(self.of_odds.start, self.of_hazard.stop)
        #: How many parameters come before the baseline's.
        self.size = self.of_hazard.stop
        #: The derivatives of the coefficient of z in the frailty's parameters: in the odds, and in each
        #: hazard.
        self.z_in_odds, in_latency, in_death = map(
            self.frailty.coefficient_of_z, ("incidence", "latency", "death")
        )
        self.z_in_hazard = np.where(self.layout.is_life[:, None], in_death, in_latency)
        self.odds_share_frailty = not self.problem.has_cure or bool((self.z_in_odds == in_latency).all())

    def in_free_parameters(self, information: Floats, at: "Point") -> Floats:
        """Returns an information matrix as a search takes it. Only a constraint changes it."""
        return information

    def with_designs_of(self, problem: Problem) -> Self:
        """Returns the likelihood of the same gaps with other covariates."""
        other = copy(self)
        other._set_designs(with_lives(problem))
        return other

    def without_extremes(self) -> Self:
        """Returns the likelihood with extreme covariate values pulled in: itself, if there are none."""
        odds, hazard = winsorized(self.odds_design), winsorized(self.hazard_design)
        if odds is self.odds_design and hazard is self.hazard_design:
            return self
        other = copy(self)
        other.odds_design, other.hazard_design = odds, hazard
        return other

    def without_frailty(self) -> Self:
        other = copy(self)
        other.frailty = NO_FRAILTY
        other._set_places()
        return other

    def with_tails_of(self, state: Floats) -> Self:
        """Returns the likelihood whose tails extend this state's baseline: itself, if they already do."""
        if (baseline := self.baseline.extended(state[self.size :])) is self.baseline:
            return self
        other = copy(self)
        other.baseline = baseline
        return other

    def state_of(self, solution: Solution) -> Floats:
        frailty = self.frailty.with_free_loadings(
            self.frailty.parameters_of(solution.variances), solution.loadings
        )
        baseline = self.baseline.parameters_of(solution.baseline)
        return np.concatenate([frailty, solution.coefficients, baseline])

    def resumed(self, solution: Solution) -> tuple[Self, Point]:
        """Returns the likelihood and its value at a solution found earlier."""
        model = self.with_tails_of(state := self.state_of(solution))
        return model, model.adapted(state, (solution.likelihood or Likelihood(0.0)).nodes)

    def predictors(self, state: Floats) -> Predictors:
        layout, baseline = self.layout, self.baseline.hazards(state[self.size :])
        log_hazard = self.hazard_design @ state[self.of_hazard]
        relative = bounded_exp(
            log_hazard if layout.record.offset is None else log_hazard + layout.record.offset
        )
        row_hazard = relative * baseline.of_rows
        survived = layout.of_gaps(np.where(baseline.is_fatal, _FATAL, row_hazard))
        odds, parameters = None, state[self.of_frailty]
        if self.problem.has_cure:
            odds = bounded_exp(np.where(layout.curable, self.odds_design @ state[self.of_odds], np.inf))
        event_hazard = relative.take(layout.event_rows) * baseline.of_events
        terms = GapTerms(odds, survived, event_hazard, self.baseline.exact, self._background)
        in_hazard = (
            self.frailty.sigma(parameters)
            if self.problem.first_life is None
            else self.z_in_hazard @ parameters
        )
        in_odds = None if self.odds_share_frailty else float(self.z_in_odds @ parameters)
        return Predictors(parameters, baseline, relative, row_hazard, terms, in_hazard, in_odds)

    def adapted(
        self, state: Floats, count: int, near: list[Rule] | None = None, closely: bool = True
    ) -> Point:
        """With rules placed for this state. The search for their places starts from `near`."""
        batches, at = self.layout.batches, self.predictors(state)
        rules = [rule.resized(count) for rule in near or ()] or [self.frailty.rule(b, count) for b in batches]
        if rules[0].width < np.inf:
            rules = [
                rule.recentred(at.parameters, partial(at.in_z, batch), closely)
                for batch, rule in zip(batches, rules, strict=True)
            ]
        return self._point(state, at, rules)

    def resized(self, point: Point, count: int) -> Point:
        return self._point(point.state, point.predictors, [rule.resized(count) for rule in point.rules])

    def at(self, state: Floats, rules: list[Rule]) -> Point:
        return self._point(state, self.predictors(state), rules)

    def with_parameter(self, point: Point, place: int, value: float) -> Point:
        state = point.state.copy()
        state[place] = value
        return self.at(state, point.rules)

    def _evaluate(self, at: Predictors, rules: list[Rule]) -> Iterator[Evaluated]:
        for batch, rule in zip(self.layout.batches, rules, strict=True):
            given = at.given(batch, rule.frailty)
            yield Evaluated(batch, rule, given, rule.integrate(given.log_likelihood, at.parameters))

    def batches(self, point: Point) -> Iterator[Evaluated]:
        return iter([point.kept]) if point.kept else self._evaluate(point.predictors, point.rules)

    def _point(self, state: Floats, at: Predictors, rules: list[Rule]) -> Point:
        layout = self.layout
        odds_score, risk = np.zeros((2, len(layout.gap)))
        event_score, event_information = np.ones(len(layout.events)), np.zeros(len(layout.events))
        log_likelihood, frailty_score = 0.0, np.zeros(self.of_frailty.stop)
        for evaluated in self._evaluate(at, rules):
            batch, _, given, integral = evaluated
            log_likelihood += integral.log_likelihood
            risk[batch.gaps] = mean(integral.weights, given.risk)
            if given.has_cure:
                odds_score[batch.gaps] = mean(integral.weights, given.odds_score)
            if given.has_event_score:
                event_score[batch.events] = mean(integral.weights[given.events], given.event_score)
                event_information[batch.events] = mean(
                    integral.weights[given.events], given.event_information
                )
            if len(frailty_score):
                frailty_score += batch.gap_weight @ self.frailty_scores(evaluated)

        odds_score *= layout.weight
        risk = layout.of_rows(risk * layout.weight)
        event_score *= layout.weight[layout.events]
        event_information *= layout.weight[layout.events]
        hazard_score = -risk * at.row_hazard
        hazard_score[layout.event_rows] += event_score
        pull = self.prior_precision * state[self.coefficients]
        score = np.concatenate(
            [frailty_score, odds_score @ self.odds_design, hazard_score @ self.hazard_design]
        )
        score[self.coefficients] -= pull
        return Point(
            state=state,
            rules=rules,
            predictors=at,
            log_likelihood=log_likelihood,
            objective=log_likelihood - 0.5 * float(pull @ state[self.coefficients]) - at.baseline.penalty,
            score=score,
            odds_score=odds_score,
            hazard_score=hazard_score,
            risk=risk,
            baseline_scores=self.baseline.scores(
                at.baseline, risk * at.relative_hazard, event_score, event_information
            ),
            kept=evaluated if len(rules) == 1 else None,
        )

    def frailty_scores(self, evaluated: Evaluated) -> Floats:
        """Returns gaps by the frailty's parameters."""
        batch, rule, given, integral = evaluated
        times_z = rule.times_z(integral)
        scores = given.mean_hazard_score(times_z)[:, None] * self.z_in_hazard[batch.gaps]
        if given.has_cure:
            scores += mean(times_z, given.odds_score)[:, None] * self.z_in_odds
        if integral.in_sigma is not None:
            scores[:, self.frailty.sigma_place] += mean(integral.weights, integral.in_sigma[0])
        for place, each in enumerate(integral.scores, start=1):
            scores[:, place] += each
        return scores

    def frailties(self, point: Point) -> Floats:
        """Returns the posterior mean of u for each subject; or for each gap, if each has its own."""
        unit = self.problem.sequence if self.frailty.is_per_gap else self.problem.subject
        values, real = np.zeros(unit.max() + 1), ~self.layout.is_entry_term
        if self.frailty.is_present:
            means = np.concatenate([each.rule.times_z(each.integral).sum(0) for each in self.batches(point)])
            values[unit[self.layout.gap[real]]] = self.frailty.sigma(point.state) * means[real]
        return values
