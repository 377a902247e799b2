"""One step towards the paper's REML or ML estimate (its section 3.3).

The estimate is the joint fixed point of the E-step, the BLUP score equations and the variance equations.
The state is one vector: coefficients, variances, frailties, and the censored gaps' chances of being uncured.
"""

from dataclasses import dataclass

import numpy as np

from fmcure_core.numerics.arrays import Floats, bounded_exp, logistic
from fmcure_core.numerics.inverse import ridged_inverse_root
from fmcure_core.numerics.paper.information import Bins, Linearisation, Units
from fmcure_core.numerics.paper.structures import Structure, WorkingModel
from fmcure_core.numerics.problem import Problem, first_uncured

# A gap censored before the first event can carry no information at all, and AR(1) divides by it.
_LEAST_INFORMATION = 1e-7
# Newton's method overshoots on an exponential; no frailty or coefficient moves further than this at once.
_LONGEST_STEP = 2.0
_ENTRIES_PER_STRAY = 2500


@dataclass(frozen=True, eq=False)
class Scores:
    """The exact first derivatives at a state, after its E-step."""

    uncured: Floats
    jumps: Floats
    incidence_weight: Floats
    risk: Floats
    coefficient_score: Floats
    frailty_information: Floats
    #: D u + score: the frailties' working response times their information.
    frailty_target: Floats
    working_model: WorkingModel


@dataclass(frozen=True, eq=False)
class Curvature:
    """The costly second derivatives. Steps reuse them while the state stays near."""

    complete_information: Floats
    border: Floats
    #: The inverse information of the coefficients and the knots, frailties eliminated.
    inverse: Floats
    spent: Floats


class BlupEquations:
    def __init__(self, problem: Problem, frailty: Structure, restricted: bool, held: bool = False) -> None:
        """`held` keeps the coefficients and variances where they start."""
        self.problem, self.frailty = problem, frailty
        self._restricted, self._held = restricted, held
        self._units = Units(frailty.unit_of_gap, frailty.n_units)
        # Products with a vector are twice as fast when each column lies together.
        self._incidence, self._latency = map(np.asfortranarray, problem.designs.values())
        self._event = problem.event.astype(float)
        self._censored = np.flatnonzero(~problem.event) if problem.has_cure else np.empty(0, dtype=np.intp)
        self._censored_reach = problem.risk_sets.times_reached.take(self._censored)
        self._tail = slice(int(np.searchsorted(self._censored, problem.risk_sets.first_in_tail)), None)

        ends = np.cumsum([problem.n_coefficients, len(frailty.start), frailty.n_units, len(self._censored)])
        self.coefficients, self.variances = slice(0, ends[0]), slice(ends[0], ends[1])
        self.frailties, self._uncured = slice(ends[1], ends[2]), slice(ends[2], ends[3])
        self.size = int(ends[3])

    def start(self) -> Floats:
        state = np.zeros(self.size)
        state[self.variances] = self.frailty.start
        events = self._event.mean()
        state[self._uncured] = guess = first_uncured(events)
        if self.problem.has_cure:
            share = min(events + guess * (1.0 - events), 0.95)
            state[0] = np.log(share / (1.0 - share))
        return state

    def norm_weights(self) -> Floats:
        """Roughly the inverse standard errors, so that no part of the state drowns the others."""
        weights = np.ones(self.size)
        weights[: self.variances.stop] = 0.5 * np.sqrt(len(self._event))
        return weights

    def make_feasible(self, state: Floats) -> Floats:
        np.maximum(state[self.variances], 0.0, out=state[self.variances])
        uncured = state[self._uncured]
        np.minimum(np.maximum(uncured, 0.0, out=uncured), 1.0, out=uncured)
        return state

    def distance(self, state: Floats, other: Floats) -> float:
        """How far second derivatives have to travel. Variances count by their relative change."""
        these, those = state[self.variances], other[self.variances]
        relative = np.abs(these - those).sum() / max(these.sum(), those.sum(), 1e-300)
        moves = np.abs(state - other)
        # In a large sample some subject is always on the move, and counts for nothing in the sums.
        if ignored := len(moves) // _ENTRIES_PER_STRAY:
            own = moves[self.variances.stop :]
            own.partition(len(own) - ignored)
            own[-ignored:] = 0.0
        return float(max(moves.max(), relative))

    def scores(self, state: Floats) -> Scores:
        problem, risk_sets, censored = self.problem, self.problem.risk_sets, self._censored
        alpha, beta = (state[block] for block in problem.blocks.values())
        frailties = state[self.frailties]
        shared = frailties.take(self._units.of_gap)
        risk = bounded_exp(self._latency @ beta + shared)
        uncured = state[self._uncured]

        if problem.has_cure:
            log_odds = self._incidence @ alpha + shared
            relative_hazard = risk.take(censored)
            risk[censored] = relative_hazard * uncured
            jumps = risk_sets.breslow(risk)
            hazard = risk_sets.accumulate(jumps).take(self._censored_reach) * relative_hazard
            hazard[self._tail] *= problem.tail_stretch(jumps)
            uncured = logistic(log_odds.take(censored) - hazard)  # equation 6
            risk[censored] = relative_hazard * uncured
            probability = logistic(log_odds)
            incidence_score = 1.0 - probability
            incidence_weight = probability * incidence_score
            incidence_score[censored] = uncured - probability.take(censored)
        else:
            incidence_score = incidence_weight = np.zeros(len(risk))

        jumps = risk_sets.breslow(risk)
        expected = risk_sets.at_gaps(jumps) * risk
        latency_score = self._event - expected
        score = np.concatenate([incidence_score @ self._incidence, latency_score @ self._latency])
        score -= problem.prior_precision * state[self.coefficients]
        information = np.maximum(self._units.total(incidence_weight + expected), _LEAST_INFORMATION)
        target = information * frailties + self._units.total(incidence_score + latency_score)
        model = self.frailty.working_model(state[self.variances], information)
        return Scores(uncured, jumps, incidence_weight, risk, score, information, target, model)

    def curvature(self, scores: Scores, bins: Bins) -> Curvature:
        linear = Linearisation(self.problem, bins, scores.jumps)
        bin_events = bins.total(self.problem.risk_sets.event_counts)
        complete = linear.complete_information(scores.incidence_weight, scores.risk, bin_events)
        border = linear.by_unit(self._units, scores.incidence_weight, scores.risk)
        absorbed, prepared = scores.working_model.absorb(border)
        schur = complete - absorbed

        def root_for(block: slice) -> Floats:
            part = ridged_inverse_root(schur[block, block])
            root = np.zeros((linear.size, len(part)))
            root[block] = part
            return root

        root = root_for(linear.knots if self._held else slice(None))
        # ML inverts the frailties' own block of the partial likelihood's information: only the baseline
        # is eliminated from it.
        allowance = root if self._restricted else root_for(linear.knots)
        spent = scores.working_model.spending(prepared, allowance)
        return Curvature(complete, border, root @ root.T, spent)

    def step(self, state: Floats, scores: Scores, curvature: Curvature) -> Floats:
        """The Newton step of equation 8, and a scoring step for the variances."""
        model, n_coefficients = scores.working_model, self.problem.n_coefficients
        frailties, variances = state[self.frailties], state[self.variances]
        # Breslow's jumps leave the knots with no score of their own.
        score = (frailties - model.covary(model.deflate(scores.frailty_target))) @ curvature.border
        score[:n_coefficients] += scores.coefficient_score
        change = curvature.inverse @ score
        target = scores.frailty_target - curvature.border @ change

        step = np.zeros(self.size)
        if len(variances) and not self._held:
            change_of_variances = model.scoring_step(model.deflate(target), curvature.spent) - variances
            longest = 1.0 + variances.sum()
            change_of_variances *= longest / max(np.abs(change_of_variances).max(), longest)
            step[self.variances] = change_of_variances
            model = self.frailty.working_model(variances + change_of_variances, scores.frailty_information)
        step[self.coefficients] = change[:n_coefficients]
        step[self.frailties] = model.covary(model.deflate(target)) - frailties
        step[self._uncured] = scores.uncured - state[self._uncured]

        longest = np.abs(change[:n_coefficients]).max(initial=0.0)
        if longest > _LONGEST_STEP:
            step *= _LONGEST_STEP / longest
        np.minimum(step[self.frailties], _LONGEST_STEP, out=step[self.frailties])
        np.maximum(step[self.frailties], -_LONGEST_STEP, out=step[self.frailties])
        return step
