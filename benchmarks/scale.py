"""Prints the seconds of a REML fit with the given number of subjects."""

import json
import sys

from benchmarks.timing import fit, paper_data, seconds

if __name__ == "__main__":
    m, repeats = map(int, sys.argv[1:])
    data = paper_data(m, seed=0)
    print(json.dumps({"seconds": seconds(lambda: fit(data).coefficients, repeats)}))
