from datetime import date, timedelta

import pandas as pd
import pytest

from fmcure_core.data.times import read_times
from tests.support.files import gaps


@pytest.mark.parametrize(
    ("start", "stop", "days"),
    [
        ("2012-01-02", "2012-03-01", 59),
        ("02/01/2012", "13/01/2012", 11),
        ("02/01/2012", "02/13/2012", 12),
        ("2.1.2012", "13.1.2012 12:00", 11.5),
        ("1/31/99", "2/1/00 6:00 PM", 366.75),
        ("02JAN2012", "03jan2012:06:00:00", 1.25),
        ("Jan 2, 2012", "3 March 2012", 61),
        ("2012-03-25T00:00:00+01:00", "2012-03-26T01:00:00+02:00", 1),
        (date(2012, 1, 2), pd.Timestamp("2012-01-04 12:00"), 2.5),
        (pd.Timestamp("2012-03-25", tz="Europe/Berlin"), pd.Timestamp("2012-03-25 23:00", tz="UTC"), 1),
    ],
)
def test_dates_count_in_days(start, stop, days):
    assert gaps([start], [stop]) == [days]
    assert gaps([start], [stop], "years") == pytest.approx([days / 365.25])


@pytest.mark.parametrize(
    "value", [timedelta(hours=36), "1 days 12:00:00", "1 day, 12:00:00", "36:00:00", "1.5 days", "P1DT12H"]
)
def test_durations(value):
    assert read_times({"time": pd.Series([value])}, None)[0]["time"] == [1.5]
    assert read_times({"time": pd.Series([value])}, "hours")[0]["time"] == [36]


@pytest.mark.parametrize(
    ("columns", "unit", "message"),
    [
        ({"start": ["01/02/2012"], "stop": ["03/04/2012"]}, None, "'start' and 'stop'.*day-month order"),
        ({"start": ["13/02/2012"], "stop": ["03/14/2012"]}, None, "different orders"),
        ({"start": ["2012-01-01"], "stop": ["2012-02-30"]}, None, "'2012-02-30' is not a date"),
        ({"start": ["2012-01-01"], "stop": ["9999-12-31"]}, None, "stand-in"),
        ({"start": ["2012-01-01"], "stop": ["2012-01-02T00:00Z"]}, None, "time zone"),
        ({"start": ["2012-01-01"], "stop": [3]}, None, "different kinds"),
        ({"time": ["2012-01-01"]}, None, "as start and stop"),
        ({"time": ["1 day", "2 days", "soon"]}, None, r"'soon' \(row 2\)"),
        ({"time": [3]}, "days", "plain numbers"),
        ({"time": ["3 days"]}, "moons", "time_unit must be one of"),
    ],
)
def test_times_that_make_no_sense(columns, unit, message):
    with pytest.raises(ValueError, match=message):
        read_times({role: pd.Series(values, name=role) for role, values in columns.items()}, unit)
