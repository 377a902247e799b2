"""Prints the mean seconds of each kind of fit at m=1000. All take turns on the same data sets."""

import json
import subprocess
import sys
from pathlib import Path

import pandas as pd

from benchmarks.timing import fit, paper_data, seconds

DATA_SETS = 3


def peer(name: str, data: pd.DataFrame, folder: Path) -> float:
    data.to_csv(folder / "data.csv", index=False)
    command = ["Rscript", str(Path(__file__).with_name("peer.R")), name, str(folder / "data.csv")]
    return float(subprocess.check_output(command))


def times(seed: int, folder: Path) -> dict[str, float]:
    data, days = paper_data(1000, seed), paper_data(1000, seed, time_unit=1)
    small = paper_data(200, seed)
    drifting = paper_data(1000, seed, frailty="ar1", theta=0.6, rho=0.6)
    full, marginal = fit(data), fit(data, estimator="marginal")
    calls = {
        "REML": lambda: fit(data).coefficients,
        "both penalties": lambda: [full.select(penalty).coefficients for penalty in ("alasso", "scad")],
        "REML AR(1)": lambda: fit(data, frailty="ar1").coefficients,
        "marginal": lambda: fit(data, estimator="marginal").coefficients,
        "marginal at m=200": lambda: fit(small, estimator="marginal").coefficients,
        "marginal, whole days": lambda: fit(days, estimator="marginal").coefficients,
        "marginal AR(1)": lambda: fit(drifting, estimator="marginal", frailty="ar1").coefficients,
        "marginal AR(1) at rho near 1": lambda: fit(data, estimator="marginal", frailty="ar1").coefficients,
        "average()": lambda: marginal.average().coefficients,
    }
    peers = {"coxph": ("coxph", data), "coxme": ("coxme", data), "coxph, whole days": ("coxph", days)}
    # A machine's speed drifts, so our short calls are spread between R's long ones.
    rounds = []
    for label, (name, table) in peers.items():
        ours = {each: seconds(call, repeats=1 if "AR" in each else 5) for each, call in calls.items()}
        rounds.append(ours | {label: peer(name, table, folder)})
    return pd.DataFrame(rounds).median().to_dict()


if __name__ == "__main__":
    folder, only_coxph = Path(sys.argv[1]), sys.argv[2:] == ["coxph"]
    rows = [
        {"coxph": peer("coxph", paper_data(1000, seed), folder)} if only_coxph else times(seed, folder)
        for seed in range(DATA_SETS)
    ]
    print(json.dumps(pd.DataFrame(rows).mean().to_dict()))
