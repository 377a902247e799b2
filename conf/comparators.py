"""Methods that shipped studies compare with. They are written as a user's own would be."""

import numpy as np
import pandas as pd


def exponential(data: pd.DataFrame) -> pd.DataFrame:
    """Returns the log ratio of the two arms' event rates, which is the exponential model's estimate."""
    events, time = (data.groupby("arm")[name].sum().to_numpy() for name in ("event", "gap"))
    estimate, se = np.diff(np.log(events / time)), np.sqrt((1 / events).sum())
    return pd.DataFrame({"submodel": "latency", "term": "arm", "estimate": estimate, "se": se})
