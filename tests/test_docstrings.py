"""`help()` is enough to learn the interface: every public name is documented, and its example runs."""

import doctest
import inspect
from pathlib import Path

import pytest

import fmcure_core as fm
import simstudy
from tests.study.running import compute

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def public():
    found = {}
    for package in (fm, simstudy):
        for name in package.__all__:
            found[f"{package.__name__}.{name}"] = value = getattr(package, name)
            for member in dir(value) if inspect.isclass(value) else ():
                own = inspect.getattr_static(value, member)
                is_ours = inspect.isfunction(own) or hasattr(own, "__get__")
                if (
                    is_ours
                    and not member.startswith("_")
                    and not any(hasattr(kind, member) for kind in (str, Warning))
                ):
                    found[f"{name}.{member}"] = getattr(value, member)
    return found


PUBLIC = public()
WITH_EXAMPLES = {value.__doc__: name for name, value in PUBLIC.items() if ">>>" in (value.__doc__ or "")}


def run(text, names):
    test, report = doctest.DocTestParser().get_doctest(text, names, "example", None, 0), []
    doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(
        test, out=report.append, clear_globs=False
    )
    assert not report, "".join(report)
    return test.globs


@pytest.fixture(scope="module")
def names():
    return run(fm.fit.__doc__, {"Path": Path, "simstudy": simstudy})


@pytest.mark.parametrize("text", WITH_EXAMPLES, ids=WITH_EXAMPLES.values())
def test_the_example_prints_what_it_shows(text, names, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if "results/default" in text:
        compute(tmp_path / "results/default", "replications=2")
    run(text, names)


def test_every_name_is_documented():
    for name, value in PUBLIC.items():
        text = inspect.getdoc(value) or ""
        assert len(text.split()) > 3, name
        if inspect.isfunction(value) and not name.startswith("Scenario."):
            signature = inspect.signature(value)
            assert "Example:" in text, name
            assert "Returns:" in text or signature.return_annotation is None, name
            shared = inspect.getdoc(fm.fit) if value is fm.select else ""
            assert [
                each for each in signature.parameters if f"{each}:" not in text + shared and each != "self"
            ] == [], name
    assert [
        name for name in simstudy.Scenario.__dataclass_fields__ if f"{name}:" not in simstudy.Scenario.__doc__
    ] == []


def test_the_packages_show_their_names_and_versions():
    assert set(simstudy.__all__) <= set(dir(simstudy))
    assert simstudy.__version__ == fm.__version__
    assert set(inspect.signature(fm.fit).parameters) < set(inspect.signature(fm.select).parameters)
