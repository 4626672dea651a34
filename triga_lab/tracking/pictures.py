"""The pictures of a run on an inverse problem, and what a report needs to draw them again."""

from pathlib import Path
from typing import Any

import numpy as np

from triga_lab.engine.result import Result, origin_of
from triga_lab.problems.least_squares import LeastSquares
from triga_lab.selection.regularise import Regularised

Shape = tuple[int, int]  # the rows and columns of an image
INVERSE, LCURVE = "inverse.npz", "lcurve.png"
_DPI = 110


def write_pictures(
    folder: Path, name: str, result: Result, shape: Shape | None, data_shape: Shape | None = None
) -> bool:
    """Returns whether there are any: only with a truth, an image's shape, or a result of `regularise`."""
    from triga_lab.figures.inverse import plot_error, plot_lcurve, plot_reconstruction
    from triga_lab.figures.style import png

    origin = origin_of(result)
    if origin is None or (origin.truth is None and shape is None and not isinstance(result, Regularised)):
        return False
    b = origin.problem.b if isinstance(origin.problem, LeastSquares) else None
    given: dict[str, Any] = {"truth": origin.truth, "data": b, "shape": shape, "data_shape": data_shape}
    given = {key: value for key, value in given.items() if value is not None}
    np.savez(folder / INVERSE, **given)
    figures = {"reconstruction.png": plot_reconstruction(result, title=name, **given)}
    if origin.truth is not None:
        figures["error.png"] = plot_error(result, title=name)
    if isinstance(result, Regularised):
        figures[LCURVE] = plot_lcurve(result, title=name)
    for file, figure in figures.items():
        (folder / file).write_bytes(png(figure, _DPI))
    return True


def read_inverse(path: Path) -> dict[str, Any]:
    """As arguments of `plot_reconstruction`."""
    with np.load(path) as stored:
        return {key: tuple(stored[key].tolist()) if "shape" in key else stored[key] for key in stored}
