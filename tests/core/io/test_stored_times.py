import io
import shutil
import subprocess

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_allclose

import fmcure_core as fm
from fmcure_core.data.times import read_times
from tests.helpers import require
from tests.support.formulas import learn

SECONDS = [59.5, 108_000.0, 4_000_000.0]


def written(tmp_path, kind, columns, formats, **options):
    path = str(tmp_path / f"data.{kind}")
    getattr(pyreadstat, f"write_{kind}")(pd.DataFrame(columns), path, variable_format=formats, **options)
    return path


@pytest.mark.parametrize(
    ("kind", "display", "per_second"),
    [
        ("sav", "DTIME11", 1),
        ("sav", "TIME11.2", 1),
        ("xport", "TIME10.", 1),
        ("xport", "HHMM8.", 1),
        ("dta", "%tcHH:MM:SS", 1000),
        ("dta", "%tcHH:MM:SS.sss", 1000),
    ],
)
def test_a_duration_keeps_its_days(tmp_path, kind, display, per_second):
    table = fm.read_table(written(tmp_path, kind, {"t": np.multiply(SECONDS, per_second)}, {"t": display}))
    assert read_times({"time": table["t"]}, "seconds")[0]["time"].tolist() == SECONDS


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "reader", "columns"),
    [
        ("sav", "sav", {"EDATE10": 1.3e10 - 1.3e10 % 86_400, "DATETIME20": 1.3e10 + 7, "TIME8": 2e5}),
        ("xport", "xpt", {"YYMMDD10.": -400.0, "DATE9.": 2e4, "DATETIME20.": 1.7e9 + 7, "TIME10.": 2e5}),
        ("dta", "dta", {"%td": -400.0, "%tdDD/NN/CCYY": 2e4, "%tc": 1.7e12 + 7000}),
    ],
)
def test_times_are_those_that_haven_reads(tmp_path, kind, reader, columns):
    require(shutil.which("Rscript"), "R")
    names = [f"v{place}" for place in range(len(columns))]
    values = {name: [value, np.nan, value] for name, value in zip(names, columns.values(), strict=True)}
    path = written(tmp_path, kind, values, dict(zip(names, columns, strict=True)))
    code = f"""seconds <- function(x) as.numeric(x) * if (inherits(x, "Date")) 86400 else 1
    if (requireNamespace("haven", quietly = TRUE))
        write.csv(sapply(haven::read_{reader}("{path}"), seconds), row.names = FALSE)"""
    require(printed := subprocess.check_output(["Rscript", "-"], input=code, text=True), "R's haven")
    table = fm.read_table(path)
    for name, expected in pd.read_csv(io.StringIO(printed)).items():
        elapsed = table[name] - pd.Timestamp(0) if table[name].dtype.kind == "M" else table[name]
        assert_allclose(elapsed.dt.total_seconds(), expected, rtol=1e-14)


@pytest.mark.parametrize(("bad", "named"), [(5.8e11, "'year 19962'"), (265_621_593_600.0, "9999-12-31")])
def test_a_bad_date_matters_only_where_it_is_used(tmp_path, bad, named):
    columns = {"a": [1.3e10] * 3, "b": [1.3e10 + 86_400] * 3, "c": [bad, bad, 1.4e10]}
    table = fm.read_table(written(tmp_path, "sav", columns, dict.fromkeys(columns, "DATE11")))
    assert read_times({"start": table["a"], "stop": table["b"]}, None)[0]["stop"].tolist() == [1] * 3
    with pytest.raises(ValueError, match=rf"Column 'c' .*{named}.*\(rows 1, 2\)"):
        read_times({"start": table["a"], "stop": table["c"]}, None)
    with pytest.raises(ValueError, match=r"Column 'c' holds date"):
        learn("c", table)


def test_a_label_follows_its_date(tmp_path):
    labels = {"seen": {2_936_549: "ongoing"}}
    path = written(tmp_path, "dta", {"seen": [2, 2_936_549]}, {"seen": "%td"}, variable_value_labels=labels)
    with pytest.warns(fm.DataWarning, match="'ongoing' for 9999-12-31"):
        assert fm.read_table(path)["seen"].iloc[0] == pd.Timestamp("1960-01-03")
