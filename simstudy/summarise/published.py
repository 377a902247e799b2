"""Our figures beside the paper's Tables 1 and 2, in units of the two runs' joint Monte Carlo error."""

from importlib.resources import files

import numpy as np
import pandas as pd

from simstudy.fit.cell import Cell, FitSettings
from simstudy.generate.base import PAPER_BASELINES
from simstudy.generate.scenario import Scenario
from simstudy.summarise.summary import Summary

CITATION = (
    "Tawiah R, Ng SK and McLachlan GJ, Variable selection in frailty mixture cure models via penalized "
    "likelihood estimation (preprint), Tables 1 and 2."
)
REPLICATIONS = 100
#: A value reproduces if it is within this many joint errors.
AGREES_WITHIN = 3.0
_KEYS = ["censoring", "m", "theta", "method", "submodel"]
#: The paper's table, our tidy table, and the last printed digit of each measure.
_TABLES = (
    (1, "selection", {"correct": 0.01, "incorrect": 0.01, "mse": 0.001}),
    (2, "estimates", {"mean": 0.001, "ase": 0.001, "ese": 0.001}),
)


def read_published(number: int) -> pd.DataFrame:
    with files("simstudy.summarise").joinpath(f"published_table{number}.csv").open("rb") as source:
        table = pd.read_csv(source)
    return table.assign(method="reml_" + table["method"])


def compare(summary: Summary) -> pd.DataFrame:
    """Empty unless the store holds some of the paper's scenarios and methods."""
    own = [cell.key for cell in summary.cells if _is_the_papers(cell)]
    lead = list(dict.fromkeys([*summary.labels.columns, *_KEYS]))
    parts = []
    for number, name, digits in _TABLES:
        ours = summary.tables[name]
        keys = _KEYS if number == 1 else [*_KEYS, "term"]
        both = ours[ours["scenario"].isin(own) & (ours["n"] > 1)].merge(
            read_published(number), on=keys, suffixes=("", "_paper")
        )
        for measure, digit in digits.items():
            rows = both[both[f"{measure}_paper"].notna()]
            if measure in ("correct", "incorrect"):
                rows = rows[rows["method"] != "reml_oracle"]  # The oracle's counts hold by construction.
            columns = [rows[lead], _differences(rows, measure, digit), rows[["censored", "scenario"]]]
            parts.append(pd.concat(columns, axis=1))
    return pd.concat(parts, ignore_index=True)


def _is_the_papers(cell: Cell) -> bool:
    scenario = cell.scenario
    plain = (
        Scenario(m=scenario.m, theta=scenario.theta, mu=scenario.mu, tau=scenario.tau)
        if scenario.m <= 1000
        else None
    )
    return scenario == plain and scenario.censoring in PAPER_BASELINES and cell.fit == FitSettings()


def _differences(rows: pd.DataFrame, measure: str, digit: float) -> pd.DataFrame:
    published, ours, mcse = rows[f"{measure}_paper"], rows[measure], rows[f"{measure}_mcse"]
    # The paper prints no Monte Carlo errors. Its own ESE gives them where it can, and our spread elsewhere.
    theirs = mcse * np.sqrt(rows["n"] / REPLICATIONS)
    if measure == "mean":
        theirs = (rows["ese_paper"] / np.sqrt(REPLICATIONS)).fillna(theirs)
    elif measure == "ese":
        theirs = published / np.sqrt(2 * (REPLICATIONS - 1))
    elif measure in ("correct", "incorrect"):
        # Counts with the published mean have at least this variance, even where ours never vary.
        fraction = published % 1
        theirs = np.maximum(theirs, np.sqrt(fraction * (1 - fraction) / REPLICATIONS))
    joint = np.sqrt(mcse**2 + theirs**2 + digit**2 / 12)
    columns = {"term": rows.get("term", ""), "measure": measure, "published": published, "ours": ours}
    columns |= {"ours_mcse": mcse, "joint_mcse": joint, "z": (ours - published) / joint}
    return pd.DataFrame(columns, index=rows.index)


def agreement(comparison: pd.DataFrame) -> pd.DataFrame:
    """For each kind of figure: how many values reproduce, and the averages on both sides."""
    is_theta, is_mean = comparison["term"] == "theta", comparison["measure"] == "mean"
    # Signs are dropped, so that an average over terms shows shrinkage instead of cancelling it.
    sign = np.where(is_mean, np.sign(comparison["published"]), 1.0)
    table = comparison.assign(
        measure=comparison["measure"]
        .mask(is_theta, "mean theta")
        .mask(is_mean & ~is_theta, "mean coefficient"),
        published=comparison["published"] * sign,
        ours=comparison["ours"] * sign,
        within=comparison["z"].abs() <= AGREES_WITHIN,
    )
    groups = table.groupby(["measure", "method", "censoring"], sort=False)
    return groups.agg(
        compared=("z", "size"),
        within=("within", "sum"),
        published=("published", "mean"),
        ours=("ours", "mean"),
    ).reset_index()
