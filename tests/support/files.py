"""What several tests of files share."""

import pandas as pd

import fmcure_core as fm
from fmcure_core.data.times import read_times


def read(tmp_path, content, name="data.csv", **options):
    (path := tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return fm.read_table(path, **options)


def gaps(start, stop, unit=None):
    times, dated = read_times({"start": pd.Series(start, name="a"), "stop": pd.Series(stop, name="b")}, unit)
    assert dated
    return (times["stop"] - times["start"]).tolist()
