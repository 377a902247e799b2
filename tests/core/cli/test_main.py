import inspect
import io
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fmcure_core as fm
from fmcure_core.cli.application import prepared
from fmcure_core.cli.main import main
from tests.helpers import HOSTILE, ROOT, TERMS, fit, invoke, real_file, small_data

ROLES = ["--time", "gap", "--event", "event", "--subject", "id"]
MODEL = [*ROLES, "--incidence", "x1 + x2 + x3", "--latency", "x1 + x2 + x3"]
DATA = small_data()

SAVERS = {
    "plain.csv": lambda path: DATA.to_csv(path, index=False),
    "row names.csv": DATA.to_csv,
    "tabs.tsv": lambda path: DATA.to_csv(path, index=False, sep="\t", encoding="utf-16"),
    "european.csv": lambda path: DATA.to_csv(path, index=False, sep=";", decimal=",", encoding="utf-8-sig"),
    "capitals.csv": lambda path: DATA.rename(columns=str.upper).to_csv(
        path, index=False, lineterminator="\r\n\r\n"
    ),
    "titled.csv": lambda path: path.write_bytes(
        ("Étude 7\n\n" + DATA.to_csv(index=False) + ",,,,,\n").encode("cp1252")
    ),
    "full width.csv": lambda path: path.write_bytes(
        DATA.to_csv(index=False).replace("7", "\uff17").replace(".", "\uff0e").encode()
    ),
    "notes.csv": lambda path: DATA.assign(note='Seen on 3, 4 and 5 May,\nwell, "calm", 2, 3').to_csv(path),
    "book.xlsx": lambda path: DATA.to_excel(path, index=False, startrow=2, startcol=1),
    "table.parquet": DATA.to_parquet,
}


@pytest.fixture
def file(tmp_path):
    DATA.to_csv(tmp_path / "data.csv", index=False)
    return tmp_path / "data.csv"


@pytest.mark.parametrize("name", SAVERS)
def test_files_as_people_save_them(name, tmp_path):
    SAVERS[name](tmp_path / name)
    printed = pd.read_csv(io.StringIO(invoke(main, "fit", tmp_path / name, *MODEL, "--format", "csv").stdout))
    assert_allclose(printed.iloc[:, 2:], fit(DATA).coefficients.iloc[:, 2:], atol=1e-7)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"id,gap,event\n", "no rows"),
        (b"id,gap,event\n1,2,1\n2,3\n", "line 3 has 2 values"),
        (b"id,gap,event\n1,2,1\n2,soon,0\n", "'soon' (line 3)"),
        (b"id,gap,event\n1,2,1\n2,3,2\n", "--event-value"),
        (b"id;gap;event\n1;1,234;1\n2;2,500;0\n", "--decimal"),
        (b"id,gap,event\n1,2,1\n2,3,1\nMean:,2.5,1\n", "line 4 looks like a row of totals"),
        (b"id,gap,event\n" + b"1,2,1\n" * 12 + b"Summe,24,12\n", "line 14 looks like a row of totals"),
        (b'id,gap,event,note\n1,2,1,ok\n2,3,1,"lost\n3,4,0,ok\n', "line 3 opens a quote"),
        (b'id,gap,event,note\n1,2,1,"lost\n' + b"3,4,0,ok\n" * 20_000, "line 2 opens a quote"),
        (b'id\tnote\tgap\tevent\n1\tok\t2\t1\n2\t"\t3\t1\n3\t"\t4\t0\n', "line 3 opens a quote"),
        (b'id,gap,event,code\n1,1.234,1,"1,2"\n2,2.500,0,3\n', "--decimal"),
        (b"PK\x03\x04 cut short", "not a readable Excel"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_bad_files_name_the_cause(content, message, tmp_path):
    (tmp_path / "bad.csv").write_bytes(content)
    assert message in invoke(main, "fit", tmp_path / "bad.csv", *ROLES, status=2).stderr


def test_json_holds_the_marginal_selection(file):
    output = invoke(
        main, "fit", file, *MODEL, "--estimator", "marginal", "--penalty", "scad", "--format", "json"
    )
    printed, expected = json.loads(output.stdout), fit(DATA, estimator="marginal").select("scad")
    assert printed["kappa"] == pytest.approx(expected.kappa._asdict())
    assert printed["theta_interval"] == pytest.approx(expected.theta_interval)


def test_a_fit_that_did_not_converge_is_printed_and_fails(file):
    assert "max_iterations" in invoke(main, "fit", file, *MODEL, "--max-iterations", 2, status=3).stdout


def test_names_stay_text(tmp_path):
    DATA.rename(columns={"x1": HOSTILE}).to_csv(tmp_path / "data.csv", index=False)
    command = ["fit", tmp_path / "data.csv", *ROLES, "--latency", HOSTILE, "--format"]
    assert f"latency,'{HOSTILE}," in invoke(main, *command, "csv").stdout
    assert (
        r"=a\textless{}b\textgreater{}\&\_\%\$x\textasciicircum{}2\#\{"
        in invoke(main, *command, "latex").stdout
    )


@pytest.mark.slow
def test_the_papers_application(tmp_path):
    invoke(main, "analyse", real_file("nki295.csv"), ROOT / "examples/breast_cancer.yaml", "--out", tmp_path)
    for name in ("table3", "tableD1"):
        table = pd.read_csv(tmp_path / f"{name}.csv")
        assert table.groupby("method").size().to_dict() == {"REML": 43, "Adaptive lasso": 43, "SCAD": 43}
        assert table["estimate"].abs().max() < 10
        assert "κ, incidence" in (tmp_path / f"{name}.md").read_text()
    assert (tmp_path / "figure3.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    "model", ["latency: x1\noffset: x2", "latency: x1 + offset(x2)", "latency: x1 + offset (abs(x3) + x2)"]
)
def test_an_offset_is_never_standardized(tmp_path, model):
    DATA.to_csv(tmp_path / "data.csv", index=False)
    (tmp_path / "config.yaml").write_text(
        f"time: gap\nevent: event\nestimator: marginal\nstandardize: [x2]\n{model}\n"
    )
    command = "analyse", tmp_path / "data.csv", tmp_path / "config.yaml", "--out", tmp_path / "out"
    assert "names the offset" in invoke(main, *command, status=2).output


@pytest.mark.parametrize("model", [{"offset": "log x1"}, {"latency": "x1 + offset(2 * `log x1`)"}])
def test_an_offset_may_be_named_after_a_standardized_column(tmp_path, model):
    DATA.rename(columns={"x2": "log x1"}).to_csv(tmp_path / "data.csv", index=False)
    config = {"time": "gap", "event": "event", "latency": "x1", "standardize": ["x1"]} | model
    assert_allclose(prepared(tmp_path / "data.csv", config).frame["log x1"], DATA["x2"])


@pytest.mark.slow
def test_an_application_says_its_units_and_replaces_the_last(tmp_path):
    DATA.assign(arm=DATA["id"] % 2).to_csv(tmp_path / "data.csv", index=False)
    config, out = tmp_path / "config.yaml", tmp_path / "out"
    text = "time: gap\nevent: event\nsubject: id\nlatency: x1 + x2\nstandardize: [x1, arm]\ngroup: arm\n"
    config.write_text(text + "tolerance: 1e-7\nencoding: 1252\n")
    command = "analyse", tmp_path / "data.csv", config, "--out", out
    assert f"x1 ({DATA['x1'].std():.3g})" in " ".join(invoke(main, *command).stdout.split())
    table = pd.read_csv(out / "table3.csv").head(2)
    plain = fit(DATA, incidence=None, latency=["x1", "x2"]).coefficients["estimate"]
    assert_allclose(table["estimate"], plain * [DATA["x1"].std(), 1], atol=1e-5)
    assert table["standardized"].tolist() == [True, False]
    assert (out / "tableD1.md").exists()
    config.write_text(text + "estimator: marginal\n")
    assert "AR(1)" in invoke(main, *command).stdout
    config.write_text(text + "frailty: none\n")
    invoke(main, *command)
    assert not list(out.glob("tableD1.*"))
    config.write_text(text + "latency: x3\n")
    assert "sets 'latency' twice" in invoke(main, *command, status=2).stderr


@pytest.mark.parametrize("mark", [".", "E"])
def test_ids_that_are_equal_as_numbers_stay_apart(mark, tmp_path):
    DATA.assign(id=[f"{n // 20}{mark}{n % 20}" for n in DATA["id"]]).to_csv(
        tmp_path / "data.csv", index=False
    )
    assert "120 subjects" in invoke(main, "fit", tmp_path / "data.csv", *MODEL).stdout


def test_repeated_terms_add_up(file):
    output = invoke(main, "fit", file, *ROLES, "--latency", "x1", "--latency", "x2", "--format", "csv")
    assert pd.read_csv(io.StringIO(output.stdout))["term"].tolist() == ["x1", "x2"]


def test_a_manuscripts_table_carries_every_caveat(file, tmp_path):
    (config := tmp_path / "config.yaml").write_text(
        "{time: gap, event: event, subject: id, incidence: x1 + x2, latency: x1 + x3, frailty: constant}"
    )
    invoke(main, "analyse", file, config, "--out", tmp_path)
    text, result = (tmp_path / "table3.md").read_text(), fit(DATA, incidence="x1 + x2", latency="x1 + x3")
    assert "too narrow" in text
    assert all(note[:40] in text for note in result.select("scad").notes)
    assert "dropped" in text
    assert "0 (0)" not in text


def test_every_option_of_fit_is_a_flag():
    flags = {each.name for each in main.commands["fit"].params}
    assert set(inspect.signature(fm.fit).parameters) - {"frame", "death", "layout"} <= flags
    assert {f"death_{name}" for name in fm.Death.__dataclass_fields__} <= flags


def test_select_saves_and_predict_applies(file, tmp_path):
    saved = tmp_path / "fit.json"
    printed = invoke(
        main, "select", file, *MODEL, "--keep", "x3", "--refit", "--save", saved, "--format", "json"
    )
    expected = fm.select(
        DATA, time="gap", event="event", subject="id", incidence=TERMS, latency=TERMS, keep="x3"
    ).refit()
    assert json.loads(printed.stdout)["theta"] == pytest.approx(expected.theta)
    table = pd.read_csv(
        io.StringIO(invoke(main, "predict", saved, file, "--times", "1,20", "--interval").stdout)
    )
    assert_allclose(table[["cure", "cure_lower", "cure_upper"]], expected.predict_cure(DATA, interval=True))
    assert_allclose(table[["survival_1", "survival_20"]], expected.predict_survival(DATA, [1, 20]))
    assert table["id"].equals(DATA["id"])
    assert "not JSON" in invoke(main, "predict", file, file, status=2).stderr
    assert "--keep has no effect" in invoke(main, "fit", file, *MODEL, "--keep", "x1", status=2).stderr


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("bladder1.csv", "--start start --stop stop --event status --event-value 1 --latency treatment"),
        ("readmission.csv", "--start t.start --stop t.stop --event event --latency sex --strata dukes"),
        ("heart.csv", "--start start --stop stop --event event --latency age+transplant --frailty none"),
        (
            "rossi.csv",
            "--start tstart --stop tstop --event arrest --event-value yes --latency fin+emp --frailty none",
        ),
    ],
)
def test_real_files_fit_from_the_shell(name, flags):
    printed = invoke(
        main, "fit", real_file(name), "--subject", "id", "--estimator", "marginal", *flags.split()
    )
    assert "exact ties" in printed.stdout


@pytest.mark.parametrize(
    "latency", ["flag", "x1 * flag", "C(flag)", "x1 + strata(flag)", "strata(code)", "strata(flag, code)"]
)
def test_a_file_gives_the_predictions_of_the_table_it_was_saved_from(latency, tmp_path):
    data = DATA.assign(flag=DATA["id"] % 3 == 0, code=DATA["id"].mod(2).map({0: "250.1", 1: "250.10"}))
    fitted = fm.fit(
        data, time="gap", event="event", subject="id", incidence="x2", latency=latency, estimator="marginal"
    )
    fitted.save(tmp_path / "fit.json")
    (tmp_path / "new.csv").write_text(data.to_csv().replace("True", "TRUE").replace("False", "FALSE"))
    printed = invoke(main, "predict", tmp_path / "fit.json", tmp_path / "new.csv", "--times", "3").stdout
    assert_allclose(pd.read_csv(io.StringIO(printed))["survival_3"], fitted.predict_survival(data, [3])[3])


def test_levels_of_a_text_column_are_contrasted_in_the_order_given(tmp_path):
    data = small_data()
    data["arm"] = np.array(["high, daily", "low", "none"])[data["id"] % 3]
    data.to_csv(file := tmp_path / "arms.csv", index=False)
    flags = "--time gap --event event --subject id --incidence arm --estimator marginal --contrast arm"
    levels = "--levels", "none", "--levels", "high, daily"
    printed = invoke(main, "fit", file, *flags.split(), *levels, "--format", "csv").stdout
    result = fit(data, incidence="arm", latency=None, estimator="marginal")
    means = result.contrast("arm").query("kind == 'mean'").set_index("level")["estimate"]
    table = pd.read_csv(io.StringIO(printed))
    assert_allclose(table["estimate"][:3], [*means.iloc[[2, 0]], means.iloc[0] - means.iloc[2]])


def test_predict_given_a_time_without_an_event(tmp_path):
    (data := small_data()).head(3).to_csv(file := tmp_path / "rows.csv", index=False)
    (result := fit(data)).save(saved := tmp_path / "fit.json")
    printed = invoke(main, "predict", saved, file, "--times", "2", "--event-free", "0.5").stdout
    table, survival = pd.read_csv(io.StringIO(printed)), result.predict_survival(data.head(3), [0.5, 2])
    assert_allclose(table["survival_2"], survival[2] / survival[0.5])
    assert_allclose(table["cure"], result.predict_cure(data.head(3)) / survival[0.5])
