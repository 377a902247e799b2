"""The shipped example data."""

from importlib.resources import files

import pandas as pd


def load_bladder() -> pd.DataFrame:
    """Recurrences of bladder cancer in 118 patients, one start/stop row per gap, in months.

    `status` is 0 for censored, 1 for a recurrence, and 2 or 3 for death. From Andrews and Herzberg
    (1985), by way of R's survival package (LGPL).
    """
    with files("fmcure_core.data").joinpath("bladder1.csv").open("rb") as source:
        return pd.read_csv(source, na_values=".")
