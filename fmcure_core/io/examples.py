"""The shipped example data."""

from importlib.resources import files

import pandas as pd


def load_bladder() -> pd.DataFrame:
    """Reads the shipped example: recurrences of bladder cancer in 118 patients.

    From Andrews and Herzberg (1985), by way of R's survival package (LGPL).

    Returns:
        One start and stop row for each gap, in months. `status` is 0 for censored, 1 for a recurrence, and 2
        or 3 for death.

    Example:
        >>> fm.load_bladder()["id"].nunique()
        118
    """
    with files("fmcure_core.io").joinpath("bladder1.csv").open("rb") as source:
        return pd.read_csv(source, na_values=".")
