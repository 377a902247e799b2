import bz2
import gzip
import io
import lzma
import shutil
import subprocess
import sys
import zipfile
from datetime import date, timedelta

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
from numpy.testing import assert_allclose

import fmcure_core as fm
from fmcure_core.cli.config import read_config
from fmcure_core.cli.inputs import read_data
from fmcure_core.data.columns import events, is_missing, numbers
from fmcure_core.data.frames import as_frame
from fmcure_core.data.times import read_times
from tests.helpers import require


def read(tmp_path, content, name="data.csv", **options):
    (path := tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return fm.read_table(path, **options)


def gaps(start, stop, unit=None):
    times, dated = read_times({"start": pd.Series(start, name="a"), "stop": pd.Series(stop, name="b")}, unit)
    assert dated
    return (times["stop"] - times["start"]).tolist()


@pytest.mark.parametrize(
    ("start", "stop", "days"),
    [
        ("2012-01-02", "2012-03-01", 59),
        ("02/01/2012", "13/01/2012", 11),
        ("02/01/2012", "02/13/2012", 12),
        ("2.1.2012", "13.1.2012 12:00", 11.5),
        ("1/31/99", "2/1/00 6:00 PM", 366.75),
        ("02JAN2012", "03jan2012:06:00:00", 1.25),
        ("Jan 2, 2012", "3 March 2012", 61),
        ("2012-03-25T00:00:00+01:00", "2012-03-26T01:00:00+02:00", 1),
        (date(2012, 1, 2), pd.Timestamp("2012-01-04 12:00"), 2.5),
        (pd.Timestamp("2012-03-25", tz="Europe/Berlin"), pd.Timestamp("2012-03-25 23:00", tz="UTC"), 1),
    ],
)
def test_dates_count_in_days(start, stop, days):
    assert gaps([start], [stop]) == [days]
    assert gaps([start], [stop], "years") == pytest.approx([days / 365.25])


@pytest.mark.parametrize(
    "value", [timedelta(hours=36), "1 days 12:00:00", "1 day, 12:00:00", "36:00:00", "1.5 days", "P1DT12H"]
)
def test_durations(value):
    assert read_times({"time": pd.Series([value])}, None)[0]["time"] == [1.5]
    assert read_times({"time": pd.Series([value])}, "hours")[0]["time"] == [36]


@pytest.mark.parametrize(
    ("columns", "unit", "message"),
    [
        ({"start": ["01/02/2012"], "stop": ["03/04/2012"]}, None, "'start' and 'stop'.*day-month order"),
        ({"start": ["13/02/2012"], "stop": ["03/14/2012"]}, None, "different orders"),
        ({"start": ["2012-01-01"], "stop": ["2012-02-30"]}, None, "'2012-02-30' is not a date"),
        ({"start": ["2012-01-01"], "stop": ["9999-12-31"]}, None, "stand-in"),
        ({"start": ["2012-01-01"], "stop": ["2012-01-02T00:00Z"]}, None, "time zone"),
        ({"start": ["2012-01-01"], "stop": [3]}, None, "different kinds"),
        ({"time": ["2012-01-01"]}, None, "as start and stop"),
        ({"time": ["1 day", "2 days", "soon"]}, None, r"'soon' \(row 2\)"),
        ({"time": [3]}, "days", "plain numbers"),
        ({"time": ["3 days"]}, "moons", "time_unit must be one of"),
    ],
)
def test_times_that_make_no_sense(columns, unit, message):
    with pytest.raises(ValueError, match=message):
        read_times({role: pd.Series(values, name=role) for role, values in columns.items()}, unit)


def test_polars_and_arrow():
    columns = {"id": [2**60, 2**60 + 1, None], "arm": ["b", "a", None]}
    table = pl.DataFrame(columns).with_columns(pl.col("arm").cast(pl.Categorical))
    for data in (table, table.lazy(), pa.table(columns)):
        frame = as_frame(data)
        assert frame["id"].tolist()[:2] == columns["id"][:2]
        assert is_missing(frame["arm"]).tolist() == [False, False, True]
    assert as_frame(table)["arm"].cat.categories.tolist() == ["a", "b"]
    with pytest.raises(ValueError, match="Polars or Arrow table, not a list"):
        as_frame([1])


def test_missing_codes(tmp_path):
    assert is_missing(pd.Series([b"", b"  ", b"A", ".a", ".M", "._", ".ab"])).tolist() == [
        1,
        1,
        0,
        1,
        1,
        1,
        0,
    ]
    assert_allclose(read(tmp_path, "a,b\n1,.a\n2,.M\n3,2\n")["b"], [np.nan, np.nan, 2])


def test_the_zero_of_sas_transport():
    values = pd.Series([5.397605346934028e-79, 1.0])
    assert numbers(values).tolist() == [0, 1]
    assert events(values, None).tolist() == [False, True]


def test_a_list_of_codes_is_not_a_decimal(tmp_path):
    text = 'id,sites\n1,"1,2"\n2,3\n3,"2,3"\n'
    with pytest.warns(fm.DataWarning, match="'sites' is kept as text"):
        assert read(tmp_path, text)["sites"].tolist() == ["1,2", "3", "2,3"]
    assert read(tmp_path, text, decimal=",")["sites"].tolist() == [1.2, 3, 2.3]
    assert read(tmp_path, 'gap,dose\n"7,05","1,2"\n"3,1","2,3"\n')["dose"].tolist() == [1.2, 2.3]


def test_names_that_differ_only_in_case(tmp_path):
    text = "Age,AGE,c,Sex\n1,2,3,4\n"
    assert list(read(tmp_path, text, expected=["age", "sex"])) == ["Age", "AGE", "c", "sex"]
    assert list(read_data(tmp_path / "data.csv", {"latency": "AGE + C(Sex)"})) == ["Age", "AGE", "c", "Sex"]


def test_lines_too_long_for_one_field(tmp_path):
    names = [f"a_rather_long_name_of_a_probe_{k:040}" for k in range(2000)]
    assert read(tmp_path, ",".join(names) + "\n" + ",".join(["1.5"] * 2000)).shape == (1, 2000)


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_compressed_text(tmp_path, pack):
    assert read(tmp_path, pack(b"a;b\n1,5;2\n")).to_numpy().tolist() == [[1.5, 2]]


def test_zipped_text(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "data.zip", "w") as archive:
        archive.writestr("study/data.csv", "a,b\n1,2\n")
        archive.writestr("__MACOSX/study/._data.csv", "")
    assert fm.read_table(path).to_numpy().tolist() == [[1, 2]]
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("other.csv", "")
    with pytest.raises(ValueError, match="holds 2 files"):
        fm.read_table(path)


def test_a_small_file_that_unpacks_hugely(tmp_path):
    rows = b"1,2\n" * 3_000_000
    with zipfile.ZipFile(path := tmp_path / "data.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", rows)
    for content in (gzip.compress(rows), path.read_bytes()):
        with pytest.raises(ValueError, match="unpack to more than the limit"):
            read(tmp_path, content)


def test_error_cells_and_a_far_cell(tmp_path):
    book = openpyxl.Workbook()
    for row in (["a", "b", "c"], [1, "#N/A", "#DIV/0!"], [2, 2.5, 1]):
        book.active.append(row)
    book.active["XFD1048576"] = "x"
    book.save(tmp_path / "data.xlsx")
    expected = read(tmp_path, "a,b,c\n1,#N/A,#DIV/0!\n2,2.5,1\n")
    pd.testing.assert_frame_equal(fm.read_table(tmp_path / "data.xlsx"), expected)


LABELS = {"arm": {1: "placebo", 2: "drug"}, "event": {0: "censored", 1: "relapse"}}


def check_labelled(frame):
    assert frame["arm"].cat.categories.tolist() == ["placebo", "drug"]
    assert is_missing(frame["arm"]).tolist() == [False, False, True]
    for named in (None, 1, "relapse"):
        assert events(frame["event"], named).tolist() == [True, False, True]
    assert gaps(["2012-01-01"] * 3, frame["seen"]) == [1, 2, 30]


@pytest.mark.parametrize(("kind", "code"), [("sav", 9), ("dta", "a")])
def test_labels_and_missing_codes(tmp_path, kind, code):
    seen = [date(2012, 1, day) for day in (2, 3, 31)]
    frame = pd.DataFrame({"arm": [2, 1, code], "event": [1, 0, 1], "seen": seen})
    missing = {"missing_ranges" if kind == "sav" else "missing_user_values": {"arm": [code]}}
    path = tmp_path / f"data.{kind}"
    getattr(pyreadstat, f"write_{kind}")(frame, str(path), variable_value_labels=LABELS, **missing)
    check_labelled(fm.read_table(path))
    check_labelled(read(tmp_path, gzip.compress(path.read_bytes()), "data.gz"))


def test_a_measurement_with_one_label_stays_a_number(tmp_path):
    path = str(tmp_path / "data.sav")
    pyreadstat.write_sav(
        pd.DataFrame({"age": [50, 99]}), path, variable_value_labels={"age": {99: "unknown"}}
    )
    with pytest.warns(fm.DataWarning, match="'unknown' for 99"):
        assert fm.read_table(path)["age"].tolist() == [50, 99]


def test_files_from_r(tmp_path):
    require(shutil.which("Rscript"), "R")
    script = """
    d <- data.frame(arm = factor(c("drug", "placebo", NA), c("placebo", "drug")), n = c(1L, NA, 3L),
        seen = as.Date(c("2012-01-02", "2012-01-03", "2012-01-31")), text = c("a", NA, "b"),
        gap = as.difftime(c(1, 2, 3), units = "weeks"), at = as.POSIXct("2012-01-01 12:00", tz = "UTC"))
    d$event <- structure(c(1, 0, 1), labels = c(censored = 0, relapse = 1),
        class = c("haven_labelled", "vctrs_vctr", "double"))
    class(d) <- c("tbl_df", "tbl", "data.frame")
    other <- data.frame(x = 1); saveRDS(d, "d.rds"); save(d, other, file = "d.RData")
    """
    (tmp_path / "write.R").write_text(script)
    subprocess.run(["Rscript", "write.R"], cwd=tmp_path, check=True)
    for frame in (fm.read_table(tmp_path / "d.rds"), fm.read_table(tmp_path / "d.RData", sheet="d")):
        check_labelled(frame)
        assert is_missing(frame["n"]).tolist() == is_missing(frame["text"]).tolist() == [False, True, False]
        assert read_times({"time": frame["gap"]}, None)[0]["time"].tolist() == [7, 14, 21]
        assert frame["at"].iloc[0] == pd.Timestamp("2012-01-01 12:00", tz="UTC")
    with pytest.raises(ValueError, match=r"data frames are \['d', 'other'\]"):
        fm.read_table(tmp_path / "d.RData")


def test_a_missing_reader_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(ValueError, match=r"simstudy\[formats\]"):
        read(tmp_path, "<stata_dta>")


ALIASES = "latency:\n  - &a0 [x, x]\n" + "".join(f"  - &a{k + 1} [*a{k}, *a{k}]\n" for k in range(40))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ALIASES, "past the limit"),
        ("latency: &a [*a]", "its own anchor"),
        ("latency: x + exit(1)", r"exit\(\)"),
    ],
    ids=["aliases", "loop", "code"],
)
def test_a_config_stays_small_data(tmp_path, text, message):
    (path := tmp_path / "analysis.yaml").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_config(path)


def test_numbers_in_a_config(tmp_path):
    (path := tmp_path / "analysis.yaml").write_text("tolerance: 1e-6\nevent_value: -.8\nseed: 010\n")
    assert read_config(path) == {"tolerance": 1e-6, "event_value": -0.8, "seed": 10}


def test_an_r_frame_may_hold_matrices_and_a_missing_level(tmp_path):
    require(shutil.which("Rscript"), "R")
    code = """
    d <- data.frame(x = c(1, 2, 3), g = addNA(factor(c("b", NA, "a"), c("b", "a"))))
    d$m <- cbind(c(TRUE, NA, FALSE), TRUE); d$k <- cbind(a = c(1L, NA, 0L), b = 1L)
    saveRDS(cbind(d, x = 4:6), "twice.rds"); d$t <- cbind(c("a", NA, "b"), "c")
    d$z <- scale(d$x); d$s <- survival::Surv(d$x, c(1, 0, 1)); saveRDS(d, "d.rds")
    """
    subprocess.run(["Rscript", "-"], input=code, text=True, cwd=tmp_path, check=True)
    table = fm.read_table(tmp_path / "d.rds")
    assert table[["z", "s.1", "s.2"]].to_numpy().T.tolist() == [[-1, 0, 1], [1, 2, 3], [1, 0, 1]]
    assert_allclose(table[["m.1", "k.1"]].to_numpy(float).T, [[1, np.nan, 0]] * 2)
    assert table["g"].cat.codes.tolist() == [0, -1, 1]
    assert table[["t.1", "t.2"]].fillna("").to_numpy().T.tolist() == [["a", "", "b"], ["c"] * 3]
    with pytest.raises(ValueError, match="several columns are named 'x'"):
        fm.read_table(tmp_path / "twice.rds")


@pytest.mark.parametrize(
    ("package", "file", "reader", "sheet"),
    [
        ("readxl", "extdata/datasets.xls", "read_xls", "iris"),
        ("haven", "examples/iris.sas7bdat", "read_sas", None),
    ],
)
def test_files_that_excel_and_sas_wrote_are_read_as_r_reads_them(package, file, reader, sheet):
    require(shutil.which("Rscript"), "R")
    path = subprocess.check_output(
        ["Rscript", "-e", f"cat(system.file('{file}', package='{package}'))"], text=True
    )
    require(path, f"R's {package}")
    code = f"write.csv({package}::{reader}('{path}'), row.names=FALSE)"
    expected = pd.read_csv(io.BytesIO(subprocess.check_output(["Rscript", "-e", code])))
    table = fm.read_table(path, sheet=sheet).reset_index(drop=True)
    pd.testing.assert_frame_equal(table, expected, check_dtype=False)
