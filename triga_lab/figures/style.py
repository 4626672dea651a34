"""The one style: colour-blind safe, legible in greyscale, and with legends outside the axes."""

import io
import math
import textwrap
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullLocator

# The palette of Okabe and Ito, without its yellow. Dashes and markers tell curves apart without colour.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", (0, (5, 1.5)), (0, (4, 1.2, 1, 1.2)), (0, (1, 1.2)))
_MARKERS = "os^Dv<>PX"
_SUPERSCRIPT = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
GUIDE: dict[str, Any] = {"color": "0.45", "linewidth": 0.8, "linestyle": (0, (2, 2))}
_SETTINGS: Any = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.titley": 1.0,  # or every drawing searches for a place
    "axes.grid": True,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": "0.9",
    "grid.linewidth": 0.5,
    "legend.frameon": False,
    "legend.handlelength": 3.2,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.6,
    "lines.markeredgewidth": 0.8,
    "lines.markerfacecolor": "white",
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "text.parse_math": False,  # users' names stay text
    "text.usetex": False,
}


@contextmanager
def styled() -> Iterator[None]:
    """Our settings, for the duration only. Also a decorator."""
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


class StyledFigure(Figure):
    """A figure that a notebook shows without pyplot or a magic."""

    def _repr_png_(self) -> bytes:
        return png(self, dpi=120)


def line_style(index: int) -> dict[str, Any]:
    """How the curve with this index is drawn."""
    return {
        "color": _COLOURS[index % len(_COLOURS)],
        "linestyle": _DASHES[index % len(_DASHES)],
        "marker": _MARKERS[index % len(_MARKERS)],
    }


def line_styles(labels: Sequence[str], solvers: Sequence[str] | None = None) -> dict[str, dict[str, Any]]:
    """A line style for each label, whose first word is its method.

    In a small grid such as "triga p=0.6", …, "nadtr p=1.95", the method chooses the dashes, and the rest the
    colour and the marker. Among other labels that outnumber the colours, the method chooses the colour.
    With `solvers`, each label has the style that it has among those, so that several figures agree.
    """
    parts = {label: label.removesuffix(" †").partition(" ")[::2] for label in [*(solvers or ()), *labels]}
    pairs = list(dict.fromkeys(parts.values()))
    heads, rests = (list(dict.fromkeys(pair[i] for pair in pairs)) for i in (0, 1))

    def of(head: str, rest: str) -> dict[str, Any]:
        if 1 < len(heads) <= len(_DASHES) and len(rests) > 1 and len(pairs) == len(heads) * len(rests):
            return line_style(rests.index(rest)) | {"linestyle": _DASHES[heads.index(head)]}
        if 1 < len(heads) <= len(_COLOURS) < len(pairs):
            own = sorted((other for first, other in pairs if first == head), key=bool)
            return line_style(heads.index(head) + own.index(rest)) | {"color": _COLOURS[heads.index(head)]}
        return line_style(pairs.index((head, rest)))

    return {label: of(*parts[label]) for label in labels}


def marker_positions(index: int, count: int) -> Any:
    """Where, from 0 to 1 along the axis, a curve has its markers. Those of `count` curves take turns."""
    return (np.arange(4) + (index + 0.5) / count) / 4


def panel_grid(
    rows: int,
    columns: int,
    *,
    legend: Mapping[str, Mapping[str, Any]] | None = None,
    title: str = "",
    note: str = "",
    width: float = 7.0,
    panel_height: float = 2.1,
) -> tuple[Figure, Any]:
    """A grid of panels under a title, over a legend and a note.

    Margins are fixed, in inches: an automatic layout would triple the time that a run's plot takes.
    """
    legend = legend or {}
    longest = max(map(len, legend), default=0)
    across = max(1, min(len(legend), int(width / (0.62 + 0.064 * longest))))
    legend_rows = math.ceil(len(legend) / across)
    title, note = captions(title, note, width)
    under = 0.06 + 0.125 * len(note.splitlines())
    bottom, top = under + 0.18 * legend_rows + 0.52, 0.26 + 0.19 * len(title.splitlines())
    left, right, beside, between = 0.68, 0.14, 0.74, 0.68
    height = bottom + top + rows * panel_height + (rows - 1) * between
    panel_width = (width - left - right - (columns - 1) * beside) / columns

    figure = StyledFigure(figsize=(width, height))
    FigureCanvasAgg(figure)
    spacing = {"left": left / width, "right": 1 - right / width, "wspace": beside / panel_width}
    spacing |= {"bottom": bottom / height, "top": 1 - top / height, "hspace": between / panel_height}
    axes = figure.subplots(rows, columns, squeeze=False, gridspec_kw=spacing)
    for panel in axes.flat:
        panel.xaxis.set_label_coords(0.5, -0.25 / panel_height)
        panel.yaxis.set_label_coords(-0.47 / panel_width, 0.5)
    figure.text(0.5, 1 - 0.07 / height, title, ha="center", va="top", fontsize=9.5)
    figure.text(0.5, 0.05 / height, note, ha="center", va="bottom", fontsize=7, color="0.25")
    if legend:
        handles = [Line2D([], [], **styles) for styles in legend.values()]
        anchor: Any = {"loc": "lower center", "bbox_to_anchor": (0.5, under / height), "borderaxespad": 0}
        figure.legend(handles, list(legend), ncols=math.ceil(len(legend) / legend_rows), **anchor)
    return figure, axes


def panels(count: int, columns: int = 2, **options: Any) -> tuple[Figure, list[Any]]:
    """So many panels, row by row. The options are those of `panel_grid`."""
    figure, axes = panel_grid(math.ceil(count / columns), min(count, columns), **options)
    for spare in axes.flat[count:]:
        spare.remove()
    return figure, list(axes.flat[:count])


def captions(title: str, note: str, width: float = 7.0) -> tuple[str, str]:
    return wrap(title, int(12.5 * width)), wrap(note, int(16.5 * width))


def wrap(text: str, width: int) -> str:
    return "\n".join(textwrap.fill(line, width) for line in text.splitlines())


def drawable(values: Any, log: bool = True) -> Any:
    """The values that a logarithmic axis can show, or a linear one. The others become gaps."""
    values = np.asarray(values, dtype=float)
    return np.where((values > (1e-200 if log else -1e200)) & (values < 1e200), values, np.nan)


def log_axis(axis: Axis, curves: Sequence[Any]) -> None:
    """Make an axis logarithmic, with room for the curves and a few plain ticks."""
    values = drawable(np.concatenate([[np.nan], *curves]))
    low, high = np.log10([np.nanmin(values), np.nanmax(values)]) if np.isfinite(values).any() else (0, 1)
    if high - low < 1:  # show a power of ten on either side
        low, high = math.floor(low), max(math.ceil(high), math.floor(low) + 1)
    low, high = math.floor(2 * low) / 2, math.ceil(2 * high) / 2  # so that like runs have like axes
    margin = 0.02 * (high - low)
    name = "x" if axis is axis.axes.xaxis else "y"
    if axis.get_scale() != "log":
        axis.axes.set(**{f"{name}scale": "log"})
    axis.axes.set(**{f"{name}lim": (10 ** (low - margin), 10 ** (high + margin))})
    stride = math.ceil((high - low) / 6)
    powers = range(math.ceil((low - margin) / stride), math.floor((high + margin) / stride) + 1)
    axis.set_major_locator(FixedLocator([10.0 ** (stride * power) for power in powers]))
    axis.set_major_formatter(FuncFormatter(_power_of_ten))
    axis.set_minor_locator(NullLocator())


def linear_axis(axis: Axis, curves: Sequence[Any]) -> None:
    """Make the vertical axis linear, with room for the curves."""
    values = drawable(np.concatenate([[], *curves]), log=False)
    low, high = (np.nanmin(values), np.nanmax(values)) if np.isfinite(values).any() else (0, 1)
    margin = 0.05 * (high - low if high - low > 1e-12 * abs(high) else abs(high) or 1)
    axes: Any = axis.axes
    axes.set(yscale="linear", ylim=(low - margin, high + margin))
    axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], min_n_ticks=3))
    axes.ticklabel_format(axis="y", scilimits=(-2, 4))  # longer numbers would run into the label


def _power_of_ten(value: float, _: Any) -> str:
    return "10" + str(round(math.log10(value))).translate(_SUPERSCRIPT)


def explain_empty(axes: Any, text: str) -> None:
    """Say in an empty panel why it is empty."""
    axes.text(0.5, 0.5, wrap(text, 30), ha="center", va="center", fontsize=7, transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])


def png(figure: Figure, dpi: int = 200) -> bytes:
    """A figure that is not ours keeps its own style."""
    file = io.BytesIO()
    with styled() if isinstance(figure, StyledFigure) else nullcontext():
        figure.savefig(file, format="png", dpi=dpi, pil_kwargs={"compress_level": 6 if dpi > 150 else 1})
    return file.getvalue()


@styled()
def save(figure: Figure, stem: str | Path, dpi: int = 200) -> None:
    """Write a figure as a PDF and as a PNG.

    Parameters
    ----------
    figure : Figure
        Any Matplotlib figure.
    stem : str or Path
        The path of both files, without the suffix. A missing folder is made.
    dpi : int
        The resolution of the PNG.
    """
    Path(stem).parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(f"{stem}.pdf", metadata={"CreationDate": None})
    Path(f"{stem}.png").write_bytes(png(figure, dpi))
