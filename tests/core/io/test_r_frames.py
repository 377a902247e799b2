import shutil
import subprocess

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fmcure_core as fm
from fmcure_core.data.times import read_times
from tests.helpers import require
from tests.support.files import read

SCRIPT = r"""
Sys.setenv(TZ = "America/New_York")
d <- data.frame(id = 1:3, x = c(0.5, NA, -Inf), yes = c(TRUE, NA, FALSE), text = c("Z\u00fc r?\\", "", NA))
d$latin <- iconv(c("\u00e9", "a", "b"), "UTF-8", "latin1")
d$whole <- as.character(c(100000L, NA, 3L)); d$real <- as.character(c(0.1 + 0.2, NA, 1e5))
d$sorted <- sort(c(3, 1, 2)); d$list <- list(1, "a", sum); d$inner <- data.frame(k = 4:6)
d$arm <- structure(c("b", "a", "b"), labels = c(Drug = "a", Placebo = "b"), class = "haven_labelled")
d$score <- structure(c(1, 9, 99), na_values = 9, na_range = c(90, 99), class = "haven_labelled")
d$far <- as.Date(c("9999-12-31", NA, "1500-03-01")); d$endless <- structure(c(18000, Inf, 1), class = "Date")
d$forever <- as.difftime(c(1, Inf, 2), units = "days")
clock <- c("2020-03-01 12:00:00", NA, "2020-07-01 00:00:30")
d$berlin <- strptime(clock, "%F %T", tz = "Europe/Berlin"); d$berlin$mday <- d$berlin$mday - 40L
d$local <- as.POSIXlt(as.POSIXct(clock)); d$zoneless <- strptime(clock, "%F %T"); d$zoneless$gmtoff <- NULL
attr(d$local, "tzone") <- attr(d$zoneless, "tzone") <- ""
d$twice <- as.POSIXlt(as.POSIXct("2020-10-25 00:30", tz = "UTC") + 3600 * 0:2, tz = "Europe/Berlin")
for (name in c("berlin", "local", "twice")) d[[paste0(name, "_r")]] <- as.numeric(as.POSIXct(d[[name]]))
# As lubridate defines it.
units <- c("year", "month", "day", "hour", "minute")
Period <- setClass("Period", contains = "numeric", slots = setNames(rep("numeric", 5), units))
d$period <- Period(c(0, 0, 0), year = c(0, 0, 1), month = c(0, 2, 0), day = c(3, 0, 0), hour = c(12, 0, 0),
    minute = c(0, 0, 0))

others <- list(glm(am ~ wt, binomial, mtcars), table(1:2, 1:2), as.raw(1:3), 1i, sapply, sum, `if`, 1:1e9,
    Negate(is.na), as.environment("package:stats"), (function(x, ...) function() x)(1 + 2, 3),
    compiler::cmpfun(function(x) for (i in x) print(y ~ i)), new("externalptr"), getClass("numeric"))
for (k in 1:1200) assign(paste0("v", k), k)
names <- c("others", paste0("v", 1:1200), "d")
suppressWarnings({
    save(list = names, file = "binary"); save(list = names, file = "ascii", ascii = TRUE, compress = FALSE)
})
saveRDS(d, "old", version = 2); saveRDS(d, "hexadecimal", ascii = NA, compress = FALSE)
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    require(shutil.which("Rscript"), "R")
    folder = tmp_path_factory.mktemp("r")
    subprocess.run(["Rscript", "-"], input=SCRIPT, text=True, cwd=folder, check=True)
    return folder


@pytest.fixture(scope="module")
def table(folder):
    return fm.read_table(folder / "binary")


def test_values_are_read_beside_any_other_objects(table):
    expected = {
        "id": [1, 2, 3],
        "x": [0.5, None, -float("inf")],
        "yes": [True, None, False],
        "text": ["Zü r?\\", "", None],
        "latin": ["é", "a", "b"],
        "real": ["0.3", None, "1e+05"],
        "sorted": [1, 2, 3],
        "list": [None] * 3,
        "inner.k": [4, 5, 6],
        "arm": ["Placebo", "Drug", "Placebo"],
        "score": [1, None, None],
        "far": [pd.Timestamp("9999-12-31"), None, pd.Timestamp("1500-03-01")],
        "zoneless": [pd.Timestamp("2020-03-01 12:00"), None, pd.Timestamp("2020-07-01 00:00:30")],
    }
    assert {name: [None if pd.isna(x) else x for x in table[name]] for name in expected} == expected
    assert table["whole"].isna().tolist() == [False, True, False]


@pytest.mark.parametrize("name", ["ascii", "old", "hexadecimal"])
def test_every_way_of_saving_gives_one_table(folder, table, tmp_path, name):
    content = (folder / name).read_bytes()
    content = content if name == "old" else content.replace(b"\n", b"\r\n")
    pd.testing.assert_frame_equal(read(tmp_path, content), table)


@pytest.mark.parametrize("name", ["berlin", "local", "twice"])
def test_a_posixlt_is_the_moment_that_r_takes_it_for(table, name):
    seconds = (table[name] - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
    assert_allclose(seconds, table[f"{name}_r"], rtol=1e-14)


def test_a_period_counts_all_its_units(table):
    assert read_times({"time": table["period"]}, None)[0]["time"].tolist() == [3.5, 60.875, 365.25]


@pytest.mark.parametrize("name", ["endless", "forever"])
def test_an_infinite_time_is_named_when_it_is_used(table, name):
    with pytest.raises(ValueError, match=rf"Column '{name}' .*'inf'.*\(row 2\)"):
        read_times({"stop": table[name]}, None)


def test_a_file_that_is_cut_short_is_refused(folder, tmp_path):
    with pytest.raises(ValueError, match="cut short"):
        read(tmp_path, (folder / "hexadecimal").read_bytes()[:-200])
