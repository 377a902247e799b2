import pytest

import fmcure_core as fm
from tests.study.running import studies
from tests.support.designs import ANALYSIS, THIOTEPA

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def pilot(tmp_path):
    fm.load_bladder().assign(id=lambda rows: "patient" + rows["id"].astype(str)).to_csv(
        tmp_path / "b.csv", index=False
    )
    (tmp_path / "a.yaml").write_text(ANALYSIS)
    return f"pilot.data={tmp_path / 'b.csv'}", f"pilot.config={tmp_path / 'a.yaml'}"


def test_each_scenario_of_a_power_study_has_a_twin_without_the_effect(pilot):
    [study] = studies("study=power", *pilot, "grid={m:[200,400]}", "power.term=thiotepa")
    truths = [{each.term: each.truth for each in cell.scenario.truths} for cell in study.plan.cells.values()]
    assert study.plan.config["power"] == {"target": 0.8, "term": ["latency", THIOTEPA]}
    assert [cell.scenario.m for cell in study.plan.cells.values()] == [200, 400, 200, 400]
    assert truths[2] == truths[0] | {THIOTEPA: 0} != truths[0]


def test_the_default_term_of_a_power_study_does_not_hang_on_the_grids_order():
    [study] = studies("study=power", "scenario.beta=[-0.4,0.3]", "grid={m:[50],effects.latency.x1:[0,-0.5]}")
    assert study.plan.config["power"]["term"] == ["latency", "x1"]
