import importlib
import logging
import os
import signal
from functools import partial

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import simstudy
from simstudy.run.worker import STOP_SIGNALS
from tests.helpers import ROOT
from tests.study.running import assert_same_results, compute

DESIGN = {"scenario": {"m": 60, "alpha": [1, -0.8], "beta": [-1]}, "replications": 2, "n_jobs": 1}
CELL = """
import pandas as pd
SHIFT = {}
def mine(data):
    return pd.DataFrame([{{"submodel": "latency", "term": "x1", "estimate": data["event"].mean() + SHIFT}}])
"""


def typed(shift=0):
    """A function in no file, as one typed in a notebook is."""
    exec(CELL.format(shift), namespace := {"__name__": "__main__"})
    return namespace["mine"]


def process_state():
    root = logging.getLogger()
    handlers = [signal.getsignal(number) for number in STOP_SIGNALS]
    return handlers, root.level, root.handlers[:], logging.getLogger("mine").disabled, os.getcwd()


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
def test_the_command_goes_on_with_its_folder_and_the_process_is_left_as_it_was(tmp_path, capsys):
    before = process_state()
    results = simstudy.run_study(DESIGN, out="a", methods=["marginal_full"], scenario={"theta": 1})
    assert process_state() == before
    assert results.failures[["m", "theta", "planned"]].to_numpy().tolist() == [[60, 1, 2]]
    design = "scenario={m:60,alpha:[1,-0.8],beta:[-1],theta:1}"
    compute(tmp_path / "a", design, "methods=[marginal_full]", "replications=3")
    assert "1 fits to compute, 2 already stored" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"replicatons": 2}, "Did you mean replications"),
        ({"methods": [lambda data: data]}, "A lambda needs a name"),
        ({"methods": [typed(0), typed(1)]}, "Two different functions are named mine"),
        ({"scenario": {"parameters": {"table": pd.DataFrame()}}}, "cannot be a DataFrame"),
        ({"methods": [{"callable": typed(), "options": {"link": typed()}}]}, "link cannot be a function"),
        ({"scenario": {"death": {"rate": 1}}}, "scenario.death.rate"),
    ],
)
def test_a_refused_design_leaves_nothing(settings, words, tmp_path):
    with pytest.raises(ValueError, match=words):
        simstudy.run_study(DESIGN, out="a", **settings)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_typed_function_resumes_until_it_or_a_value_that_it_uses_changes(tmp_path, capsys):
    run = partial(simstudy.run_study, DESIGN, out="a")
    run(methods=[typed()])
    rows = run(methods=[typed()], replications=3, n_jobs=2).replications.query("submodel == 'latency'")
    assert "1 fits to compute, 2 already stored" in capsys.readouterr().err
    assert list(rows["method"]) == ["mine"] * 3
    assert np.allclose(rows["estimate"], rows["events"] / rows["gaps"])
    with pytest.raises(ValueError, match="never pooled"):
        run(methods=[typed(1)])


@pytest.mark.slow
def test_code_in_a_file_goes_from_the_command_to_python(tmp_path, monkeypatch, capsys):
    (tmp_path / "methods_of_mine.py").write_text(CELL.format(0))
    monkeypatch.syspath_prepend(tmp_path)
    import methods_of_mine

    study = "scenario={m:60,alpha:[1,-0.8],beta:[-1]}", "methods=[methods_of_mine.py:mine]"
    compute(tmp_path / "a", *study, "replications=1")
    simstudy.run_study(DESIGN, out="a", methods=[methods_of_mine.mine])
    assert "1 fits to compute, 1 already stored" in capsys.readouterr().err
    assert_same_results(tmp_path / "a", compute(tmp_path / "b", *study, "replications=2"))
    assert [path.read_text() for path in (tmp_path / "a/code").rglob("methods_of_mine.py")] == [
        CELL.format(0)
    ]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["relhaz", "penphcure"])
def test_a_shipped_study_by_name(name, tmp_path):
    results = simstudy.run_study(name, replications=2, n_jobs=1)
    assert not results.failures["failed"].any()
    assert_same_results(results.out, compute(tmp_path / "b", f"study={name}", "replications=2"))


@pytest.mark.slow
def test_a_scenario_with_a_typed_generator_and_measure():
    def halved(scenario, rng):
        return simstudy.simulate(scenario, rng).query("id <= 30")

    def sizes(result, data, scenario, rng):
        return {"fitted": data["id"].nunique(), "fresh": simstudy.simulate(scenario, rng)["id"].nunique()}

    scenario = simstudy.Scenario(m=60, alpha=(1,), beta=(-1,), generator=halved)
    results = simstudy.run_study(scenario, replications=2, methods=["reml_full"], measures=[sizes], n_jobs=1)
    assert dict(results.measures[["measure", "mean"]].to_numpy()) == {"sizes.fitted": 30, "sizes.fresh": 30}
    written = pd.read_csv(results.out / "tables/estimates.csv")
    assert_frame_equal(results.estimates, written, check_dtype=False)


@pytest.mark.slow
def test_the_example_notebook_ends_in_a_table_and_a_figure(tmp_path):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    notebook = nbformat.read(ROOT / "examples/trial.ipynb", 4)
    nbclient.NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    summary, table, figure = (cell.outputs[-1]["data"] for cell in notebook.cells if cell.get("outputs"))
    assert "2 scenarios, 2 methods" in summary["text/html"]
    assert all(words in table["text/html"] for words in ("bias_mcse", "event_rates", "width"))
    assert "image/png" in figure
    assert not simstudy.Results(tmp_path / "results/trial").failures["failed"].any()


@pytest.mark.slow
def test_an_edit_of_a_file_that_a_typed_function_imports_is_noticed(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    helper = tmp_path / "helper_of_mine.py"
    helper.write_text("VALUE = 1.0\n")
    cell = CELL.format(0).replace("    return", "    from helper_of_mine import VALUE\n    return")
    exec(cell.replace('data["event"].mean()', "VALUE"), namespace := {"__name__": "__main__"})
    run = partial(simstudy.run_study, DESIGN, methods=[namespace["mine"]])
    run(out="a")
    helper.write_text("VALUE = 2.25\n")
    with pytest.raises(ValueError, match="never pooled"):
        run(out="a")
    assert set(run(out="b").replications["estimate"].dropna()) == {2.25}


@pytest.mark.slow
def test_workers_run_a_module_as_the_notebook_has_it(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (path := tmp_path / "tools_of_mine.py").write_text("def value():\n    return 1.0\n")
    tools = importlib.import_module("tools_of_mine")
    cell = CELL.format(0).replace('data["event"].mean()', "tools.value()")
    exec(cell, namespace := {"__name__": "__main__", "tools": tools})

    def estimates(out):
        results = simstudy.run_study(DESIGN, out=out, methods=[namespace["mine"]])
        return set(results.replications["estimate"].dropna())

    path.write_text("def value():\n    return 2.25\n")
    assert estimates("edited") == {1.0}
    importlib.reload(tools)
    assert estimates("reloaded") == {2.25}


@pytest.mark.slow
def test_workers_follow_a_change_of_the_working_folder(tmp_path, monkeypatch):
    cell = CELL.format(0).replace('data["event"].mean()', "int(open('value').read())")
    exec(cell, namespace := {"__name__": "__main__"})
    for value in "12":
        (tmp_path / value).mkdir()
        (tmp_path / value / "value").write_text(value)
        monkeypatch.chdir(tmp_path / value)
        results = simstudy.run_study(DESIGN, out="a", methods=[namespace["mine"]])
        assert set(results.replications["estimate"].dropna()) == {int(value)}
