"""The look of every figure. Matplotlib is imported only when one is drawn."""

import io
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
#: The text width of a journal page, in inches.
WIDTH = 7.2

_SETTINGS: dict[Any, Any] = {
    "font.size": 8.5,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    # Journals refuse Type 3 fonts.
    "pdf.fonttype": 42,
}


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def plain(text: object) -> str:
    """Keeps a user's name from being read as mathematics, or hidden from a legend by an underscore."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def styled() -> AbstractContextManager[None]:
    import matplotlib

    return matplotlib.rc_context(_SETTINGS)


def new_figure(height: float, width: float = WIDTH) -> "Figure":
    from fmcure_core.output.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def render(figure: "Figure", kind: str, dpi: int = 300) -> bytes:
    """The same figure always gives the same bytes."""
    from fmcure_core.output.fonts import fonts_for

    buffer = io.BytesIO()
    with styled(), fonts_for(figure):
        figure.savefig(
            buffer, format=kind, dpi=dpi, metadata={"CreationDate": None} if kind == "pdf" else None
        )
    # The layout is now settled, and working it out is most of the cost of saving again.
    freeze_layout(figure)
    return buffer.getvalue()


def freeze_layout(figure: "Figure") -> None:
    """Leaves the panels where they are. The engine "none" would still draw the figure twice for each file."""
    import matplotlib

    with matplotlib.rc_context({"figure.autolayout": False, "figure.constrained_layout.use": False}):
        figure.set_layout_engine(None)
