"""Cost and error, or a metric, over one or two numeric keys."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import NullLocator

from triga_lab.analysis.spread import spans_decades
from triga_lab.analysis.tuning import as_judged, best_setting, by_setting, sign_of
from triga_lab.figures.style import (
    drawable,
    explain_empty,
    line_styles,
    linear_axis,
    log_axis,
    panel_grid,
    styled,
    wrap,
)

_EXPLODED = 1000  # the relative error of a failure that would flatten the rest of the figure
_PANEL, _MARK = 2.1, 0.11  # inches: the height of the curves, and of a row of marks above them
_LEFT_OUT = f" Errors above {_EXPLODED:,} are left out."


class _Quantity(NamedTuple):
    """A column of `by_setting`, and how it is drawn."""

    column: str
    label: str
    if_empty: str
    log: bool = True
    higher_is_better: bool = False

    def heights(self, table: Any, suffix: str = "") -> Any:
        return drawable(table[self.column + suffix], self.log)


@styled()
def plot_tuning(
    runs: Any,
    keys: str | Sequence[str],
    *,
    cost: str | None = None,
    by: str = "algo",
    title: str = "",
    note: str = "",
    solvers: Sequence[str] | None = None,
    mark_best: bool = True,
    criterion: str | None = None,
    higher_is_better: bool | None = None,
) -> Figure:
    """Curves for one key, or heat maps for two, with the failures and the best setting marked.

    Parameters
    ----------
    runs, keys, cost, criterion, higher_is_better
        As for `by_setting`. The panels show the cost and the error, or the criterion's last and best value.
    by : str
        The column that tells the solvers apart.
    title, note, solvers
        As for `plot_convergence`.
    mark_best : bool
        False suits a key that changes the problem.

    Returns
    -------
    Figure
    """
    keys = [keys] if isinstance(keys, str) else list(keys)
    if len(keys) not in (1, 2):
        raise ValueError(f"keys must be one or two columns, got {len(keys)}")
    for key in keys:
        if key not in runs or runs[key].dtype.kind not in "iuf":
            raise ValueError(f"keys: {key!r} is not a numeric column")
    cost, criterion = as_judged(runs, cost, criterion)
    runs = runs.assign(**{by: runs[by].astype(str) if by in runs else ""})
    if len(keys) == 2:
        names, runs = runs[by].unique(), runs.dropna(subset=keys)
        if absent := [name for name in names if name not in set(runs[by])]:
            note += f" Not shown, for lack of a key: {', '.join(absent)}."
    options: Any = {"criterion": criterion, "higher_is_better": higher_is_better}
    table = by_setting(runs, [by, *keys], cost, **options)
    best = best_setting(runs.dropna(subset=keys), [by, *keys], cost, **options) if mark_best else None
    for column in ("error", "error_low", "error_high") if criterion is None else ():
        if (exploded := (table["failed"] > 0) & (table[column] > _EXPLODED)).any() and not exploded.all():
            table[column] = table[column].mask(exploded)
            note = note.removesuffix(_LEFT_OUT) + _LEFT_OUT
    groups = {str(name): table[table[by] == name] for name in runs[by].unique() if name in set(table[by])}
    if (table["runs"] > 1).any():
        note += " Values are medians."
        if len(keys) == 1:
            note += " A band spans the middle half."
    shown = _quantities(table, cost, criterion, sign_of(runs, **options) < 0)
    if len(keys) == 1:
        return _curves(groups, keys[0], shown, best, title, note, line_styles(list(groups), solvers))
    frame = ", and a frame the best shown" if best else ""
    note = f"× marks a setting with a failure{frame}. {note.strip()}"
    figure, axes = panel_grid(len(groups), 2, title=title, note=note, panel_height=2.3)
    for row, (name, group) in zip(axes, groups.items(), strict=True):
        for panel, quantity in zip(row, shown, strict=True):
            chosen = best if best and best[by] == name else None
            _heat_map(panel, group, keys, quantity, quantity.heights(table), chosen)
            panel.set_title(wrap(f"{name}: {quantity.label}".removeprefix(": "), 50))
    return figure


def _quantities(table: Any, cost: str, criterion: str | None, higher: bool) -> list[_Quantity]:
    if criterion is None:
        if_empty = "This cost was not counted." if table["cost"].isna().any() else "Every setting failed."
        return [
            _Quantity("cost", "CPU seconds" if cost == "cpu_time" else cost, if_empty),
            _Quantity("error", "relative error at the end", "x* is unknown."),
        ]
    log = not higher and spans_decades([table["last"], table["best"]])
    return [
        _Quantity("last", f"last {criterion}", "Every setting failed.", log, higher),
        _Quantity("best", f"best {criterion}", "The best values are not known.", log, higher),
    ]


def _curves(
    groups: dict[str, Any], key: str, shown: list[_Quantity], best: Any, title: str, note: str, styles: Any
) -> Figure:
    failure = {"color": "black", "marker": "x", "linestyle": "", "markersize": 6}
    ring = {"color": "black", "marker": "o", "linestyle": "", "markersize": 10, "markerfacecolor": "none"}
    failing = [name for name, group in groups.items() if group["failed"][group[key].notna()].any()]
    legend = (
        styles | ({"a failure": failure} if failing else {}) | ({"the best setting": ring} if best else {})
    )
    # Above the curves, each solver that fails has a row for its marks.
    marks = _MARK * len(failing)
    figure, (axes,) = panel_grid(1, 2, legend=legend, title=title, note=note, panel_height=_PANEL + marks)
    places = np.unique(np.concatenate([group[key].dropna() for group in groups.values()]))
    for panel, quantity in zip(axes, shown, strict=True):
        spreads = {
            name: [quantity.heights(group, end) for end in ("", "_low", "_high")]
            for name, group in groups.items()
        }
        heights = [values for spread in spreads.values() for values in spread]
        panel.set_ylabel(quantity.label)
        _shrink(panel, top=marks)
        if np.isnan(np.concatenate(heights)).all():
            explain_empty(panel, quantity.if_empty)
            continue
        for name, group in groups.items():
            middle, low, high = spreads[name]
            x, colour = group[key].to_numpy(float), styles[name]["color"]
            if np.isnan(x).all():  # a solver that does not have the key
                panel.plot(places[[0, -1]], middle[[0, 0]], **styles[name] | {"marker": ""})
                continue
            panel.plot(x, middle, **styles[name])
            panel.fill_between(x, low, high, color=colour, alpha=0.18, linewidth=0)
            if name in failing:
                failed, height = x[group["failed"] > 0], 1 + _MARK * (failing.index(name) + 0.7) / _PANEL
                above = {"transform": panel.get_xaxis_transform(), "clip_on": False, "color": colour}
                panel.plot(failed, np.full(len(failed), height), **failure | above)
        if best:
            panel.plot(best[key], best[quantity.column], **ring)
        (log_axis if quantity.log else linear_axis)(panel.yaxis, heights)
        if places[0] > 0 and places[-1] >= 30 * places[0]:
            log_axis(panel.xaxis, [places])
        panel.set_xlabel(key)
    return figure


def _shrink(axes: Any, right: float = 0, top: float = 0) -> None:
    """Make room beside a panel, in inches."""
    (width, height), box = axes.figure.get_size_inches(), axes.get_position()
    axes.set_position([box.x0, box.y0, box.width - right / width, box.height - top / height])


def _rounded(value: float, digits: int) -> str:
    return f"{value:,.0f}" if 100 <= value < 1e6 else f"{value:.{digits}g}"


def _scale_labels(ticks: Any) -> list[str]:
    """With as many digits as tell them apart."""
    for digits in range(2, 7):
        labels = [_rounded(tick, digits) for tick in ticks]
        if len(set(labels)) == len(labels):
            break
    return labels


def _heat_map(
    axes: Any, table: Any, keys: list[str], quantity: _Quantity, everywhere: Any, best: Any
) -> None:
    across, up = (np.unique(table[key]) for key in keys)
    x, y = np.searchsorted(across, table[keys[0]]), np.searchsorted(up, table[keys[1]])
    values = np.full((len(up), len(across)), np.nan)
    values[y, x] = quantity.heights(table)
    low, high = (np.nanmin(everywhere), np.nanmax(everywhere)) if np.isfinite(everywhere).any() else (1, 1)
    if quantity.log or high == low:
        high = max(high, low + (abs(low) or 1) / 100)
    scale = (LogNorm if quantity.log else Normalize)(low, high)
    shades = colormaps["viridis" if quantity.higher_is_better else "viridis_r"].with_extremes(bad="0.88")
    digits = 2 if quantity.log else 3
    image = axes.imshow(
        values, cmap=shades, norm=scale, origin="lower", aspect="auto", interpolation="nearest"
    )
    numbered = len(across) <= 6 and len(up) <= 12
    for i, j, value, failed in zip(x, y, table[quantity.column], table["failed"], strict=True):
        said = _rounded(value, digits) if numbered and np.isfinite(value) else ""
        if failed:
            said = f"{said} ×".strip()
        dark = np.isfinite(values[j, i]) and (scale(value) > 0.5) != quantity.higher_is_better
        axes.text(i, j, said, ha="center", va="center", fontsize=7, color="white" if dark else "black")
    if not numbered and np.isfinite(everywhere).any():
        _shrink(axes, right=0.65)
        bar = axes.figure.colorbar(image, cax=axes.inset_axes([1.03, 0, 0.05, 1]))
        bar.ax.yaxis.set_minor_locator(NullLocator())
        ticks = (np.geomspace if quantity.log else np.linspace)(low, high, 4)
        bar.set_ticks(ticks, labels=_scale_labels(ticks))
    if best:
        corner = np.searchsorted(across, best[keys[0]]) - 0.5, np.searchsorted(up, best[keys[1]]) - 0.5
        axes.add_patch(
            Rectangle(corner, 1, 1, fill=False, edgecolor="#D55E00", linewidth=2, clip_on=False, zorder=5)
        )
    for axis, ticks, key in ((axes.xaxis, across, keys[0]), (axes.yaxis, up, keys[1])):
        stride = -(-len(ticks) // (6 if axis is axes.xaxis else 8))
        axis.set_ticks(range(0, len(ticks), stride), [f"{tick:.4g}" for tick in ticks[::stride]])
        axis.set_label_text(key)
    axes.grid(False)
