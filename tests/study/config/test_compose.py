import os
import sys
from pathlib import Path

import hydra
import pytest
import yaml

from simstudy.cli.main import main
from simstudy.config.compose import Command
from simstudy.store.commands import pasteable
from tests.helpers import invoke
from tests.study.running import SMALL, contents, finish, start, studies


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def study_file(text):
    Path("mine.yaml").write_text(text)
    return "study=mine.yaml"


def configs(*arguments):
    return list(yaml.safe_load_all(invoke(main, *arguments, "--cfg", "job").stdout))


def thetas(*arguments):
    return [config["scenario"]["theta"] for config in configs(*arguments)]


SWEEP = "hydra:\n  sweeper:\n    params:\n      scenario.theta: 0.5,1.5\n"


@pytest.mark.slow
def test_a_sweep_in_a_file():
    assert thetas("-m", study_file(SWEEP)) == [0.5, 1.5]
    assert thetas("-m", study_file(SWEEP), "scenario.theta=2") == [2]
    assert thetas(study_file(SWEEP + "  mode: MULTIRUN\n")) == [0.5, 1.5]
    assert studies(study_file(SWEEP))[1].plan.command == "simstudy -m study=mine.yaml scenario.theta=1.5"


@pytest.mark.parametrize("group", ["override /hydra/launcher", "override hydra/launcher"])
def test_a_launcher_in_a_file(group):
    study = study_file(f"defaults: [{{{group}: joblib}}, _self_]\nhydra.launcher.n_jobs: 3\n")
    launching = Command.parse((study,), True, None).launching
    assert (launching.needs_hydra, launching.uses_joblib, launching.launcher["n_jobs"]) == (True, True, 3)
    assert "hydra.launcher has no effect without -m" in invoke(main, study, status=2).stderr


@pytest.mark.slow
def test_launched_jobs_share_one_folder_and_take_only_the_grant(tmp_path):
    study = study_file("defaults: [{override /hydra/launcher: joblib}]\nmethods: [reml_oracle]\n" + SWEEP)
    arguments = "-m", study, *SMALL, "replications=2", "out=o/${now:%H-%M-%S-%f}"
    assert "Warning" not in finish(start(*arguments, env=os.environ | {"SLURM_CPUS_PER_TASK": "1"}))
    [out] = (tmp_path / "o").iterdir()
    assert (contents(out).count("done"), contents(out).planned) == (4, 4)
    assert yaml.safe_load((out / "launcher/multirun.yaml").read_bytes())["hydra"]["launcher"]["n_jobs"] == 1


def test_ranges_are_decimal():
    assert thetas("-m", "scenario.theta=range(0.1,0.35,0.1)") == [0.1, 0.2, 0.3]
    assert thetas("-m", "scenario.theta=range(0.7,1.0,0.1)") == [0.7, 0.8, 0.9]


def test_glob_and_hydras_resolver():
    found = configs("-m", "censoring=glob(*)", "out=${hydra:runtime.choices.censoring}/${hydra:job.num}")
    assert [config["out"] for config in found] == ["paper25/0", "paper40/1"]


@pytest.mark.parametrize(
    ("key", "value"),
    [("out", r"\\server\share\res"), ("out", "C:\\my (old) runs\\"), ("aims", "Bias, coverage and power")],
)
def test_text_is_kept_as_typed(key, value):
    assert configs(f"{key}={value}")[0][key] == value


def test_yaml_as_people_write_it():
    [config] = configs(study_file("name:\naims: cost in \\${dollars}\nscenario: {beta: [-.8, 1e-1]}"))
    assert (config["name"], config["aims"]) == ("mine", "cost in ${dollars}")
    assert config["scenario"]["beta"] == [-0.8, 0.1]


def nested(entry):
    lines = [f"    a{k + 1}: {entry.format(k=k, next=k + 1)}\n" for k in range(30)]
    return "scenario:\n  parameters:\n    a0: &a0 [x]\n" + "".join(lines)


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        ("hydra: {run: {dir: x}}", "-m", "hydra.run.dir has no effect"),
        ("hydra: {job: {chdir: true}}", "-m", "hydra.job.chdir cannot be used"),
        ("hydra: {launcher: {partition: short}}", "-m", "partition"),
        (SWEEP, "", "without -m"),
        ("aims: cost in ${dollars}", "", "for plain text, write \\${"),
        ("aims: cost in ${", "", "for plain text, write \\${"),
        pytest.param(nested("&a{next} [*a{k}, *a{k}]"), "", "past the limit", id="aliases"),
        pytest.param(nested("${{.a{k}}}${{.a{k}}}"), "", "past the limit", id="references"),
        ("seed: 1", "-m scenario.theta=interval(0,1)", "range(start,stop,step)"),
        ("seed: 1", "-m seed=glob(*)", "files of a config group"),
        ("seed: 1", "-m seed=range(3,1)", "no values"),
        ("seed: 1", "-m seed=1,2 seed=3", "Give it once"),
        ("seed: 1", "-m hydra/launcher=basic,joblib", "cannot be swept"),
        ("seed: 1", "--resolve", "Add --cfg job"),
    ],
)
def test_what_cannot_be_honoured_is_refused(text, arguments, message):
    assert message in invoke(main, study_file(text), *arguments.split(), status=2).stderr
    assert not Path("results").exists()


@pytest.mark.slow
def test_looking_at_the_config():
    printed = invoke(main, "hydra/launcher=joblib", "--cfg", "hydra", "--resolve", "-p", "hydra.launcher")
    assert yaml.safe_load(printed.stdout)["n_jobs"] == -1
    assert "study: paper" in finish(start("study=paper", "--info", "defaults-tree"))


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("censoring=", ["censoring=paper25", "censoring=paper40"]),
        ("study=a.yaml scenario.th", ["scenario.theta="]),
    ],
)
def test_tab_completion(line, words, monkeypatch):
    monkeypatch.setenv("COMP_LINE", f"simstudy {line}")
    if sys.version_info >= (3, 14) and hydra.__version__.startswith("1.3."):
        assert "needs hydra-core 1.4" in invoke(main, "-sc", "query=bash", status=2).stderr
    else:
        assert invoke(main, "-sc", "query=bash").stdout.split() == words


def test_printed_commands_suit_every_shell():
    assert pasteable(["simstudy", "methods=[a,b]", "out=a b"]) == 'simstudy "methods=[a,b]" "out=a b"'
