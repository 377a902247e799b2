"""What a study found, in a few sentences and one small table."""

import math
from collections import Counter
from collections.abc import Callable
from typing import Any

from fmcure_core.shared import Table
from simstudy.fit.methods import label
from simstudy.report.tables.rows import Marked, Row, judged_value, poor
from simstudy.report.tables.trust import pilot_pairs, verdict
from simstudy.report.terms import Term, featured, name_of, with_intervals
from simstudy.report.text.power import FAILED_FITS, power_sentence
from simstudy.summarise.evidence import FEWEST, RANKED, contests, falls_short, is_biased, rivals
from simstudy.summarise.labels import counted
from simstudy.summarise.power import Curve
from simstudy.summarise.summary import Summary

Estimate = dict[str, Any]
_MOST_SENTENCES = 6
_AIMS = {
    "mse": "has the lowest MSE",
    "correct": "drops the most true zeros",
    "incorrect": "drops the fewest true effects",
}
_NO_EFFECTS = (
    "Bias and coverage are judged only on terms with a known effect, and there are too few estimates of "
    "those. tables/estimates.csv has the other terms."
)
_RULES = (
    "Best counts the scenarios in which a method beats every rival on the same data sets, each by more "
    "than the 95% Monte Carlo interval of the difference. Oracles are not ranked, and only methods that "
    "select are ranked on Correct and Incorrect. Biased and Covers too little count the means and "
    "coverages that are off by more than such an interval; a bias must also exceed a tenth of the ESE. "
    "For oracles and methods that select, terms that are always zero do not count. "
    "Chance alone marks up to 1 in 20 biases and 1 in 40 coverages."
)


class Findings:
    def __init__(self, summary: Summary, curves: list[Curve]) -> None:
        self._summary, self._curves, self._winners = summary, curves, contests(summary)
        shown, covered = set(featured(summary.cells)), set(with_intervals(summary))
        rows = [
            row
            for cell in summary.cells
            for name in summary.contents.methods
            for row in summary.rows("estimates", cell, name)
        ]
        # A method that selects, or is told the true terms, is judged on its zeros by the selection table.
        dropping = {*summary.kinds.selectors, *summary.kinds.oracles}

        def is_judged(row: Estimate, terms: set[Term]) -> bool:
            return (row["submodel"], row["term"]) in terms or row["method"] not in dropping

        self._means = [
            row
            for row in rows
            if row["n"] >= FEWEST
            and not math.isnan(row["bias"])
            and (row["submodel"] == "frailty" or is_judged(row, shown))
        ]
        self._intervals = [row for row in rows if row["coverage_n"] >= FEWEST and is_judged(row, covered)]

    @property
    def sentences(self) -> list[str]:
        return [
            *self._judgements(),
            *self._warnings(),
            *self._summary.contents.ignored_columns,
            *self._summary.labels.of_the_pilot,
            *self._summary.contents.plans[-1].config.get("guesses", ()),
        ]

    def _judgements(self) -> list[str]:
        summary, curves, pairs = self._summary, self._curves, pilot_pairs(self._summary)
        if curves:
            found = [power_sentence(summary, curves, curve) for curve in curves[:_MOST_SENTENCES]]
            if (more := len(curves) - len(found)) > 0:
                found.append(f"tables/power.md and tables/sample_size.csv have {more:,} more curves.")
            untested = any(rate.untested for curve in curves for _, *rates in curve.points for rate in rates)
            also = " So does one with no p-value." if untested else ""
            return [*found, f"{self._failures()} {FAILED_FITS}{also}"]
        if self.has_verdicts:
            return [*(verdict(summary, *pair) for pair in pairs), *self._rankings()]
        counts = (fits.counted.sum() for each in summary.contents.fits.values() for fits in each.values())
        if max(counts) < FEWEST:
            return [
                f"Nothing is judged, as that takes {FEWEST} converged fits of a method.",
                self._failures(),
            ]
        judged = [self._coverage(), self._bias()] if self._means else [_NO_EFFECTS]
        return [*self._rankings(), *judged, *self._unjudged(), self._failures()]

    @property
    def has_verdicts(self) -> bool:
        """Whether the study is a pilot's, and small enough for a sentence on each scenario and method."""
        pairs, fits = pilot_pairs(self._summary), self._summary.contents.fits
        return len(pairs) == sum(map(len, fits.values())) <= _MOST_SENTENCES

    def _rankings(self) -> list[str]:
        found = []
        for measure, aim in _AIMS.items():
            winners = {name: own for name in self._summary.submodels if (own := self._of(name, measure))}
            found += [self._ranking(name, aim, own) for name, own in winners.items() if any(own)]
            if winners and not any(map(any, winners.values())):
                found.append(f"No method clearly {aim}.")
        if found and self._summary.kinds.oracles:
            found[0] += " Oracles are told the true terms, so they are not ranked."
        return found

    def _of(self, submodel: str, measure: str) -> list[str | None]:
        return [winner for key, winner in self._winners.items() if key[1:] == (submodel, measure)]

    def _ranking(self, submodel: str, aim: str, winners: list[str | None]) -> str:
        (first, most), *others = Counter(label(name) for name in winners if name).most_common()
        where = f" in {most} of {len(winners)} scenarios" if len(winners) > 1 else ""
        if len(winners) == 1 < len(self._summary.cells):
            where = " in the one scenario with rivals"
        also = "".join(f", and {name} in {count}" for name, count in others)
        rest = "; in the rest no method is clearly ahead" if None in winners else ""
        return f"In {submodel}, {first} {aim}{where}{also}{rest}."

    def _where(self, row: Estimate) -> str:
        summary = self._summary
        cell = next(each for each in summary.cells if each.key == row["scenario"])
        place = f" at {summary.labels.title(cell, brief=True)}" if len(summary.cells) > 1 else ""
        return f"for {name_of(summary, (row['submodel'], row['term']))} by {label(row['method'])}{place}"

    def _coverage(self) -> str:
        if not (rows := self._intervals):
            return "There are too few intervals to judge their coverage."
        if not (short := list(filter(falls_short, rows))):
            return f"None of the {len(rows):,} coverages is clearly below 95%."
        worst = min(short, key=lambda row: row["coverage"])
        chance = ", no more than chance may give" if len(short) <= len(rows) / 40 else ""
        return (
            f"Coverage is clearly below 95% in {len(short):,} of {len(rows):,} cases{chance}. "
            f"The lowest of them is {worst['coverage']:.1%}, {self._where(worst)}."
        )

    def _bias(self) -> str:
        if not (biased := list(filter(is_biased, self._means))):
            return f"None of the {len(self._means):,} mean estimates is clearly biased."
        worst = max(biased, key=lambda row: abs(row["bias"]) / max(row["ese"], 1e-300))
        chance = ", no more than chance may give" if len(biased) <= len(self._means) / 20 else ""
        return (
            f"{len(biased):,} of {len(self._means):,} mean estimates are clearly biased{chance}. "
            f"Relative to the ESE, the largest bias is {self._where(worst)}: its mean is "
            f"{worst['mean']:.3g}, and the truth is {worst['truth']:.3g}."
        )

    def _unjudged(self) -> list[str]:
        few = Counter(
            label(method)
            for each in self._summary.contents.fits.values()
            for method, fits in each.items()
            if fits.counted.sum() < FEWEST
        )
        listed = ", ".join(f"{name} in {counted(count, 'scenario')}" for name, count in few.items())
        return (
            [f"No method is judged or ranked on fewer than {FEWEST} converged fits: {listed}."] if few else []
        )

    def _warnings(self) -> list[str]:
        if not (warned := self._summary.tables["failures"]["warned"].sum()):
            return []
        counts = self._summary.tables["warnings"].groupby("warning", sort=False)["fits"].sum()
        which = "this warning" if len(counts) == 1 else f"a warning. The commonest, from {counts.max():,}, is"
        return [f"{counted(warned, 'fit')} gave {which}: {counts.idxmax()}"]

    def _failures(self) -> str:
        contents = self._summary.contents
        if not (failed := contents.count("failed")):
            return f"None of the {contents.count('done'):,} fits failed."
        cell, method, fits = max(
            ((cell, *pair) for cell in contents.cells for pair in contents.fits[cell.key].items()),
            key=lambda each: each[2].failed.sum() / max(each[2].done.sum(), 1),
        )
        return (
            f"{failed:,} of the {contents.count('done'):,} fits failed, most often {label(method)} at "
            f"{self._summary.labels.title(cell, brief=True)} ({fits.failed.sum():,} of {fits.done.sum():,})."
        )

    @property
    def table(self) -> Table:
        summary = self._summary
        ranked = [(each, name) for each in summary.submodels for name in RANKED if self._of(each, name)]
        rows = []
        for method in summary.contents.methods:
            fits = [each[method] for each in summary.contents.fits.values() if method in each]
            failed, done = (
                sum(int(getattr(each, name).sum()) for each in fits) for name in ("failed", "done")
            )
            values = [
                _tally(self._intervals, method, falls_short),
                _tally(self._means, method, is_biased),
                poor(f"{failed:,} of {done:,}", failed),
            ]
            rows.append(
                Row([label(method), *values, *(self._wins(method, *each) for each in ranked)], None, method)
            )
        names = ["MSE" if name == "mse" else name.capitalize() for _, name in ranked]
        groups = [""] * 4 + [f"Best in {submodel}" for submodel, _ in ranked]
        caption = f"Each method over all the scenarios. {summary.partial}".strip()
        return Table(
            ["Method", "Covers too little", "Biased", "Failed", *names], rows, groups, caption, [_RULES]
        )

    def _wins(self, method: str, submodel: str, measure: str) -> str:
        entered = [
            self._winners[key]
            for cell in self._summary.cells
            if (key := (cell.key, submodel, measure)) in self._winners
            and method in rivals(self._summary, cell, submodel, measure)
        ]
        words = f"{entered.count(method)} of {len(entered)}" if entered else ""
        return Marked(words, "best") if method in entered else words


def _tally(rows: list[Estimate], method: str, applies: Callable[[Estimate], bool]) -> str:
    own = [applies(row) for row in rows if row["method"] == method]
    text = f"{sum(own)} of {len(own)}" if own else ""
    return judged_value(text, "counts", sum(own) > len(own) / 20, sum(own) / max(len(own), 1))
