"""Prints the seconds that a call of an R function costs beyond its own work, at m=1000."""

import json
import sys
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.timing import paper_data, seconds
from simstudy import Scenario
from simstudy.user_code.r_code import load_r

if __name__ == "__main__":
    folder = Path(sys.argv[1])
    (folder / "idle.R").write_text("idle <- function(data, scenario) data.frame(term = 'x1', estimate = 0)")
    given = {"stream": np.random.default_rng(0), "offered": {"scenario": Scenario()}, "options": {}}
    call = partial(load_r("idle.R:idle", folder).call, paper_data(1000, 0), **given)
    print(json.dumps({"seconds": seconds(call, repeats=50)}))
