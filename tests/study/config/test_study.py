import pytest

from simstudy import Scenario
from simstudy.cli.main import main
from simstudy.fit.cell import FitSettings
from simstudy.summarise.published import read_published
from tests.helpers import invoke
from tests.study.running import own, studies


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def cells(*overrides):
    [study] = studies(*overrides)
    return list(study.plan.cells.values())


def test_defaults_are_the_papers_design():
    [cell] = cells()
    assert (cell.scenario, cell.fit) == (Scenario(), FitSettings())


@pytest.mark.parametrize("name", ["paper", "coverage"])
def test_the_papers_eleven_scenarios(name):
    published = set(read_published(1)[["censoring", "m", "theta"]].itertuples(index=False, name=None))
    assert {
        (cell.scenario.censoring, cell.scenario.m, cell.scenario.theta) for cell in cells(f"study={name}")
    } == published
    assert len(published) == 11


def test_grids_cross_with_lists_and_equal_designs_merge():
    found = cells(
        "scenarios=[{m:50},{m:70,censoring:paper40}]", "grid.frailty=[constant,ar1]", "grid.rho=[0.2,0.5]"
    )
    assert sorted(
        (each.scenario.m, each.scenario.tau, each.scenario.rho, each.fit.frailty) for each in found
    ) == [
        (m, tau, rho, "ar1" if rho else "constant")
        for m, tau in ((50, 0.3), (70, 0.8))
        for rho in (0, 0.2, 0.5)
    ]


@pytest.mark.slow
def test_one_override_retargets_a_whole_study():
    assert {cell.scenario.censoring for cell in cells("study=misspecified", "censoring.target=0.4")} == {
        "target 40%"
    }


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("scenario.theta=-1", "scenario.theta must be"),
        ("scenario.theta=nan", "scenario.theta must be"),
        ("scenario.m=10.5", "scenario.m must be a whole number"),
        ("scenario.m=1000000000", "scenario.m must be"),
        ("scenario.beta=3", "scenario.beta must be a list"),
        ("scenario.binary=[9]", "scenario.binary"),
        ("scenario.correlation=-0.5", "scenario.correlation=-0.5 is not positive definite"),
        ("methods=[reml_alaso]", "methods has the unknown method 'reml_alaso'. Did you mean reml_alasso?"),
        ("methods=[reml_scad,reml_scad]", "twice"),
        ("methods=[nowhere.py:f]", "methods: there is no file nowhere.py"),
        (f"methods=[{own('normal_sample')}]", "cannot be called with (data)"),
        ("fit.ties=exact", "fit.ties='exact' needs estimator='marginal'"),
        ("methods=[{method:marginal_oracle,select:{criterion:aic}}]", "selects nothing"),
        ("methods=[{method:marginal_scad,select:{criterion:cv}}]", "select.criterion must be"),
        ("methods=[{method:marginal_scad,select:{keep:[x99]}}]", "keeps 'x99'"),
        ("methods=[{method:marginal_scad,fit:{tyes:exact}}]", "not 'tyes'"),
        ("scenario.noise=400", "needs an unpenalized fit"),
        ("scenario.time_unit=0", "scenario.time_unit must be"),
        ("scenario.effects.x1=0", "matches 2"),
        ("power.term=latency.x1", "no effect without power.target"),
        ("pilot.data=nowhere.csv", "there is no file nowhere.csv"),
        ("fit.tail=flat", "fit.tail must be"),
        ("theta=1", "Did you mean scenario.theta?"),
        ("+scenario.thetta=1", "no setting scenario.thetta"),
        ("~seed", "seed is needed"),
        ("scenario=3", "scenario is a group"),
        ("paper", "neither a command nor a setting"),
        ("study=papers", "neither a file nor a shipped study"),
        ("censoring=paper50", "censoring must be one of"),
        ("censoring.target=0.05", "reachable range"),
        ("study=paper scenario.m=600", "scenario.m has no effect"),
        ("study=paper scenario.m=200", "scenario.m has no effect"),
        ("study=paper censoring=paper40", "censoring has no effect"),
        ("scenario.rho=0.5", "scenario.rho has no effect"),
        ("grid.rho=[0.1,0.5]", "scenario.rho in the scenarios or the grid has no effect"),
        ("censoring.target=0.4 censoring.mu=1", "censoring.mu has no effect"),
        ("censoring.target=0.4 grid.mu=[0.1,0.5]", "censoring.mu in the scenarios or the grid has no effect"),
        (f"methods=[{own('raises')}] fit.tail=zero", "fit.tail has no effect: no built-in"),
        (f"methods=[{own('raises')}] grid.fit.tail=[zero,weibull]", "grid has no effect: no built-in"),
        ("scenario.parameters.df=3", "scenario.parameters.df has no effect"),
        ("figures.figure1.m=999", "figures.figure1 has no effect"),
        ("hydra/launcher=joblib", "hydra/launcher has no effect without -m"),
        ("-m hydra/launcher=joblib n_jobs=2", "oversubscribe"),
        ("scenario.m=100,200", "Add -m"),
        ("-m scenario.theta=0.5,-1", "scenario.theta must be"),
        ("-m seed=range(100000000)", "limit"),
        ("shard.index=2", "shard.index"),
        ("precision.mcse=0.1", "precision.measure"),
        ("precision.measure=mse precision.mcse=0.1 shard.count=2", "cannot be used with shard.count"),
        ("study=paper replications=1000000", "limit"),
        ("n_jobs=0", "n_jobs must be"),
    ],
)
def test_bad_settings_are_refused_by_key_before_any_work(arguments, message, tmp_path):
    assert message in invoke(main, *arguments.split(), status=2).stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_users_file_is_not_shadowed_by_the_shipped_study(encoding, tmp_path):
    (tmp_path / "paper.yaml").write_text(
        "aims: Étude\r\ncensoring: paper40\r\nscenario: {m: 77}\r\n", encoding
    )
    [cell] = cells("study=paper.yaml", "scenario.theta=2")
    assert cell.scenario == Scenario(m=77, theta=2, mu=0.02, tau=0.8)


def test_the_command_line_overrides_dotted_keys_in_a_file(tmp_path):
    (tmp_path / "mine.yaml").write_text(
        "defaults:\ncensoring: paper40\ncensoring.tau: 2\nscenario.m: 100\nscenario: {theta: 2}\n"
        "grid.fit.tail: [zero]\n"
    )
    [cell] = cells("study=mine.yaml")
    assert (cell.scenario, cell.fit.tail) == (Scenario(m=100, theta=2, mu=0.02, tau=2), "zero")
    [cell] = cells("study=mine.yaml", "scenario.m=400", "censoring.tau=3", "grid.fit.tail=[weibull]")
    assert (cell.scenario, cell.fit.tail) == (Scenario(m=400, theta=2, mu=0.02, tau=3), "weibull")


def test_a_printed_config_is_a_study_file(tmp_path):
    (tmp_path / "mine.yaml").write_text(invoke(main, "study=paper", "--cfg", "job").stdout)
    assert [cell.key for cell in cells("study=mine.yaml")] == [cell.key for cell in cells("study=paper")]


@pytest.mark.slow
def test_a_users_file_can_extend_a_shipped_study(tmp_path):
    (tmp_path / "mine.yaml").write_text("defaults: [paper, _self_]\ngrid: {fit.tail: [zero, weibull]}\n")
    assert len(cells("study=mine.yaml")) == 22
    assert len(cells("study=mine.yaml", "censoring.target=0.4")) == 22


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("replicatons: 5", "Did you mean replications?"),
        ("scenarios: [{n: 5}]", "no setting scenario.n"),
        ("grid: {m: 5}", "grid.m must be a list"),
        ("scenario: {m: 90}\ngrid: {m: [50]}", "scenario.m has no effect"),
        ("defaults: [paper, _self_]\nscenario: {m: 200}", "scenario.m has no effect"),
        ("defaults: [paper, _self_]\ncensoring: paper40", "censoring has no effect"),
        ("defaults: paper", "defaults must be a list"),
        ("scenario.m: 50\nscenario: {m: 60}", "twice"),
        ("fit: 3\nfit.tail: zero", "twice"),
        ("seed: 1\nseed: 2", "duplicate key"),
        ("a: [", "not valid YAML"),
        ("- 1", "must hold settings"),
    ],
)
def test_bad_files(content, message, tmp_path):
    (tmp_path / "mine.yaml").write_text(content)
    assert message in invoke(main, "study=mine.yaml", status=2).stderr


def test_a_config_folder_may_add_but_not_shadow(tmp_path):
    (tmp_path / "conf/study").mkdir(parents=True)
    (tmp_path / "conf/study/mine.yaml").write_text("replications: 7")
    assert "replications: 7" in invoke(main, "--config-dir", "conf", "study=mine", "--cfg", "job").stdout
    (tmp_path / "conf/study/paper.yaml").write_text("replications: 7")
    assert "would be ignored" in invoke(main, "--config-dir", "conf", "study=paper", status=2).stderr
