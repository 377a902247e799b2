"""Prints the seconds of a fit at each given number of subjects. The sizes take turns."""

import json
import sys
from functools import partial

import pandas as pd

from benchmarks.timing import fit, paper_data, seconds

if __name__ == "__main__":
    estimator, (data_sets, *sizes) = sys.argv[1], map(int, sys.argv[2:])
    times = [
        {
            str(m): seconds(partial(fit, paper_data(m, seed), estimator=estimator), repeats=max(sizes) // m)
            for m in sizes
        }
        for seed in range(data_sets)
    ]
    print(json.dumps(pd.DataFrame(times).mean().to_dict()))
