import io
import shutil
import subprocess

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import fmcure_core as fm
from fmcure_core.cli.inputs import read_data
from fmcure_core.io.columns import events, is_missing, numbers
from fmcure_core.io.frames import as_frame
from tests.helpers import require
from tests.support.files import read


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


def test_error_cells_and_a_far_cell(tmp_path):
    book = openpyxl.Workbook()
    for row in (["a", "b", "c"], [1, "#N/A", "#DIV/0!"], [2, 2.5, 1]):
        book.active.append(row)
    book.active["XFD1048576"] = "x"
    book.save(tmp_path / "data.xlsx")
    expected = read(tmp_path, "a,b,c\n1,#N/A,#DIV/0!\n2,2.5,1\n")
    pd.testing.assert_frame_equal(fm.read_table(tmp_path / "data.xlsx"), expected)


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
