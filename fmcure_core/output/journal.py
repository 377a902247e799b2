"""A model as a clinical journal prints it: odds and hazard ratios, intervals and readable labels."""

import numpy as np
import pandas as pd

from fmcure_core.inference.analysis import Analysis
from fmcure_core.numerics.submodels import SUBMODELS
from fmcure_core.output.summary import MOST_LISTED, counts, frailty_lines, model_line
from fmcure_core.output.tables import Table, number, p_value
from fmcure_core.results.estimate import Estimate


def ratios(analysis: Analysis, columns: dict[str, np.ndarray]) -> pd.DataFrame:
    encoding = analysis.gaps.encoding
    labels = {(name, each.name): each.label for name in encoding.designs for each in encoding.coded(name)}
    table = pd.DataFrame(analysis.terms, columns=["submodel", "term"]).assign(
        label=[labels.get(term) for term in analysis.terms]
    )
    with np.errstate(over="ignore"):
        table = table.assign(
            ratio=np.exp(columns["estimate"]), lower=np.exp(columns["lower"]), upper=np.exp(columns["upper"])
        )
    table = table.assign(**{name: columns[name] for name in ("p_value", "selected") if name in columns})
    return table[~analysis.problem.blocks.is_intercept].reset_index(drop=True)


def journal_table(
    fit: Estimate, table: pd.DataFrame, level: float, cure_interval: tuple[float, float] | None
) -> Table:
    rows: list[list[str] | str] = []
    if "selected" in table and len(table) > MOST_LISTED:
        table = table[table["selected"]]
    for submodel, own in table.groupby("submodel", sort=False):
        rows.append(SUBMODELS[submodel].axis)
        for row in own.to_dict("records"):
            if not row.get("selected", True):
                rows.append([row["label"], "dropped", "", ""])
            elif np.isnan(row["lower"]):
                rows.append([row["label"], number(row["ratio"], 2), "", ""])
            else:
                ends = f"{number(row['lower'], 2)} to {number(row['upper'], 2)}"
                rows.append([row["label"], number(row["ratio"], 2), ends, p_value(row["p_value"])])
    notes = [f"{counts(fit)}.", *(f"{line}." for line in frailty_lines(fit, level))]
    if not fit.converged:
        notes.insert(0, fit.message)
    if fit.cure_fraction:
        ends = (
            ""
            if cure_interval is None
            else f", {100 * level:g}% interval {cure_interval[0]:.1%} to {cure_interval[1]:.1%}"
        )
        notes.append(f"Mean cure fraction {fit.cure_fraction:.1%}{ends}.")
    header = ["Term", "Ratio", f"{100 * level:g}% interval", "p"]
    return Table(
        header, rows, caption=f"{model_line(fit)}.", notes=[" ".join(notes), *fit.notes], name="model"
    )
