import gzip
import json
import pickle

import pytest
from numpy.testing import assert_allclose

from fmcure_core.formula.data_only import FromFile
from fmcure_core.formula.saved_design import design_from_json, design_to_json
from tests.data.release1 import program
from tests.helpers import ROOT, analysis_of
from tests.support.formulas import AS_IN_R, DATA, FORMULAIC, learn


@pytest.mark.parametrize("terms", [*FORMULAIC, *AS_IN_R, "ns(dose mg, knots=c(3, 5))", ["a", "age"], None])
def test_saved_terms_encode_as_the_fitted_ones(terms):
    design, matrix = learn(FromFile(terms) if isinstance(terms, str) else terms)
    loaded = design_from_json(json.loads(json.dumps(design_to_json(design), allow_nan=False)))
    assert_allclose(loaded.encode(DATA.tail(2)), matrix[-2:], rtol=1e-13)
    assert (loaded.groups, loaded.references) == (design.groups, design.references)


def test_released_designs_have_groups_and_can_be_saved():
    fits = pickle.loads(gzip.decompress((ROOT / "tests/data/release1/fits.pickle.gz").read_bytes()))
    designs = [analysis_of(fit).gaps.encoding.designs["latency"] for fit, _ in fits.values()]
    assert any(design.references for design in designs)
    for design in designs:
        assert sum(design.groups.values(), ()) == tuple(range(len(design.names)))
        rows = program.data().head(5)
        assert_allclose(design_from_json(design_to_json(design)).encode(rows), design.encode(rows))


@pytest.mark.parametrize(
    "damage",
    [
        {"terms": [[["a", "open('x', 'w')"]], [["g", None]]]},
        {"terms": [[["b", None]], [["g", None]]]},
        {"names": ["a"]},
        {"levels": 3},
        {"widths": None},
        {"transforms": {"odd": 1}},
    ],
)
def test_damaged_saved_terms_are_refused(damage):
    with pytest.raises(ValueError, match="saved terms cannot be used"):
        design_from_json(design_to_json(learn("a + g")[0]) | damage)
