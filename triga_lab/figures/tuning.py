"""Cost and error over one or two numeric keys."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import NullLocator

from triga_lab.analysis.tuning import best_setting, by_setting
from triga_lab.figures.style import drawable, explain_empty, line_styles, log_axis, panel_grid, styled, wrap

_EXPLODED = 1000  # the relative error of a failure that would flatten the rest of the figure
_LEFT_OUT = f" Errors above {_EXPLODED:,} are left out."
_NAMES = {"cpu_time": "CPU seconds", "error": "relative error at the end"}


@styled()
def plot_tuning(
    runs: Any,
    keys: str | Sequence[str],
    *,
    cost: str = "iterations",
    by: str = "algo",
    title: str = "",
    note: str = "",
    solvers: Sequence[str] | None = None,
    mark_best: bool = True,
) -> Figure:
    """Curves for one key, or heat maps for two, with the failures and the best setting marked.

    `runs` and `cost` are as for `by_setting`. The column `by` tells the solvers apart.
    """
    keys = [keys] if isinstance(keys, str) else list(keys)
    if len(keys) not in (1, 2):
        raise ValueError(f"keys must be one or two columns, got {len(keys)}")
    for key in keys:
        if key not in runs or runs[key].dtype.kind not in "iuf":
            raise ValueError(f"keys: {key!r} is not a numeric column")
    runs = runs.assign(**{by: runs[by].astype(str) if by in runs else ""})
    if len(keys) == 2:
        names, runs = runs[by].unique(), runs.dropna(subset=keys)
        if absent := [name for name in names if name not in set(runs[by])]:
            note += f" Not shown, for lack of a key: {', '.join(absent)}."
    table = by_setting(runs, [by, *keys], cost)
    best = best_setting(runs.dropna(subset=keys), [by, *keys], cost) if mark_best else None
    for column in ("error", "error_low", "error_high"):
        if (exploded := (table["failed"] > 0) & (table[column] > _EXPLODED)).any() and not exploded.all():
            table[column] = table[column].mask(exploded)
            note = note.removesuffix(_LEFT_OUT) + _LEFT_OUT
    groups = {str(name): table[table[by] == name] for name in runs[by].unique()}
    if (table["runs"] > 1).any():
        note += " Values are medians." + " A band spans the middle half." * (len(keys) == 1)
    labels = _NAMES.get(cost, cost), _NAMES["error"]
    if len(keys) == 1:
        return _curves(groups, keys[0], labels, best, title, note, line_styles(list(groups), solvers))
    note = f"× marks a setting with a failure{', and a frame the best shown' * bool(best)}. {note.strip()}"
    figure, axes = panel_grid(len(groups), 2, title=title, note=note, panel_height=2.3)
    for row, (name, group) in zip(axes, groups.items(), strict=True):
        for panel, column, label in zip(row, ("cost", "error"), labels, strict=True):
            chosen = best if best and best[by] == name else None
            _heat_map(panel, group, keys, column, drawable(table[column]), chosen)
            panel.set_title(wrap(f"{name}: {label}".removeprefix(": "), 50))
    return figure


def _curves(
    groups: dict[str, Any], key: str, labels: tuple[str, str], best: Any, title: str, note: str, styles: Any
) -> Figure:
    failure = {"color": "black", "marker": "x", "linestyle": "", "markersize": 6}
    ring = {"color": "black", "marker": "o", "linestyle": "", "markersize": 10, "markerfacecolor": "none"}
    extras = {"a failure": failure} if any(group["failed"].any() for group in groups.values()) else {}
    figure, (axes,) = panel_grid(
        1, 2, legend=styles | extras | ({"the best setting": ring} if best else {}), title=title, note=note
    )
    places = np.unique(np.concatenate([group[key].dropna() for group in groups.values()]))
    for panel, column, label in zip(axes, ("cost", "error"), labels, strict=True):
        columns = column, f"{column}_low", f"{column}_high"
        heights = [drawable(group[name]) for group in groups.values() for name in columns]
        panel.set_ylabel(label)
        if np.isnan(np.concatenate(heights)).all():
            explain_empty(panel, "Every setting failed." if column == "cost" else "x* is unknown.")
            continue
        for index, (name, group) in enumerate(groups.items()):
            middle, low, high = (drawable(group[one]) for one in columns)
            x, colour = group[key].to_numpy(float), styles[name]["color"]
            if np.isnan(x).all():  # a solver that does not have the key
                panel.plot(places[[0, -1]], middle[[0, 0]], **styles[name] | {"marker": ""})
                continue
            panel.plot(x, middle, **styles[name])
            panel.fill_between(x, low, high, color=colour, alpha=0.18, linewidth=0)
            failed = x[group["failed"] > 0]
            along_the_top = {"transform": panel.get_xaxis_transform(), "clip_on": False, "color": colour}
            panel.plot(failed, np.full(len(failed), 1.02 + 0.04 * (index % 3)), **failure | along_the_top)
        if best:
            panel.plot(best[key], best[column], **ring)
        log_axis(panel.yaxis, heights)
        if places[0] > 0 and places[-1] >= 30 * places[0]:
            log_axis(panel.xaxis, [places])
        panel.set_xlabel(key)
    return figure


def _heat_map(axes: Any, table: Any, keys: list[str], column: str, everywhere: Any, best: Any) -> None:
    across, up = (np.unique(table[key]) for key in keys)
    x, y = np.searchsorted(across, table[keys[0]]), np.searchsorted(up, table[keys[1]])
    values = np.full((len(up), len(across)), np.nan)
    values[y, x] = drawable(table[column])
    low, high = (np.nanmin(everywhere), np.nanmax(everywhere)) if np.isfinite(everywhere).any() else (1, 1)
    scale = LogNorm(low, max(high, 1.01 * low))
    shades = colormaps["viridis_r"].with_extremes(bad="0.88")
    image = axes.imshow(
        values, cmap=shades, norm=scale, origin="lower", aspect="auto", interpolation="nearest"
    )
    numbered = len(across) <= 6 and len(up) <= 12
    for i, j, value, failed in zip(x, y, table[column], table["failed"], strict=True):
        said = (
            ""
            if not (numbered and np.isfinite(value))
            else f"{value:,.0f}"
            if 100 <= value < 1e6
            else f"{value:.2g}"
        )
        dark = np.isfinite(values[j, i]) and scale(value) > 0.5
        axes.text(
            i,
            j,
            f"{said} {'×' * bool(failed)}".strip(),
            ha="center",
            va="center",
            fontsize=7,
            color="white" if dark else "black",
        )
    if not numbered and np.isfinite(everywhere).any():
        bar = axes.figure.colorbar(image, ax=axes, fraction=0.06, pad=0.03)
        bar.ax.yaxis.set_minor_locator(NullLocator())
        bar.set_ticks(
            ticks := np.geomspace(low, scale.vmax or high, 4), labels=[f"{tick:.2g}" for tick in ticks]
        )
    if best:
        corner = np.searchsorted(across, best[keys[0]]) - 0.5, np.searchsorted(up, best[keys[1]]) - 0.5
        axes.add_patch(
            Rectangle(corner, 1, 1, fill=False, edgecolor="#D55E00", linewidth=2, clip_on=False, zorder=5)
        )
    for axis, ticks, key in ((axes.xaxis, across, keys[0]), (axes.yaxis, up, keys[1])):
        stride = -(-len(ticks) // 8)
        axis.set_ticks(range(0, len(ticks), stride), [f"{tick:.4g}" for tick in ticks[::stride]])
        axis.set_label_text(key)
    axes.grid(False)
