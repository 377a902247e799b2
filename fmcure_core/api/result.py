"""What every result with its data can do: print, bootstrap, test, simulate and save."""

from collections.abc import Container, Hashable, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fmcure_core.arguments import require_choice, require_seed, setting
from fmcure_core.cautions import Caution, warn
from fmcure_core.diagnostics.follow_up import first_row_held, past_follow_up
from fmcure_core.inference.bootstrap import resample
from fmcure_core.inference.contrasts import MOST_TIMES, OUTCOMES, contrasts, levels_of, require_effect
from fmcure_core.inference.hazards import hazards_test, marginal_analysis
from fmcure_core.inference.joint_tests import joint_test, martingale_residuals
from fmcure_core.output.journal import journal_table, ratios
from fmcure_core.output.summary import summarise
from fmcure_core.output.tables import Table
from fmcure_core.prediction.simulation import Simulator
from fmcure_core.results.estimate import Estimate
from fmcure_core.results.predictions import read_prediction_times, require_outcome
from fmcure_core.results.saving import save
from fmcure_core.results.upgrades import current_state

_WEAK_CONTRAST = (
    "The cure fraction is barely identified, so its contrasts and their intervals are not to be trusted."
)
_INSTEAD = "Contrast survival or its restricted mean within follow-up instead."


@dataclass(frozen=True, eq=False, repr=False)
class Result(Estimate):
    def summary(self) -> str:
        """Writes the result as `print` shows it.

        Returns:
            The model, its coefficients, the frailty, the cure fraction and the notes, as text.

        Example:
            >>> print(fit.summary().splitlines()[1])
            116 subjects, 292 gaps, 189 events
        """
        return summarise(self)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return self._journal(0.95).html()

    def _journal(self, level: float) -> Table:
        return journal_table(self, self.table(level), level, self._cure_interval(level))

    def table(self, level: float = 0.95) -> pd.DataFrame:
        """Gives the effects as a clinical journal prints them.

        Args:
            level: Of the intervals.

        Returns:
            A row for each slope: submodel, its readable label, the odds or hazard `ratio`, lower, upper and
            p_value.

        Example:
            >>> fit.table()["label"].iloc[0]
            'treatment: pyridoxine vs placebo'
        """
        return ratios(self._analysis, self._columns(level))

    def to_latex(self, level: float = 0.95) -> str:
        """Writes `table` for a manuscript, with the counts, the frailty, the cure fraction and the notes.

        Args:
            level: Of the intervals.

        Returns:
            A float that needs booktabs and graphicx.

        Example:
            >>> "Odds ratio" in fit.to_latex()
            True
        """
        return self._journal(level).latex()

    def to_markdown(self, level: float = 0.95) -> str:
        """Writes the table of `to_latex` in Markdown.

        Args:
            level: Of the intervals.

        Returns:
            The text.

        Example:
            >>> "90% interval" in fit.to_markdown(level=0.9)
            True
        """
        return self._journal(level).markdown()

    def contrast(
        self,
        column: Hashable,
        outcome: str = "cure",
        times: ArrayLike | None = None,
        levels: Sequence[Any] | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Compares groups: each subject is set to each level, predicted over the frailty, and averaged.

        Args:
            column: Of the fitted table, such as the arm.
            outcome: "cure"; "survival" without a first event, or "rmst", its restricted mean; the expected
                number of "events"; or survival from "death".
            times: For all but "cure".
            levels: The values to compare, with the reference first. By default they are the column's.
            level: Of the intervals, which need a marginal fit or a bootstrap and are otherwise NaN.

        Returns:
            A row for each kind ("mean", and "difference" and "ratio" against the reference), level and time:
            estimate, se, lower and upper.

        Example:
            >>> fit.contrast("treatment", "survival", times=[24])["estimate"].round(2).tolist()[:3]
            [0.38, 0.39, 0.54]
        """
        self._require_converged("give contrasts for")
        require_choice("outcome", outcome, OUTCOMES)
        require_outcome(self._predictor, outcome)
        if (times is None) != (outcome == "cure"):
            raise ValueError(
                f"{setting('times')} must be given for survival, rmst, events and death, and not for cure."
            )
        at = np.array([np.nan]) if times is None else read_prediction_times(times)
        if not 0 < len(at) <= MOST_TIMES:
            raise ValueError(f"A contrast takes 1 to {MOST_TIMES} times.")
        require_effect(self._predictor, column, outcome)
        intervals = self._intervals_if_any()
        table = contrasts(
            self._inner,
            intervals and intervals.at_level(level),
            column,
            levels_of(self._inner, column, levels),
            outcome,
            at,
        )
        if outcome == "cure":
            weak = [
                note
                for note in (*self._quick_notes, *self._profile_cautions)
                if note.code == "short-follow-up"
            ]
            table.attrs["notes"] = [Caution("short-follow-up", _WEAK_CONTRAST, _INSTEAD)] if weak else []
        else:
            table.attrs["notes"] = list(past_follow_up(self._analysis, outcome, at))
        if outcome == "events":
            table.attrs["notes"] += first_row_held(self._analysis)
        warn(*table.attrs["notes"])
        return table

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(current_state(state))

    def bootstrap(
        self, resamples: int = 200, seed: int = 0, n_jobs: int = 1, progress: bool | None = None
    ) -> Self:
        """Repeats the whole analysis, any selection included, on subjects drawn with replacement.

        Args:
            resamples: How many. One that cannot be fitted is counted in `notes`, and is not drawn again.
            seed: Of the draws.
            n_jobs: Cores to use; -1 is all. It changes no result.
            progress: Whether to show a bar. By default there is one at a terminal and in a notebook.

        Returns:
            The same estimates, with errors and intervals from the resamples.

        Example:
            >>> fit.bootstrap(5).resamples.shape
            (5, 7)
        """
        self._require_converged("bootstrap")
        drawn = resample(self._inner, resamples, seed, n_jobs, progress)
        result = type(self)(replace(self._inner, resamples=drawn))
        warn(*result._cautions["bootstrap"])
        return result

    def test(self, term: str) -> pd.DataFrame:
        """Tests that all of a term's coefficients are zero, by Wald's test.

        Args:
            term: As it is written in the formula, or the column that it is made from.

        Returns:
            A row for each submodel that has the term, and one for both: statistic, df and p_value.

        Example:
            >>> fit.test("treatment")["df"].tolist()
            [2, 2, 4]
        """
        if isinstance(term, Estimate):
            raise ValueError(
                "test takes a term. To test one fit against another, use fm.compare([small, large])."
            )
        return joint_test(self._analysis, self._inner.coefficients, self._intervals(), term)

    @property
    def residuals(self) -> pd.DataFrame:
        """subject, gap and martingale: a row per gap, indexed as its first row in the fitted table."""
        gaps, values = self._analysis.gaps, martingale_residuals(self._analysis, self._inner.solution)
        index = gaps.positions if gaps.table is None else gaps.table.index[gaps.positions]
        return gaps.labels().assign(martingale=values).set_axis(index).iloc[np.argsort(gaps.positions)]

    def test_hazards(self) -> pd.DataFrame:
        """Tests proportional hazards, by a score test that an effect does not drift with time.

        Returns:
            A row for each latency term, and one for all: statistic, df and p_value.

        Example:
            >>> fit.test_hazards()["term"].tolist()
            ['treatment', 'number', '(all)']
        """
        return hazards_test(marginal_analysis(self._inner))

    def simulate(
        self,
        seed: int | np.random.Generator = 0,
        subjects: int | None = None,
        layout: str | None = None,
        rounding: float | None = None,
    ) -> pd.DataFrame:
        """Draws new outcomes from the fit, with the data's own follow-up and rounding.

        Args:
            seed: A number or a NumPy generator.
            subjects: How many to draw, with replacement. By default each fitted subject is there once.
            layout: "histories" or "clusters", in place of the fit's.
            rounding: The step of the times, or 0, in place of the fit's.

        Returns:
            A table like the fitted one, which the same call can fit. Its `attrs["notes"]` say what was
            guessed.

        Example:
            >>> fit.simulate(seed=1, subjects=50)["id"].nunique()
            50
        """
        self._require_converged("simulate from")
        if not isinstance(seed, np.random.Generator):
            require_seed(seed)
        gaps, given = self._analysis.gaps, {"layout": layout, "rounding": rounding}
        changes: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
        simulator = Simulator(replace(gaps, roles=replace(gaps.roles, **changes)))
        table = simulator.draw(self._inner.truth, np.random.default_rng(seed), subjects)
        table.attrs["notes"] = simulator.notes
        warn(*simulator.notes)
        return table

    def save(self, path: str | PathLike[str]) -> None:
        """Writes what `load` needs to predict, as JSON. It holds no patient's row.

        Args:
            path: The file to write.

        Example:
            >>> fit.save("fit.json")
        """
        self._require_converged("save")
        save(path, self)

    def _require_converged(self, action: str) -> None:
        if not self.converged:
            raise ValueError(f"Cannot {action} a fit that did not converge. {self.message}")


def warn_of(result: Result, known: Container[Caution] = ()) -> None:
    """Warns of a new result's failure, and of its cautions but for those that are `known` already."""
    warn(*(note for note in result._quick_notes if note not in known))
    if not result.converged:
        warn(Caution("not-converged", result.message))
