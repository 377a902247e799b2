"""For a pilot study: can the analysis be trusted on data like the pilot's?"""

import math
from collections.abc import Sequence
from itertools import compress
from typing import Any

import pandas as pd

from fmcure_core.shared import Table, number
from simstudy.fit.cell import Cell
from simstudy.fit.methods import label
from simstudy.generate.generators import generator_of
from simstudy.generate.scenario import Scenario
from simstudy.report.tables.layout import covered, fewer
from simstudy.report.tables.rows import FEWER, Row, poor, with_error
from simstudy.report.terms import name_of
from simstudy.summarise.evidence import FEWEST, NOMINAL, falls_short, is_biased, too_few
from simstudy.summarise.summary import Summary

_MOST_NAMED = 4
_OF_THE_TRUTH = ("m", "theta", "rho", "frailty", "incidence", "latency")
#: A larger share of failures, or a wider blind spot in coverage, rules out a clean verdict.
_FEW_FAILURES, _TOLERABLE_COVERAGE = 0.05, 0.88


def pilot_pairs(summary: Summary) -> list[tuple[Cell, str]]:
    return [
        (cell, name)
        for cell in summary.cells
        if generator_of(cell.scenario).fitted
        for name in summary.contents.fits[cell.key]
    ]


def _rows(summary: Summary, cell: Cell, method: str) -> list[dict[str, Any]]:
    """Every term, but not the variance of a frailty that is neither there nor fitted."""
    rows, is_there = summary.rows("estimates", cell, method), cell.scenario.frailty != "none"
    rows = [row for row in rows if row["submodel"] != "frailty" or row["n"] or is_there]
    # One verdict rests on them all, so chance alone must not condemn a model for having many terms.
    tests = max(sum(not math.isnan(row["bias"]) for row in rows), 1)
    return [row | {"tests": tests} for row in rows]


def _changes(summary: Summary, scenario: Scenario) -> list[str]:
    """Where the truth is not the pilot's fit."""
    fitted = generator_of(scenario).fitted
    assert fitted is not None
    found = [
        f"{name_of(summary, each[:2])} = {each.truth:.4g}"
        for each, value in zip(scenario.truths, fitted["alpha"] + fitted["beta"], strict=False)
        if each.truth != value
    ]
    if scenario.frailty != fitted["frailty"]:
        found.append(f"frailty = {scenario.frailty}")
    if scenario.frailty == "ar1" and scenario.rho != fitted["rho"]:
        found.append(f"rho = {scenario.rho:g}")
    if scenario.frailty != "none" and not math.isclose(
        scenario.frailty_variance, fitted["variance"], rel_tol=1e-3
    ):
        found.append(f"θ = {scenario.theta:g}")
    return found


def trust_frame(summary: Summary) -> pd.DataFrame:
    names = [
        *summary.labels.columns,
        "method",
        "submodel",
        "term",
        "truth",
        "bias",
        "bias_mcse",
        "ese",
        "ase",
    ]
    names += ["coverage", "coverage_mcse", "coverage_n", "n", "failed", "missing"]
    return pd.DataFrame(
        {name: row[name] for name in names}
        | {"biased": is_biased(row), "coverage_short": falls_short(row)}
        | {name: row[name] for name in ("censored", "scenario")}
        for pair in pilot_pairs(summary)
        for row in _rows(summary, *pair)
    )


def trust_table(summary: Summary) -> Table:
    rows: list[Sequence[str] | str] = []
    for cell, method in pilot_pairs(summary):
        rows.append(f"{label(method)}, {summary.labels.listed(cell, summary.labels.factors or ['m'])}")
        for row in _rows(summary, cell, method):
            values = [
                name_of(summary, (row["submodel"], row["term"])),
                covered(summary, row),
                poor(with_error(row["bias"], row["bias_mcse"]) + fewer(summary, row, "n"), is_biased(row)),
                number(row["truth"]),
                number(row["ese"]),
                number(row["ase"]) + fewer(summary, row, "ase_n"),
                str(row["n"]),
                poor(str(row["failed"]), row["failed"]),
                ", ".join(compress(("biased", "covers too little"), (is_biased(row), falls_short(row)))),
            ]
            rows.append(Row(values, cell, method))
    header = ["Term", "Coverage (%)", "Bias", "Truth", "ESE", "ASE", "n", "Failed", "Finding"]
    notes = [
        "Monte Carlo errors are in brackets. Coverage is of 95% intervals. ESE is the standard deviation "
        "of the estimates and ASE the mean standard error. Failed fits take no part. Findings allow "
        "for the number of terms, by Bonferroni's rule.",
        "The data is drawn from the fitted model, so this checks the method and not whether the model is "
        "right.",
        *summary.labels.of_the_pilot,
    ]
    if any(value.endswith(FEWER) for row in rows if not isinstance(row, str) for value in row[1:]):
        notes.append(f"A value marked {FEWER} is from fewer than n fits, as the others gave none.")
    caption = f"Bias, coverage and failures on data like the pilot's. {summary.partial}"
    return Table(header, rows, caption=caption.strip(), notes=notes)


def verdict(summary: Summary, cell: Cell, method: str) -> str:
    fits, rows = summary.contents.fits[cell.key][method], _rows(summary, cell, method)
    done, failed = int(fits.done.sum()), int(fits.failed.sum())
    apart = [name for name in summary.labels.factors if name.partition(".")[0] not in _OF_THE_TRUTH]
    where = summary.labels.listed(cell, ["m", *apart])
    changed = f", but with {', '.join(changes)}," if (changes := _changes(summary, cell.scenario)) else ""
    start = f"{label(method)} on {done:,} data sets like the pilot's ({where}){changed}"
    failures = f"{failed:,} of the fits failed" if failed else "no fit failed"
    if done - failed < FEWEST:
        return f"{start} cannot be judged, as that takes {FEWEST} converged fits; {failures}."
    if all(math.isnan(row["bias"]) for row in rows):
        return f"{start} cannot be judged, as it estimates nothing whose truth is known; {failures}."

    def named(found: list[dict[str, Any]], figure: str) -> str:
        names = [f"{name_of(summary, (r['submodel'], r['term']))} ({figure.format_map(r)})" for r in found]
        more = len(names) - _MOST_NAMED
        return ", ".join(names[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")

    biased = sorted(filter(is_biased, rows), key=lambda row: -abs(row["bias"]) / max(row["ese"], 1e-300))
    short = sorted(filter(falls_short, rows), key=lambda row: row["coverage"])
    judged = [row for row in rows if row["coverage_n"] >= FEWEST]
    shares = [row["coverage"] for row in judged]
    is_partial = any(0 < row["coverage_n"] < FEWEST for row in rows)
    unknown = any(math.isnan(row["truth"]) and row["n"] for row in rows)
    bias = "no term with a known truth shows a bias" if unknown else "no term shows a bias"
    if biased:
        bias = f"there is bias in {named(biased, '{bias:+.3g} on a truth of {truth:.3g}')}"
    if short:
        cover = f"95% intervals cover too little for {named(short, '{coverage:.1%}')}"
    elif shares:
        cover = f"95% intervals cover {min(shares):.1%} to {max(shares):.1%}, none clearly too little"
    else:
        absent = "it gives no intervals for a known truth" if unknown else "it gives no intervals"
        cover = "too few fits give intervals to judge them" if is_partial else absent
    # The highest coverage that this many fits would be found short at.
    n = min((row["coverage_n"] for row in judged), default=done - failed)
    counts = range(round(NOMINAL * n), -1, -1)
    seen = next(count for count in counts if too_few(count, n, NOMINAL, rows[0]["tests"])) / n
    if biased or short or failed > _FEW_FAILURES * done:
        answer = "needs caution"
    else:
        answer = (
            "holds up"
            if shares and not is_partial and seen >= _TOLERABLE_COVERAGE
            else "shows no fault so far"
        )
    limit = f" With {n:,} fits, coverage is called too little at {seen:.1%} or less." if shares else ""
    return f"{start} {answer}: {bias}; {cover}; and {failures}.{limit}"
