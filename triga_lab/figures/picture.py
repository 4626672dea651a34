"""The PNG that every tracked run has.

Its ticks and labels take ten times as long to draw as its curves. So the figure is kept, and so are
the pixels of each panel's axes, for the next run that has the same.
"""

import struct
import zlib
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib.transforms import Bbox

from triga_lab.engine.trace import Trace
from triga_lab.figures.convergence import default_metrics, draw_metric
from triga_lab.figures.style import captions, line_styles, panels, styled

_DPI, _MOST_PANELS = 110, 64


@styled()
def run_picture(name: str, trace: Trace, note: str, slopes: Mapping[str, float]) -> bytes:
    words = captions(name, note)
    lines = (len(text.splitlines()) for text in words)
    return _canvas_for(len(default_metrics([trace])), *lines).draw(name, trace, words, slopes)


class _RunCanvas:
    def __init__(self, count: int, title_lines: int, note_lines: int):
        self._figure, self._panels = panels(count, title="x\n" * title_lines, note="x\n" * note_lines)
        self._figure.set_dpi(_DPI)
        self._canvas: Any = self._figure.canvas
        self._seen: dict[Any, Any] = {}

    def draw(self, name: str, trace: Trace, words: tuple[str, str], slopes: Mapping[str, float]) -> bytes:
        figure, canvas = self._figure, self._canvas
        figure.draw_artist(figure.patch)
        for panel, metric in zip(self._panels, default_metrics([trace]), strict=True):
            for artist in (*panel.lines, *panel.texts):
                artist.remove()
            panel.set_title("", loc="right")
            panel.set_xlabel("")
            draw_metric(panel, metric, {name: trace}, line_styles([name]), slopes.get(metric))
            self._axes(panel)
            for line in panel.lines:
                figure.draw_artist(line)
        for text, said in zip(figure.texts, words, strict=True):
            text.set_text(said)
            figure.draw_artist(text)
        return _png(np.asarray(canvas.buffer_rgba()))

    def _axes(self, panel: Any) -> None:
        said = (
            self._panels.index(panel),
            panel.get_yscale(),
            panel.get_ylabel(),
            panel.get_title("right"),
            *(text.get_text() for text in panel.texts),
        )
        if (key := (said, panel.get_xlim(), panel.get_ylim())) in self._seen:
            self._canvas.restore_region(self._seen[key])
            return
        for line in panel.lines:
            line.set_animated(True)  # which leaves it out
        self._figure.draw_artist(panel)
        if len(self._seen) == _MOST_PANELS:
            del self._seen[next(iter(self._seen))]
        room = np.array([[-0.63, -0.48], [0.11, 0.2]]) * _DPI  # for its labels, within the figure's margins
        self._seen[key] = self._canvas.copy_from_bbox(Bbox(panel.bbox.get_points() + room))


def _png(rgba: np.ndarray) -> bytes:
    """With unfiltered rows. Pillow always tries filters: three times the work, for a file no smaller."""
    height, width, _ = rgba.shape
    rows = np.pad(rgba.reshape(height, -1), ((0, 0), (1, 0)))  # a leading 0 says "no filter"
    per_metre = round(_DPI / 0.0254)
    chunks = (
        b"IHDR" + struct.pack(">2I5B", width, height, 8, 6, 0, 0, 0),  # 8 bits a channel, with alpha
        b"pHYs" + struct.pack(">2IB", per_metre, per_metre, 1),
        b"IDAT" + zlib.compress(rows.tobytes(), 3),
        b"IEND",
    )
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk)) for chunk in chunks
    )


_canvas_for = lru_cache(maxsize=4)(_RunCanvas)
