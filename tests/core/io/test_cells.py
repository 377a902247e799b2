"""However one table is kept, it gives one fit."""

import gzip
import tempfile
from decimal import Decimal
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fmcure_core as fm
from tests.helpers import fit, small_data

MODEL = {"incidence": "dose", "latency": "x1 + arm + dose"}
ORIGIN = pd.Timestamp("2011-12-25")


@cache
def table():
    data = small_data(m=100, tau=1.0, alpha=(0.3, -0.8, 0, 0.6))
    data["gap"] = np.ceil(data["gap"] * 10).astype(int)
    data["stop"] = data.groupby("id")["gap"].cumsum()
    data["start"] = data["stop"] - data["gap"]
    data["x1"], data["dose"] = data["x1"].round(2), (data["id"] % 4) / 2
    data["arm"] = pd.Series(np.where(data["x2"] > 0, "new", "old"), dtype=object).mask(data.index % 40 == 7)
    return data[["id", "gap", "start", "stop", "event", "x1", "dose", "arm"]]


@cache
def expected():
    return fit(table(), **MODEL)


def dated(pattern):
    def form(data):
        dates = {name: ORIGIN + pd.to_timedelta(data[name], unit="D") for name in ("start", "stop")}
        dates = {name: each.dt.strftime(pattern) if pattern else each for name, each in dates.items()}
        return data.assign(**dates), {"time": None, "start": "start", "stop": "stop"}

    return form


TIMES = {
    "days": lambda data: (data, {}),
    "years": lambda data: (data.assign(gap=data["gap"] / 365.25), {}),
    "durations": lambda data: (data.assign(gap=data["gap"].map("{} days".format)), {"time_unit": "weeks"}),
    **{
        str(pattern): dated(pattern) for pattern in (None, "%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y %H:%M", "%d%b%Y")
    },
}
TYPES = {
    "plain": lambda data: data,
    "text ids": lambda data: data.assign(id=data["id"].map("P{}".format), event=data["event"] == 1),
    "decimal": lambda data: data.assign(dose=[Decimal(str(each)) for each in data["dose"]]),
    "narrow": lambda data: data.astype({"dose": "float32", "event": "int8", "id": "int16"}),
    "coded missing": lambda data: data.assign(arm=data["arm"].fillna(".a")),
}


def in_file(name, write):
    def form(data):
        with tempfile.TemporaryDirectory() as folder:
            write(data, path := Path(folder, name))
            return fm.read_table(path)

    return form


def as_floats(data):
    return data.astype({"dose": float, "event": float})


FORMS = {
    "pandas": lambda data: data,
    "nullable": lambda data: data.convert_dtypes(),
    "arrow": lambda data: pa.Table.from_pandas(data, preserve_index=False),
    "polars": lambda data: pl.from_pandas(data),
    "csv": in_file("d.csv", lambda data, path: data.to_csv(path, index=False)),
    "semicolons": in_file(
        "d.csv", lambda data, path: as_floats(data).to_csv(path, sep=";", decimal=",", encoding="utf-16")
    ),
    "gzip": in_file(
        "d.gz", lambda data, path: path.write_bytes(gzip.compress(data.to_csv(sep="\t").encode()))
    ),
    "excel": in_file("d.xlsx", lambda data, path: data.to_excel(path, index=False)),
    "parquet": in_file("d.parquet", lambda data, path: data.to_parquet(path)),
    **{
        kind: in_file(
            f"d.{kind}",
            lambda data, path, kind=kind: getattr(pyreadstat, f"write_{kind}")(as_floats(data), str(path)),
        )
        for kind in ("dta", "sav", "xport")
    },
}


def check(times, types, form, seed):
    data, options = TIMES[times](TYPES[types](table().sample(frac=1, random_state=seed)))
    result = fit(FORMS[form](data.reset_index(drop=True)), **MODEL, **options)
    assert expected().coefficients["se"].max() < 1
    assert result.n_dropped == expected().n_dropped > 0
    assert result.coefficients["term"].tolist() == expected().coefficients["term"].tolist()
    assert_allclose(
        result.coefficients[["estimate", "se"]], expected().coefficients[["estimate", "se"]], atol=1e-6
    )


@settings(max_examples=25)
@given(*(st.sampled_from(list(each)) for each in (TIMES, TYPES, FORMS)), st.integers(0, 1000))
@pytest.mark.slow
def test_one_table_in_many_forms(times, types, form, seed):
    check(times, types, form, seed)


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_one_table_in_every_form(form):
    for seed, times in enumerate(TIMES):
        for types in TYPES:
            check(times, types, form, seed)
