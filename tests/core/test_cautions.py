import ast
import warnings

import pytest

import fmcure_core as fm
from fmcure_core.cautions import CODES
from fmcure_core.cli.main import main
from tests.helpers import ROOT, fit, invoke, small_data

ROLES = {"time": "gap", "event": "event", "subject": "id", "latency": "x1"}


def test_the_table_has_just_the_codes_that_the_source_uses():
    used = {
        text.value
        for path in (ROOT / "fmcure_core").rglob("*.py")
        for call in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(call, ast.Call) and getattr(call.func, "id", "") == "Caution"
        for text in ast.walk(call.args[0])
        if isinstance(text, ast.Constant)
    }
    assert used == set(CODES) == set(fm.caution_codes().index)


def test_a_warning_is_its_note_and_points_at_the_caller():
    with pytest.warns(fm.DataWarning) as said:
        result = fm.fit(small_data().drop_duplicates("id"), **ROLES)
    [note] = result.notes
    assert (note.code, note.remedy) == ("one-gap-each", "Consider frailty='none'.")
    assert [(each.message.args[0].code, str(each.message), each.filename) for each in said] == [
        (note.code, note, __file__)
    ]


def test_a_code_is_silenced_only_within_the_block(tmp_path):
    with warnings.catch_warnings(action="error"), fm.silence("one-gap-each"):
        result = fm.fit(small_data().drop_duplicates("id"), **ROLES)
        assert "one gap" not in result.summary()
        result.save(tmp_path / "fit.json")
    assert "[one-gap-each]" in result.summary()
    assert fm.load(tmp_path / "fit.json").notes[0].code == "one-gap-each"
    with pytest.raises(ValueError, match="must be one of"), fm.silence("one_gap"):
        pass


def test_the_command_explains_and_silences_a_code(tmp_path):
    small_data().drop_duplicates("id").to_csv(path := tmp_path / "data.csv", index=False)
    command = ["fit", path, *(f"--{key}={value}" for key, value in ROLES.items())]
    assert "[one-gap-each]" in invoke(main, *command).stderr
    assert "one gap" not in invoke(main, *command, "--silence=one-gap-each").output
    assert "barely identified" in invoke(main, "cautions", "one-gap-each").output


def test_a_saved_fit_quotes_no_patients_value(tmp_path):
    data = small_data().assign(age=lambda rows: (40 + rows["id"] % 30).mask(rows["id"] == 7, 987.654))
    result = fit(data, incidence="1", latency="x1 + age", estimator="marginal", prior_sd=2.5)
    result.save(path := tmp_path / "fit.json")
    assert "987.654" in " ".join(result.notes)
    assert "987.654" not in path.read_text()
    assert "extreme-values" in [note.code for note in fm.load(path).notes]
