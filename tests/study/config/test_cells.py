"""A design's parts, as overrides, sweeps and grids change them."""

import pytest

from tests.study.running import studies

DEATH = "scenario.death={baseline:{kind:exponential,rate:0.1}}"


def scenarios(*overrides):
    return [cell.scenario for study in studies(*overrides) for cell in study.plan.cells.values()]


def test_an_override_changes_one_entry_of_a_part():
    found = scenarios("study=relhaz", "scenario.latency.arm=-1", "scenario.baseline.mu=2")
    assert {each.truth_of(("latency", "arm")) for each in found} == {-1}
    assert [(each.baseline["mu"], each.baseline["tau"], each.m) for each in found] == [
        (2, tau, m) for tau in (1, 1.5) for m in (50, 250)
    ]


def test_parts_are_swept_and_a_grid_gives_the_same_scenarios():
    swept = scenarios(DEATH, "scenario.death.baseline.rate=0.3,0.2", "scenario.cure=each,none")
    assert [(each.death["baseline"]["rate"], each.has_cure) for each in swept] == [
        (rate, cure) for rate in (0.3, 0.2) for cure in (True, False)
    ]
    grid = scenarios(
        "scenario.death.baseline.kind=exponential",
        "grid.death.baseline.rate=[0.3,0.2]",
        "grid.cure=[each,none]",
    )
    assert [each.key for each in grid] == [each.key for each in swept]


def test_a_grid_takes_whole_parts_of_another_kind_or_none():
    others = "grid.death=[null,{baseline:{kind:uniform,high:3}},{loading:1}]"
    assert [each.death for each in scenarios(DEATH, others)] == [
        None,
        {"baseline": {"kind": "uniform", "high": 3}},
        {"baseline": {"kind": "exponential", "rate": 0.1}, "loading": 1},
    ]


def test_a_grid_on_the_command_line_varies_what_the_study_states():
    assert {each.latency["arm"] for each in scenarios("study=relhaz", "grid.latency.arm=[0,1]")} == {0, 1}


def test_null_takes_a_term_out():
    assert scenarios("study=penphcure", "scenario.latency.z=null")[0].terms("latency") == [
        "z1",
        "z3",
        "z5",
        "z6",
    ]


def test_levels_stay_as_they_are_written(tmp_path):
    (path := tmp_path / "study.yaml").write_text(
        "scenario:\n  cure: none\n  latency: {smokes: 1, dose_2.5: 2}\n  variables:\n"
        "    smokes: {kind: factor, shares: {'no': 0.5, 'yes': 0.5}}\n"
        "    dose: {kind: factor, shares: {0: 0.4, 2.5: 0.3, 10: 0.3}}\n"
    )
    [scenario] = scenarios(f"study={path}")
    assert scenario.columns == ["smokes_yes", "dose_2.5", "dose_10"]
    assert [each[1:] for each in scenario.truths[:2]] == [("smokes_yes", 1), ("dose_2.5", 2)]
    path.write_text(path.read_text().replace("'", ""))
    with pytest.raises(ValueError, match="Put levels in quotes"):
        scenarios(f"study={path}")


def test_a_count_may_have_an_exponent():
    assert scenarios("scenario.m=1e2")[0].key == scenarios("scenario.m=100")[0].key


def test_a_number_written_either_way_is_one_scenario():
    one, other = (scenarios(f"scenario.end={end}", f"scenario.latency.x1={end}") for end in ("5", "5.0"))
    assert one[0].key == other[0].key


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        (["scenario.m=100.5"], "scenario.m"),
        (["scenario.end=5", "scenario.follow_up=9"], "scenario.follow_up has no effect"),
        (["study=relhaz", "scenario.beta=[1]"], "scenario.beta has no effect"),
        (["study=relhaz", "scenario.baseline.tau=2"], "scenario.baseline.tau has no effect"),
        (["study=relhaz", "scenario.incidence.Intercept=1"], "scenario.incidence.Intercept has no effect"),
        (["study=relhaz", "grid.latency.age=[0,1]"], "scenario.latency.age is no term"),
        (["study=penphcure", "censoring=paper40"], "censoring"),
        (["study=penphcure", "methods=[reml_full]"], "each piece of a gap as a new gap"),
        (["time_limit=0"], "time_limit"),
        (["measures=[brier]"], "unknown measure 'brier'"),
        (["tables=[{name:a,terms:[latency.arm]}]"], "tables.terms"),
        (["tables=[{name:a,rows:[size]}]"], "tables.rows"),
        (["tables=[{name:a,measures:[fdr]}]"], "tables.measures"),
        (["tables=[{name:'../a'}]"], "needs a name"),
        (["tables=[{name:Estimates}]"], "needs a name"),
    ],
)
def test_refusals(overrides, words):
    with pytest.raises(ValueError, match=words):
        studies(*overrides)


def test_another_kind_does_not_inherit_the_end_of_a_uniform():
    uniform = "scenario.dropout={baseline:{kind:uniform,high:1000}}"
    [found] = scenarios(uniform, "scenarios=[{dropout:{baseline:{kind:exponential,rate:0.1}}}]")
    assert found.dropout == {"baseline": {"kind": "exponential", "rate": 0.1}}


def test_centres_are_fitted_as_a_frailty():
    [study] = studies("scenario.frailty=none", "scenario.centres={count:10,variance:1}")
    assert [cell.fit.frailty for cell in study.plan.cells.values()] == ["constant"]


def test_a_value_for_a_block_that_changes_no_term_is_refused():
    design = "scenario.variables={gene:{kind:normal,count:2}}", "scenario.incidence={Intercept:1}"
    with pytest.raises(ValueError, match=r"scenario\.latency\.gene has no effect"):
        scenarios(*design, "scenario.latency={gene1:1,gene2:1}", "grid.latency.gene=[0,1]")


def test_two_names_for_one_design_are_warned_of():
    with pytest.warns(UserWarning, match="'a' and 'b' have the same design"):
        assert len(scenarios("scenarios=[{name:a,m:200},{name:b,m:200}]")) == 1
