"""Standard ill-posed problems with known solutions.

The seven in one dimension are integral equations, discretised as in Hansen's Regularization Tools (1994).
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from triga_lab import arguments
from triga_lab.arrays import Rows, Vector

# The head of Shepp and Logan, with Toft's contrast: intensity, two half-axes, centre, and angle in degrees.
_ELLIPSES = (
    (1.0, 0.69, 0.92, 0, 0, 0),
    (-0.8, 0.6624, 0.874, 0, -0.0184, 0),
    (-0.2, 0.11, 0.31, 0.22, 0, -18),
    (-0.2, 0.16, 0.41, -0.22, 0, 18),
    (0.1, 0.21, 0.25, 0, 0.35, 0),
    (0.1, 0.046, 0.046, 0, 0.1, 0),
    (0.1, 0.046, 0.046, 0, -0.1, 0),
    (0.1, 0.046, 0.023, -0.08, -0.605, 0),
    (0.1, 0.023, 0.023, 0, -0.606, 0),
    (0.1, 0.023, 0.046, 0.06, -0.605, 0),
)


def ill_posed(name: str, n: int | None = None, **options: Any) -> tuple[Any, Vector, Vector]:
    """A standard test problem for regularisation, without noise.

    Parameters
    ----------
    name : str
        In one dimension "shaw", "phillips", "baart", "foxgood", "gravity", "heat" or "deriv2". In two, "blur"
        for a Gaussian blur with mirrored edges, or "tomography" for parallel beams. Both show the head
        phantom of Shepp and Logan.
    n : int, optional
        The number of unknowns, 200 by default; or the side of the image, 64 by default.
    **options
        For "blur", `sigma`: its standard deviation in pixels, 2 by default. For "tomography", `angles`: the
        number of views over half a turn, n by default. Each view has about √2 n rays, one pixel apart.

    Returns
    -------
    A : ndarray, LinearOperator or sparse matrix
        Dense in one dimension, an operator for "blur", and sparse for "tomography".
    b : ndarray
        `A @ truth`.
    truth : ndarray
        A vector. For an image, `truth.reshape(n, n)` has its rows from the top.

    References
    ----------
    The problems in one dimension follow P. C. Hansen, *Regularization Tools*, Numerical Algorithms 6 (1994).

    Examples
    --------
    >>> from triga_lab.datasets import ill_posed
    >>> A, b, truth = ill_posed("blur", n=32, sigma=1.5)
    >>> A.shape, truth.shape
    ((1024, 1024), (1024,))
    """
    make = _PROBLEMS[arguments.choice("name", name, NAMES)]
    if unknown := [key for key in options if key != _OPTIONS.get(name)]:
        raise TypeError(f"the problem {name} has no option {unknown[0]}")
    A, truth = make(_size(name, n), **options)
    return A, A @ truth, truth


def image_shapes(name: str, n: int | None, rows: int) -> tuple[tuple[int, int], tuple[int, int]] | None:
    """Of the truth and of the data, if they are images."""
    if name not in _OPTIONS:
        return None
    side = _size(name, n)
    width = side if name == "blur" else _rays(side)
    return (side, side), (rows // width, width)


def _size(name: str, n: int | None) -> int:
    if n is None:
        return 64 if name in _OPTIONS else 200
    return arguments.integer("n", n, least=2)


def _midpoints(n: int, start: float = 0.0, stop: float = 1.0) -> tuple[float, Rows, Vector]:
    """The width of a cell, and the cells' middles as a column s and as a row t."""
    h = (stop - start) / n
    t = start + h * (np.arange(n) + 0.5)
    return h, t[:, np.newaxis], t


def _shaw(n: int) -> tuple[Rows, Vector]:
    """Light through a slit."""
    h, s, t = _midpoints(n, -np.pi / 2, np.pi / 2)
    A = h * ((np.cos(s) + np.cos(t)) * np.sinc(np.sin(s) + np.sin(t))) ** 2
    return A, 2 * np.exp(-6 * (t - 0.8) ** 2) + np.exp(-2 * (t + 0.5) ** 2)


def _phillips(n: int) -> tuple[Rows, Vector]:
    """Convolution on [−6, 6] with φ(t) = 1 + cos(πt/3) for |t| < 3, which is the truth too. By Galerkin's
    method with piecewise constants, whose integrals are differences of the antiderivatives of φ."""

    def once(t: Any) -> Any:
        inside = np.clip(t, -3, 3)
        return inside + 3 / np.pi * np.sin(np.pi * inside / 3)

    def twice(t: Any) -> Any:
        inside = np.minimum(np.abs(t), 3)
        return inside**2 / 2 + 9 / np.pi**2 * (1 - np.cos(np.pi * inside / 3)) + 3 * (np.abs(t) - inside)

    h, cells = 12 / n, np.arange(n)
    row = np.diff(twice(h * np.arange(-1, n + 1)), 2) / h * (h * (cells - 1) < 3 - 1e-12)
    return row[np.abs(cells[:, np.newaxis] - cells)], np.diff(once(np.linspace(-6, 6, n + 1))) / math.sqrt(h)


def _baart(n: int) -> tuple[Rows, Vector]:
    """The kernel exp(s cos t) on [0, π/2] × [0, π], with the truth sin t. By Galerkin's method, exact in
    s and with Simpson's rule in t."""
    from scipy.special import exprel

    h, edges = np.pi / (2 * n), np.linspace(0, np.pi, 2 * n + 1)
    over_s = h * np.exp(np.outer(h * np.arange(n), np.cos(edges))) * exprel(h * np.cos(edges))
    A = (over_s[:, :-1:2] + 4 * over_s[:, 1::2] + over_s[:, 2::2]) / (3 * math.sqrt(2))
    return A, -np.diff(np.cos(edges[::2])) / math.sqrt(2 * h)


def _foxgood(n: int) -> tuple[Rows, Vector]:
    h, s, t = _midpoints(n)
    return h * np.hypot(s, t), t


def _gravity(n: int) -> tuple[Rows, Vector]:
    """The vertical pull of a line of mass at a depth of 0.25."""
    h, s, t = _midpoints(n)
    return h * 0.25 / (0.25**2 + (s - t) ** 2) ** 1.5, np.sin(np.pi * t) + np.sin(2 * np.pi * t) / 2


def _heat(n: int) -> tuple[Rows, Vector]:
    """The temperature of a surface over time, from that at a depth."""
    (h, _, t), cells = _midpoints(n), np.arange(n)
    kernel = h / (2 * math.sqrt(math.pi)) * t**-1.5 * np.exp(-1 / (4 * t))
    u = 20 * (cells + 1) / n
    pieces = [0.75 * u**2 / 4, 0.75 + (u - 2) * (3 - u), 0.75 * np.exp(-2 * (u - 3))]
    return np.tril(kernel[cells[:, np.newaxis] - cells]), np.select([u < 2, u < 3, cells < n // 2], pieces)


def _deriv2(n: int) -> tuple[Rows, Vector]:
    """Green's function of the second derivative."""
    h, s, t = _midpoints(n)
    return h * np.minimum(s, t) * (np.maximum(s, t) - 1) + h * h / 6 * np.eye(n), math.sqrt(h) * t


def _blur(n: int, sigma: float = 2.0) -> tuple[Any, Vector]:
    from scipy.sparse.linalg import LinearOperator

    blur = _Blur(n, arguments.number("sigma", sigma, above=0))
    return LinearOperator((n * n, n * n), blur, blur, dtype=float), _phantom(n)


class _Blur:
    """It is symmetric. As an object of a class, it can be pickled."""

    def __init__(self, n: int, sigma: float):
        self._n, self._sigma = n, sigma

    def __call__(self, x: Any) -> Vector:
        from scipy.ndimage import gaussian_filter

        return gaussian_filter(np.reshape(x, (self._n, self._n)), self._sigma, output=float).ravel()


def _rays(n: int) -> int:
    """Enough to cover the diagonal, and so placed that none runs along an edge of the pixels."""
    return n + 2 * math.ceil((math.sqrt(2) - 1) * n / 2)


def _tomography(n: int, angles: int | None = None) -> tuple[sparse.csr_array, Vector]:
    """An entry is the length of a ray within a pixel."""
    count, rays = n if angles is None else arguments.integer("angles", angles, least=1), _rays(n)
    across, up = (grid.ravel() for grid in _centres(n) * n / 2)
    pixels, views = np.tile(np.arange(n * n), 2), []
    for angle in np.pi * np.arange(count) / count:
        # Seen along the rays, a pixel is a trapezium less than two rays wide.
        position = across * math.cos(angle) + up * math.sin(angle) + (rays - 1) / 2
        ray = np.concatenate([np.floor(position), np.floor(position) + 1])
        short, long = sorted([abs(math.cos(angle)), abs(math.sin(angle))])
        inside = (long + short) / 2 - np.abs(ray - np.tile(position, 2))
        lengths = np.clip(inside / max(short, 1e-12), 0, 1) / long
        met = (lengths > 1e-12) & (ray >= 0) & (ray < rays)
        views.append(sparse.csr_array((lengths[met], (ray[met].astype(int), pixels[met])), (rays, n * n)))
    return sparse.vstack(views, format="csr"), _phantom(n)


def _centres(n: int) -> Any:
    """The two coordinates, within (−1, 1), of each pixel."""
    t = _midpoints(n, -1, 1)[2]
    return np.array(np.meshgrid(t, t[::-1]))


def _phantom(n: int) -> Vector:
    (x, y), image = _centres(n), np.zeros((n, n))
    for intensity, a, b, x0, y0, degrees in _ELLIPSES:
        turned = (x - x0 + 1j * (y - y0)) * np.exp(-1j * math.radians(degrees))
        image += intensity * ((turned.real / a) ** 2 + (turned.imag / b) ** 2 <= 1)
    return image.round(9).ravel() + 0.0


_PROBLEMS: dict[str, Callable[..., tuple[Any, Vector]]] = {
    make.__name__[1:]: make
    for make in (_shaw, _phillips, _baart, _foxgood, _gravity, _heat, _deriv2, _blur, _tomography)
}
NAMES = tuple(_PROBLEMS)
_OPTIONS = {"blur": "sigma", "tomography": "angles"}  # of the two images
