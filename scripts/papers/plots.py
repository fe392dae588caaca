"""A paper's plots, side by side in one small PNG."""

import io
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#000000", "#cc79a7", "#e69f00", "#56b4e9")
_MARKERS = "os^Dpv*"


class Lines(NamedTuple):
    """Curves of (x, y). With `ber`, y is logarithmic and that level is marked."""

    title: str
    x_label: str
    y_label: str
    curves: Mapping[str, tuple[Sequence[float], Sequence[float]]]
    ber: float | None = None

    def draw(self, axes: "Axes") -> None:
        for (name, (x, y)), colour, marker in zip(self.curves.items(), _COLOURS, _MARKERS, strict=False):
            axes.plot(x, y, color=colour, marker=marker, markersize=3.5, label=name)
        axes.set_xlabel(self.x_label)
        if self.ber:
            axes.set_yscale("log")
            axes.axhline(self.ber, color="grey", linestyle="--", linewidth=0.8)


class Bars(NamedTuple):
    """A bar of each series in each group. The first series, the paper's, is grey."""

    title: str
    y_label: str
    groups: Sequence[str]
    series: Mapping[str, Sequence[float]]

    def draw(self, axes: "Axes") -> None:
        width = 0.8 / len(self.series)
        for index, (name, values) in enumerate(self.series.items()):
            places = np.arange(len(values)) - 0.4 + (index + 0.5) * width
            axes.bar(places, values, width, color=("#aaaaaa", *_COLOURS)[index], label=name)
        axes.set_xticks(range(len(self.groups)), self.groups, fontsize=7)
        axes.grid(False, axis="x")


def png(panels: Sequence[Lines | Bars]) -> bytes:
    from matplotlib import rc_context
    from matplotlib.figure import Figure
    from PIL import Image

    from transceiver.reports.figures.style import journal_style

    with journal_style(), rc_context({"text.parse_math": True}):
        figure = Figure(figsize=(3.3 * len(panels), 3.1), layout="constrained")
        for panel, axes in zip(panels, figure.subplots(1, len(panels)), strict=True):
            panel.draw(axes)
            axes.set(title=panel.title, ylabel=panel.y_label)
            axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=3, handlelength=1.5, fontsize=7)
        figure.savefig(drawn := io.BytesIO(), format="png", dpi=110)
    Image.open(drawn).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(
        small := io.BytesIO(), "png", optimize=True
    )
    return small.getvalue()
