import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import fmcure_core as fm
from tests.helpers import fit, small_data

pyreadstat = pytest.importorskip("pyreadstat")
DATA = small_data()


def through_spss(rows, folder, **labels):
    pyreadstat.write_sav(rows, path := str(folder / "rows.sav"), variable_value_labels=labels)
    return fm.read_table(path)


def test_a_label_that_says_that_1_is_censored_is_cautioned(tmp_path):
    rows = through_spss(DATA.assign(event=1 - DATA["event"]), tmp_path, event={0: "Event", 1: "Censored"})
    assert "by its label 'Censored' 1 means censored" in " ".join(fit(rows, incidence=None).notes)
    assert fit(rows, event_value=0).n_events == DATA["event"].sum()
    usual = fit(through_spss(DATA, tmp_path, event={0: "Censored", 1: "Event"}))
    assert "event-coding" not in [note.code for note in usual.notes]


def test_new_rows_that_all_have_labels_are_numbers_where_the_fit_had_numbers(tmp_path):
    rows = DATA.assign(pain=1.0 * (DATA["id"] % 11))
    result, new = fit(rows, latency="pain"), rows[rows["pain"] == 10].head(1)
    labelled = through_spss(new, tmp_path, pain={0: "None", 10: "Worst"})
    assert_frame_equal(
        *(result.predict_survival(each, [1]).reset_index(drop=True) for each in (new, labelled))
    )


def test_a_level_that_counts_as_missing_is_named():
    region = pd.Categorical(np.array(["NA", "EU", "APAC"])[DATA["id"] % 3])
    notes = fit(DATA.assign(region=region), latency="region").notes
    assert "The level 'NA' of 'region' counts as missing" in " ".join(notes)


def test_a_transport_file_without_the_member_that_is_asked_for(tmp_path):
    pyreadstat.write_xport(DATA, path := str(tmp_path / "adsl.xpt"), table_name="ADSL")
    assert len(fm.read_table(path, sheet="adsl")) == len(DATA)
    with pytest.raises(ValueError, match=r"its members are \['ADSL'"):
        fm.read_table(path, sheet="ADTTE")
