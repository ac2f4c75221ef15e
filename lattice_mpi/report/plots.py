"""The look that all figures share. Serial; uses no pyplot, so it needs no screen."""

from dataclasses import dataclass

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
# The width of the axes, and that of a legend's symbol, in letters of the legend.
_LEGEND_LETTERS, _HANDLE_LETTERS = 64, 8


@dataclass(frozen=True)
class Plot:
    """A figure, its file's stem, and its caption."""

    name: str
    caption: str
    figure: Figure


def colour(index: int) -> str:
    """The colour of the series with this number."""
    return COLOURS[index % len(COLOURS)]


def new_axes(x_label: str, y_label: str, log: str = "") -> tuple[Figure, Axes]:
    """A figure with one pair of axes; `log` names those, of "x" and "y", that are logarithmic."""
    figure = Figure(figsize=(4.6, 3.3), layout="constrained")
    axes = figure.subplots()
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.spines[["top", "right"]].set_visible(False)
    if "x" in log:
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
    if "y" in log:
        axes.set_yscale("log")
    return figure, axes


def add_legend(axes: Axes) -> None:
    """A legend above the axes, where it hides no data, if anything has a label."""
    if labels := axes.get_legend_handles_labels()[1]:
        columns = max(1, _LEGEND_LETTERS // (max(map(len, labels)) + _HANDLE_LETTERS))
        style = {"frameon": False, "fontsize": "small", "borderaxespad": 0.0}
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1.02), ncols=columns, **style)
