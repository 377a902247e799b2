import os
import subprocess
import sys

import numpy as np
import pytest

from fmcure_core.cli.main import main
from tests.helpers import invoke, small_data

COLUMNS = ("--time", "gap", "--event", "event", "--subject", "id")


@pytest.fixture
def data(tmp_path):
    rows = small_data().drop_duplicates("id")
    rows.assign(age=np.where(rows["x1"] > 0, "\u226565", "<65")).to_csv(tmp_path / "data.csv", index=False)
    return tmp_path / "data.csv"


def test_advice_is_spelt_as_the_command_takes_it(data, tmp_path):
    assert "Consider --frailty none." in invoke(main, "fit", data, *COLUMNS).stderr
    assert "--prior-sd acts on" in invoke(main, "fit", data, *COLUMNS, "--prior-sd", "2", status=2).stderr
    (config := tmp_path / "analysis.yaml").write_text("time: gap\nevent: event\n")
    assert "'frailty: none'" in invoke(main, "analyse", data, config, "--out", tmp_path, status=2).stderr


@pytest.mark.slow
def test_a_redirected_table_is_utf8_under_any_code_page(data):
    command = [sys.executable, "-c", "from fmcure_core.cli.main import main; main()", "fit", data, *COLUMNS]
    printed = subprocess.check_output(
        [*command, "--latency", "age", "--format", "csv"], env=os.environ | {"PYTHONIOENCODING": "cp1252"}
    )
    assert "age[T.\u226565]" in printed.decode()


def test_a_csv_table_has_its_caveats_beside_it(tmp_path):
    small_data().to_csv(tmp_path / "data.csv", index=False)
    model = "--time=gap", "--event=event", "--subject=id", "--latency=x1+x2+x3", "--penalty=scad", "--refit"
    done = invoke(main, "fit", tmp_path / "data.csv", *model, "--format=csv")
    assert "selected from 3 on the same data" in done.stderr
    assert "Note" not in done.stdout


def test_predictions_keep_the_ids_as_written(tmp_path):
    data = small_data()
    data.assign(id=data["id"].map("{:04}".format)).to_csv(tmp_path / "data.csv", index=False)
    invoke(main, "fit", tmp_path / "data.csv", *COLUMNS, "--incidence=x1", "--save", tmp_path / "fit.json")
    command = "predict", tmp_path / "fit.json", tmp_path / "data.csv"
    assert invoke(main, *command).stdout.splitlines()[1].startswith("2,0001,")
    assert "writes CSV" in invoke(main, *command, "--out", tmp_path / "out.xlsx", status=2).stderr


@pytest.mark.parametrize("role", ["--latency", "--strata"])
def test_codes_that_look_like_one_number_are_predicted_apart(tmp_path, role):
    data = small_data().assign(code=lambda rows: np.array(["250.1", "250.10", "V58"])[rows["id"] % 3])
    data.to_csv(tmp_path / "all.csv", index=False)
    data[data["code"] != "V58"].to_csv(tmp_path / "some.csv", index=False)
    model = tmp_path / "fit.json"
    invoke(main, "fit", tmp_path / "all.csv", *COLUMNS, "--estimator=marginal", role, "code", "--save", model)
    every, some = (
        {
            line.partition(",")[2]
            for line in invoke(main, "predict", model, tmp_path / name, "--times=1").stdout.split()
        }
        for name in ("all.csv", "some.csv")
    )
    assert some < every


@pytest.mark.slow
def test_help_and_dir_import_none_of_the_numerics():
    code = (
        "import sys, fmcure_core as fm; from fmcure_core.cli.main import main; "
        "main(['--help'], standalone_mode=False); "
        "assert set(fm.__all__) <= set(dir(fm)) and not hasattr(fm, 'fitt'); "
        "assert not {'numpy', 'pandas', 'scipy'} & set(sys.modules); "
        "from fmcure_core import *"
    )
    assert b"Commands:" in subprocess.check_output([sys.executable, "-c", code])
