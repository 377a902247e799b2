"""The observed information of the marginal likelihood, by Louis's identity.

Observed = expected complete information - variance of the complete score. That variance has two parts:
over the cure status given z, which is a sum over censored gaps, and over z, which the integrator gives.
Parameters are in the state's order, with a log factor on each bin of jumps in place of the jumps.
"""

from collections.abc import Iterator
from functools import cached_property, lru_cache

import numpy as np
from scipy.sparse import csc_array

from fmcure_core.numerics.arrays import Bools, Floats, Ints, gram
from fmcure_core.numerics.marginal.baseline import ENDLESS, Bins
from fmcure_core.numerics.marginal.gap import mean
from fmcure_core.numerics.marginal.integrator import Channel
from fmcure_core.numerics.marginal.likelihood import Evaluated, MarginalLikelihood, Point, own_scores
from fmcure_core.numerics.marginal.refinement import refined


class Information:
    def __init__(self, model: MarginalLikelihood, at: Point, bins: int, exact: bool = True) -> None:
        """Unless `exact`, the bins and the integrator may cut corners that do no harm to Newton's steps."""
        self._model, self._at, self._exact = model, at, exact
        usual = model.baseline.bins(at.predictors.jumps, bins)
        self.bins, self.has_enough_bins = refined(model, at, usual) if exact else (usual, True)
        self.size = model.size + self.bins.count

    def _blocks(self) -> Iterator["_Derivatives"]:
        return (_Derivatives(self._model, self._at, self.bins, each) for each in self._model.blocks(self._at))

    def _with_prior(self, matrix: Floats) -> Floats:
        model = self._model
        # An infinite jump has no information and no score. A 1 keeps the matrix invertible and moves nothing.
        endless = self.bins.total((self._at.state[model.jumps] >= ENDLESS).astype(float))
        return matrix + np.diag(np.concatenate([np.zeros(model.own.stop), model.prior_precision, endless]))

    @cached_property
    def observed(self) -> Floats:
        matrix = np.zeros((self.size, self.size))
        for block in self._blocks():
            matrix += block.complete(block.weight) - block.missing(self._exact)
        return self._with_prior(matrix)

    @cached_property
    def complete(self) -> Floats:
        """With the frailties and the cure status known, and no ghosts, so never indefinite."""
        return self._complete(1)

    def _complete(self, power: int) -> Floats:
        parts = (each.complete(np.maximum(each.weight, 0.0) ** power) for each in self._blocks())
        return self._with_prior(sum(parts, np.zeros((self.size, self.size))))

    def design_effects(self, directions: Floats) -> Floats:
        """For each row, the mean weight of the subjects who inform it. The prior's is 1."""
        matrices = self._complete(2), self.complete
        twice, once = ((directions @ each * directions).sum(axis=1) for each in matrices)
        return twice / once

    def subject_scores(self) -> Floats:
        """Subjects by parameters, weighted."""
        problem, layout = self._model.problem, self._model.layout
        scores = np.zeros((problem.n_subjects, self.size))
        for block, derivatives in zip(layout.blocks, self._blocks(), strict=True):
            np.add.at(scores, problem.subject[layout.gap[block.gaps]], derivatives.scores())
        return scores


class _Derivatives:
    """Of one block. The Jacobians are those of each gap's log odds, of its A and of its log B."""

    def __init__(self, model: MarginalLikelihood, at: Point, bins: Bins, evaluated: Evaluated) -> None:
        self._model, self._evaluated = model, evaluated
        block, rule, self._given, integral = evaluated
        self._posterior, self.weight = integral.weights, block.gap_weight
        self._size, self._hazard = model.size + bins.count, slice(model.beta.start, None)
        self._has_frailty, self._n_events = model.own.stop > 0, block.events.stop - block.events.start
        self._z = np.broadcast_to(rule.z, self._posterior.shape)

        self._odds, self._latency = model.incidence[block.gaps], model.latency[block.rows]
        in_bins = bins.over_rows(block.rows, at.predictors.relative_hazard[block.rows])
        self._rows = np.hstack([at.predictors.row_hazard[block.rows, None] * self._latency, in_bins])
        self._survived = self._rows if block.gap_of_row is None else _summed(block.gap_of_row, self._rows)
        self._event_rows = model.baseline.event_rows[block.events]
        self._event_bins = bins.of_jump[model.baseline.own_jump[block.events]]

    @cached_property
    def _jump(self) -> Floats:
        slopes = self._latency.shape[1]
        table = np.zeros((self._n_events, self._rows.shape[1]))
        table[:, :slopes] = self._model.latency[self._event_rows]
        table[np.arange(self._n_events), slopes + self._event_bins] = 1.0
        return table

    def complete(self, weight: Floats) -> Floats:
        model, given, hazard = self._model, self._given, self._hazard
        matrix, posterior = np.zeros((self._size, self._size)), self._posterior * weight
        risk, gap_of_row = mean(posterior, given.risk), self._evaluated.block.gap_of_row
        risk = risk if gap_of_row is None else risk[gap_of_row]
        matrix[model.beta, hazard] = (self._latency.T * risk) @ self._rows
        matrix[model.jumps, model.jumps] = np.diag((risk @ self._rows)[self._latency.shape[1] :])
        if given.has_cure:
            matrix[model.alpha, model.alpha] = gram(self._odds, mean(posterior, given.odds_information))
        if given.exact:
            matrix[hazard, hazard] += gram(self._jump, mean(posterior[given.events], given.jump_information))
        if self._has_frailty:
            posterior *= self._z
            matrix[0, 0] = np.vdot(posterior * self._z, given.frailty_information()[0])
            matrix[0, hazard] = mean(posterior, given.risk) @ self._survived
            if given.has_cure:
                matrix[0, model.alpha] = mean(posterior, given.odds_information) @ self._odds
            if given.exact:
                matrix[0, hazard] += mean(posterior[given.events], given.jump_information) @ self._jump
        return _symmetric(matrix)

    def missing(self, exact: bool) -> Floats:
        matrix = self._over_cure_status() if self._given.has_cure else np.zeros((self._size, self._size))
        if self._has_frailty:
            _, rule, given, integral = self._evaluated
            in_sigma = Channel(self._z * given.frailty_score, np.ones((len(self.weight), 1)), slice(0, 1))
            matrix += rule.score_variance(integral, [in_sigma, *self._channels()], self._size, exact)
        return matrix

    def _channels(self) -> list[Channel]:
        given = self._given
        channels = [Channel(-given.risk, self._survived, self._hazard)]
        if given.has_cure:
            channels.append(Channel(given.odds_score, self._odds, self._model.alpha))
        if given.exact:
            channels.append(Channel(given.jump_score, self._jump, self._hazard))
        return channels

    def _over_cure_status(self) -> Floats:
        """Being uncured adds 1 to the score in the log odds, and -exp(u) to the score in A."""
        given, alpha, hazard, first = self._given, self._model.alpha, self._hazard, self._n_events
        odds, survived, frailty = self._odds[first:], self._survived[first:], given.frailty[given.censored]
        doubt = self._posterior[given.censored] * given.doubt * self.weight[first:]
        matrix = np.zeros((self._size, self._size))
        matrix[alpha, alpha] = gram(odds, doubt.sum(axis=0))
        matrix[alpha, hazard] = -(odds.T * mean(doubt, frailty)) @ survived
        matrix[hazard, hazard] = gram(survived, mean(doubt * frailty, frailty))
        if self._has_frailty:
            in_sigma = self._z[given.censored] * (1.0 - given.hazard[given.censored])
            doubt *= in_sigma
            matrix[0, 0] = np.vdot(doubt, in_sigma)
            matrix[0, alpha] = doubt.sum(axis=0) @ odds
            matrix[0, hazard] = -mean(doubt, frailty) @ survived
        return _symmetric(matrix)

    def scores(self) -> Floats:
        """Gaps by parameters, weighted."""
        table = np.zeros((len(self.weight), self._size))
        for score, jacobian, columns in self._channels():
            gaps = slice(len(jacobian))
            table[gaps, columns] += mean(self._posterior[:, gaps], score)[:, None] * jacobian
        if not self._given.exact:
            table[: self._n_events, self._hazard] += self._jump
        if self._has_frailty:
            table[:, self._model.own] = own_scores(self._evaluated).T
        return table * self.weight[:, None]


def _summed(group: Ints, table: Floats) -> Floats:
    return csc_array((np.ones(len(group)), group, np.arange(len(group) + 1))) @ table


def _symmetric(upper: Floats) -> Floats:
    return np.where(_lower_triangle(len(upper)), upper.T, upper)


@lru_cache(maxsize=8)
def _lower_triangle(size: int) -> Bools:
    return np.tri(size, k=-1, dtype=bool)
