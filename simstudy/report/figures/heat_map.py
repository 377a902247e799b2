"""The selection heat map: every scenario's two kinds of mistake, slope by slope."""

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from fmcure_core.shared import plain
from simstudy.fit.cell import Cell
from simstudy.fit.methods import label
from simstudy.report.figures.figure_choices import MOST_METHODS, spread
from simstudy.report.figures.paper_figures import NO_SELECTION, name_terms
from simstudy.report.figures.sheet import LINE, Drawing, Sheet, lines_in, nothing_to_draw, titled, wrapped
from simstudy.report.terms import estimates_of, in_order
from simstudy.summarise.pooling import Pooling
from simstudy.summarise.summary import Summary

_MOST_ROWS, _MOST_TERMS, _ROW = 60, 40, 0.15
_KEYS = {"Zero slope selected (%)": "Reds", "True effect, marked •, dropped (%)": "Blues"}


def heat_map(summary: Summary) -> Drawing:
    methods, cells = summary.kinds.selectors[:MOST_METHODS], spread(summary.cells, _MOST_ROWS)
    slopes = in_order([e[:2] for cell in cells for e in Pooling(cell.scenario).rows if e.is_slope], cells)
    if not methods or not slopes:
        return nothing_to_draw(summary, NO_SELECTION)
    terms = spread(slopes, _MOST_TERMS)
    mistakes, is_effect = np.full((2, len(methods), len(cells), len(terms)), np.nan)
    for index, y in np.ndindex(len(methods), len(cells)):
        rows = estimates_of(summary, cells[y], methods[index])
        for x, term in enumerate(terms):
            if row := rows.get(term):
                is_effect[index, y, x] = effect = row["truth"] != 0
                mistakes[index, y, x] = 100 * abs(effect - row["selected"])
    # Each kind has its own scale, which ends at its largest value.
    scales = [
        ScalarMappable(
            Normalize(0, np.nan_to_num(mistakes[is_effect == kind]).max(initial=0) or 1), colormaps[name]
        )
        for kind, name in enumerate(_KEYS.values())
    ]
    shades = np.where(
        (is_effect == 1)[..., None],
        *(each.to_rgba(mistakes.ravel()).reshape(*mistakes.shape, 4) for each in scales[::-1]),
    )
    shades[np.isnan(mistakes)] = 0.75, 0.75, 0.75, 1.0

    sheet, names = Sheet(summary, 9.0), [_row_label(summary, cell) for cell in cells]
    left = 0.2 + 0.058 * max(map(len, names))
    columns = 2 if len(methods) > 1 and len(terms) * 0.4 < sheet.width - left else 1
    inches, height = (sheet.width - left) / columns - 0.15, max(_ROW * len(cells), 0.3)
    sheet.depth += LINE
    for place, (title, scale) in enumerate(zip(_KEYS, scales, strict=True)):
        key = sheet.panel(sheet.width - 5.7 + 2.9 * place, 2.5, 0.1)
        sheet.figure.colorbar(scale, cax=key, orientation="horizontal")
        titled(key, title)
    sheet.depth += 0.35
    for first in range(0, len(methods), columns):
        titles = [wrapped(label(method), int(14 * inches)) for method in methods[first : first + columns]]
        sheet.depth += 0.05 + LINE * lines_in(*titles)
        for column, title in enumerate(titles):
            axes = sheet.panel(left + column * (inches + 0.15), inches, height)
            axes.imshow(shades[first + column], aspect="auto", interpolation="none")
            axes.plot(
                *np.nonzero(is_effect[first + column] == 1)[::-1], "ko", markersize=3, mec="white", mew=0.4
            )
            axes.set_yticks(*((range(len(names)), names) if not column else ([],)))
            axes.spines[:].set_visible(True)
            titled(axes, title, 9)
            below = name_terms(axes, summary, terms, inches)
        sheet.depth += height + below
    caption = (
        "Mistakes of selection: red where a zero slope is selected, and blue where a true effect is dropped. "
        "A line divides incidence from latency, and grey has no result."
    )
    if len(terms) < len(slopes) or len(cells) < len(summary.cells):
        caption += f" It shows {len(terms)} of {len(slopes)} slopes"
        caption += f" in {len(cells)} of {len(summary.cells)} scenarios."
    return sheet.finish(caption, methods=len(summary.kinds.selectors) - len(methods))


def _row_label(summary: Summary, cell: Cell) -> str:
    """A label cut short ends with the scenario's id, as what was cut may be all that tells it apart."""
    title = summary.labels.title(cell, brief=True)
    return plain(title if len(title) <= 70 else f"{title[:52].rpartition(', ')[0]} ... {cell.key}")
