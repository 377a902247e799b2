import numpy as np

from tests.support.histories import fit_trial, trial

ROWS = trial(300, death=None, max_gaps=1, frailty="none", theta=0)
# Events are seen at six-weekly scans, and follow-up ends on any day.
SCANNED = ROWS.assign(stop=np.where(ROWS["event"], np.ceil(ROWS["gap"] / 42) * 42, np.ceil(ROWS["gap"])))


def test_simulated_events_fall_on_the_fits_visits_and_follow_up_does_not():
    result = fit_trial(SCANNED, frailty="none", baseline="weibull")
    drawn = result.simulate(seed=1)
    assert not (drawn["stop"][drawn["event"] == 1] % 42).any()
    assert set(drawn["stop"][drawn["event"] == 0]) <= set(SCANNED["stop"])
    assert "multiples of 42" in " ".join(drawn.attrs["notes"])


def test_a_step_in_another_unit_than_the_times_is_cautioned():
    in_years = SCANNED.assign(stop=SCANNED["stop"] / 365.25)
    wrong = fit_trial(in_years, frailty="none", rounding=42)
    assert "100% of those times are not multiples of 42" in " ".join(wrong.notes)
    right = fit_trial(in_years, frailty="none", baseline="weibull", rounding=42 / 365.25)
    assert "time-scale" not in [note.code for note in right.notes]
