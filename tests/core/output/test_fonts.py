import io
import pickle

import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from matplotlib.figure import Figure

from fmcure_core.output import fonts
from fmcure_core.output.style import new_figure, render

LABEL = "组 क"


@pytest.fixture
def installed(monkeypatch):
    """The paths of the machine's fonts: none but DejaVu Sans and Last Resort, until a test adds one."""
    paths, manager = [], font_manager.fontManager
    kept = [font for font in manager.ttflist if font.name == "DejaVu Sans" or "Resort" in font.name]
    monkeypatch.setattr(manager, "ttflist", kept)
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: paths)
    fonts._installed.cache_clear()
    fonts._family_with.cache_clear()
    yield paths
    fonts._installed.cache_clear()
    fonts._family_with.cache_clear()


def write_font(path, letters):
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0))
    pen.lineTo((300, 700))
    pen.lineTo((600, 0))
    pen.closePath()
    builder, names = FontBuilder(1000), [".notdef", "triangle"]
    builder.setupGlyphOrder(names)
    builder.setupCharacterMap(dict.fromkeys(map(ord, letters), "triangle"))
    builder.setupGlyf(dict.fromkeys(names, pen.glyph()))
    builder.setupHorizontalMetrics(dict.fromkeys(names, (600, 0)))
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": path.stem, "styleName": "Regular", "psName": path.stem})
    builder.setupOS2()
    builder.setupPost()
    builder.save(path)
    return str(path)


def labelled(figure):
    figure.add_subplot().set_yticks([0], [LABEL])
    return figure


@pytest.mark.filterwarnings("error::UserWarning")
def test_installed_fonts_are_used(installed, tmp_path):
    installed += [write_font(tmp_path / "Han.ttf", "组"), write_font(tmp_path / "Nagari.ttf", "क")]
    ours, saved = render(labelled(Figure((1, 1))), "pdf"), io.BytesIO()
    pickle.loads(pickle.dumps(labelled(new_figure(1, 1)))).savefig(saved, format="pdf")
    for content in (ours, saved.getvalue()):
        assert b"+Han" in content
        assert b"+Nagari" in content


def test_one_warning_if_no_font_has_the_letters(installed):
    figure = labelled(new_figure(1, 1))
    with pytest.warns(UserWarning, match="No installed font") as said:
        figure.savefig(io.BytesIO(), format="png", bbox_inches="tight")
    assert len(said) == 1
    with pytest.warns(UserWarning, match="No installed font") as said:
        render(labelled(Figure((1, 1))), "pdf")
    assert len(said) == 1
