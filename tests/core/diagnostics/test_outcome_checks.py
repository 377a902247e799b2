"""Layouts of real trials' files that would give a wrong number in silence, and options that
overrule a guess.
"""

import pytest

import fmcure_core as fm
from tests.support.histories import fit_trial, trial

DATA = trial(120, death=None)


def codes(data=DATA, **options):
    return {note.code for note in fit_trial(data, **options)._quick_notes}


@pytest.mark.parametrize(
    ("data", "options", "code", "mended"),
    [
        (
            DATA.assign(CNSR=1 - DATA["event"]),
            {"event": "CNSR", "time": "gap", "start": None, "stop": None},
            "event-coding",
            {"event_value": 0},
        ),
        (DATA.query("event == 1"), {"incidence": None}, "no-closing-rows", {"layout": "clusters"}),
        (DATA, {"frailty": "none", "clock": "calendar"}, "dependent-gaps", {"cluster": "id"}),
        (
            DATA,
            {"latency": "arm + arm:log(stop)"},
            "term-from-outcome",
            {"latency": "arm + arm:log(start + 1)"},
        ),
        (DATA.assign(w=2), {"weights": "w"}, "weights-as-copies", {"weight_kind": "sampling"}),
        (trial(120, time_unit=7), {"baseline": "weibull"}, "guessed-rounding", {"rounding": 7}),
        (DATA.assign(c=DATA["id"] % 5), {"cluster": "c"}, "few-clusters", {"cluster": "id"}),
    ],
)
def test_each_is_named_until_it_is_mended(data, options, code, mended):
    assert code in codes(data, **options)
    assert code not in codes(data, **options | mended)
    assert code not in codes()


def test_deaths_that_count_as_censoring_are_counted():
    rows, options = (
        fm.load_bladder(),
        {"event": "status", "event_value": 1, "incidence": None, "latency": "number"},
    )
    [note] = (each for each in fit_trial(rows, **options).notes if each.code == "other-codes")
    assert note.startswith(f"{(rows['status'] > 1).sum()} rows")
    assert "other-codes" not in codes(rows, **options, death=fm.Death(value=[2, 3]))


def test_whole_sampling_weights_add_no_information():
    plain, sampled = (
        fit_trial(DATA, cluster="id"),
        fit_trial(DATA.assign(w=10), weights="w", weight_kind="sampling"),
    )
    assert sampled.coefficients["se"].tolist() == pytest.approx(plain.coefficients["se"].tolist(), rel=0.02)


def test_simulate_says_what_it_guessed_unless_it_is_told():
    result = fit_trial(trial(120, death=None, time_unit=7))
    with pytest.warns(fm.DataWarning, match="layout='clusters'"):
        assert [note.code for note in result.simulate().attrs["notes"]] == [
            "guessed-layout",
            "guessed-rounding",
        ]
    told = result.simulate(layout="clusters", rounding=0)
    assert told.attrs["notes"] == []
    assert len(told) == result.n_gaps


@pytest.mark.parametrize(
    ("name", "is_flag"),
    [("isCensored", True), ("PFS_CNSR", True), ("uncensored", False), ("isUnCensored", False)],
)
def test_names_that_say_censored(name, is_flag):
    assert ("event-coding" in codes(DATA.rename(columns={"event": name}), event=name)) == is_flag


def test_a_censoring_flag_for_death():
    rows = trial(120, max_gaps=1).assign(DTHCNSR=lambda rows: 1 - rows["death"])
    assert "event-coding" in codes(rows, frailty="none", death=fm.Death("DTHCNSR"))
    assert "event-coding" not in codes(rows, frailty="none", death=fm.Death("DTHCNSR", 0))


def test_reasons_for_censoring_are_not_taken_for_deaths():
    rows = DATA.assign(CNSR=(1 - DATA["event"]) * (1 + DATA["id"] % 3))
    assert "other-codes" not in codes(rows, event="CNSR", event_value=0)


def test_sampling_weights_already_allow_for_dependent_gaps():
    assert "dependent-gaps" not in codes(DATA.assign(w=0.5 + DATA["id"] % 3), frailty="none", weights="w")
