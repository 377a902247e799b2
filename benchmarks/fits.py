"""Prints the mean seconds of each kind of fit at m=1000. All take turns on the same data sets."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.timing import TERMS, fit, paper_data, seconds
from tests.dense import dense_fit

DATA_SETS = 5


def coxph(data: pd.DataFrame, folder: Path) -> dict[str, float]:
    data.to_csv(folder / "data.csv", index=False)
    command = ["Rscript", str(Path(__file__).with_name("coxph.R")), str(folder / "data.csv")]
    return {"coxph": float(subprocess.check_output(command))}


def ours(data: pd.DataFrame) -> dict[str, float]:
    full = fit(data)
    calls = {
        "REML": lambda: fit(data).coefficients,
        "both penalties": lambda: [full.select(penalty).coefficients for penalty in ("alasso", "scad")],
        "marginal": lambda: fit(data, estimator="marginal").coefficients,
        "AR(1)": lambda: fit(data, frailty="ar1").coefficients,
    }
    return {name: seconds(call, repeats=9) for name, call in calls.items()}


def dense(data: pd.DataFrame) -> dict[str, float]:
    """On one data set only, and to a looser tolerance than ours, since it takes a minute."""
    results = []
    took = seconds(lambda: results.append(dense_fit(data, TERMS, TERMS, tolerance=1e-5)))
    np.testing.assert_allclose(fit(data).coefficients["estimate"], results[0].estimate, atol=5e-4)
    return {"dense EM": took}


if __name__ == "__main__":
    folder, only_coxph = Path(sys.argv[1]), sys.argv[2:] == ["coxph"]
    samples = [paper_data(1000, seed) for seed in range(DATA_SETS)]
    times = pd.DataFrame([coxph(data, folder) | ({} if only_coxph else ours(data)) for data in samples])
    print(json.dumps(times.mean().to_dict() | ({} if only_coxph else dense(samples[0]))))
