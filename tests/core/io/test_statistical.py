import gzip
import shutil
import subprocess
import sys
from datetime import date

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_allclose

import fmcure_core as fm
from fmcure_core.data.times import read_times
from fmcure_core.io.columns import column, events, is_missing
from tests.helpers import require
from tests.support.files import gaps, read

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
    twice = fm.read_table(tmp_path / "twice.rds")
    assert column(twice, "g", "latency").tolist()[0] == "b"
    with pytest.raises(ValueError, match="2 columns are named 'x'"):
        column(twice, "x", "latency")


@pytest.mark.parametrize("version", [5, 8])
def test_one_member_of_a_transport_file_is_taken(tmp_path, version):
    tables = {"GAPS": pd.DataFrame({"t": [3.0, 5.0, 7.0]}), "BASE": pd.DataFrame({"age": [50.0], "g": ["a"]})}
    for name, table in tables.items():
        pyreadstat.write_xport(table, str(tmp_path / name), table_name=name, file_format_version=version)
    content = (tmp_path / "GAPS").read_bytes() + (tmp_path / "BASE").read_bytes()[240:]
    for name, table in tables.items():
        assert read(tmp_path, content, sheet=name.lower()).to_dict("list") == table.to_dict("list")
    with pytest.raises(ValueError, match=r"members are \['GAPS', 'BASE'\]"):
        read(tmp_path, content)


@pytest.mark.parametrize("kind", ["xport", "sav", "dta"])
def test_text_in_another_encoding_refuses_no_file(tmp_path, kind):
    path = tmp_path / "data"
    getattr(pyreadstat, f"write_{kind}")(pd.DataFrame({"t": [3.0], "site": ["ZQrich"]}), str(path))
    with pytest.warns(fm.DataWarning, match="Latin-1"):
        table = read(tmp_path, path.read_bytes().replace(b"ZQrich", "Zürich".encode("latin1")))
    assert table.to_dict("list") == {"t": [3], "site": ["Zürich"]}
