"""The class of every figure."""

from typing import Any

from matplotlib import figure

from fmcure_core.output.fonts import fonts_for
from fmcure_core.output.style import render


class Figure(figure.Figure):
    """A figure that finds fonts for its labels, and that can be shown though pyplot does not hold it."""

    def draw(self, renderer: Any) -> None:
        with fonts_for(self):
            super().draw(renderer)

    def get_tightbbox(self, *args: Any, **options: Any) -> Any:
        with fonts_for(self):
            return super().get_tightbbox(*args, **options)

    def _repr_png_(self) -> bytes:
        return render(self, "png", 110)

    def show(self, warn: bool = True) -> None:
        from matplotlib import pyplot

        # pyplot has no public way to adopt a figure, but gives a window to whatever its class returns.
        pyplot.figure(FigureClass=lambda **_: self)  # type: ignore[arg-type]
        pyplot.show()
