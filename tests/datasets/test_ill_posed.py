"""The test problems against the integrals that they discretise."""

import pickle

import numpy as np
import pytest
from scipy import integrate, sparse

from triga_lab.datasets import ill_posed


def phi(t):
    return (1 + np.cos(np.pi * t / 3)) * (np.abs(t) < 3)


def bump(t):
    return 2 * np.exp(-6 * (t - 0.8) ** 2) + np.exp(-2 * (t + 0.5) ** 2)


def slit(s, t):
    u = np.pi * (np.sin(s) + np.sin(t))
    return (np.cos(s) + np.cos(t)) ** 2 * (np.sin(u) / u if u else 1) ** 2


def pulse(t):
    u = 20 * t
    return 0.75 * u * u / 4 if u < 2 else 0.75 + (u - 2) * (3 - u) if u < 3 else 0.75 * np.exp(6 - 2 * u)


def conduction(s, t):
    return (s - t) ** -1.5 * np.exp(-1 / (4 * (s - t))) / (2 * np.sqrt(np.pi)) if s > t else 0


# The kernel, the solution, the intervals of s and of t, and whether the basis is Galerkin's orthonormal one.
EQUATIONS = {
    "shaw": (slit, bump, (-np.pi / 2, np.pi / 2), (-np.pi / 2, np.pi / 2), False),
    "phillips": (lambda s, t: phi(s - t), phi, (-6, 6), (-6, 6), True),
    "baart": (lambda s, t: np.exp(s * np.cos(t)), np.sin, (0, np.pi / 2), (0, np.pi), True),
    "foxgood": (np.hypot, lambda t: t, (0, 1), (0, 1), False),
    "gravity": (
        lambda s, t: 0.25 * (0.25**2 + (s - t) ** 2) ** -1.5,
        lambda t: np.sin(np.pi * t) + np.sin(2 * np.pi * t) / 2,
        (0, 1),
        (0, 1),
        False,
    ),
    "heat": (conduction, pulse, (0, 1), (0, 1), False),
    "deriv2": (lambda s, t: min(s, t) * (max(s, t) - 1), lambda t: t, (0, 1), (0, 1), True),
}


@pytest.mark.parametrize("name", EQUATIONS)
@pytest.mark.parametrize("n", [400, 401])
def test_an_integral_equation(name, n):
    kernel, solution, (a, b), (c, d), galerkin = EQUATIONS[name]
    A, data, truth = ill_posed(name, n)
    h, k, middles = (b - a) / n, (d - c) / n, np.arange(n) + (1 if name == "heat" else 0.5)
    expected = np.array([solution(t) for t in c + k * middles]) * (np.sqrt(k) if galerkin else 1)
    np.testing.assert_allclose(truth, expected, atol=1e-3 * expected.max())
    for row in (n // 5, n // 2, n - 40):
        s = a + h * (row + (1.5 if name == "heat" else 0.5))
        exact = integrate.quad(lambda t, s=s: kernel(s, t) * solution(t), c, d, limit=200, epsabs=1e-6)[0]
        assert data[row] == pytest.approx(
            exact * (np.sqrt(h) if galerkin else 1), abs=2e-3 * np.abs(data).max()
        )
    assert (data == A @ truth).all()


def test_the_blur_is_a_symmetric_gaussian():
    A, data, truth = ill_posed("blur", 21, sigma=1.5)
    dense = pickle.loads(pickle.dumps(A)) @ np.eye(441)
    offsets = np.arange(-10, 11)
    gaussian = np.exp(-np.add.outer(offsets**2, offsets**2) / 4.5) / (4.5 * np.pi)
    np.testing.assert_allclose(dense[220], gaussian.ravel(), atol=1e-5)
    np.testing.assert_allclose(dense, dense.T, atol=1e-15)
    assert data.sum() == pytest.approx(truth.sum()) and (truth.min(), truth.max()) == (0, 1)


@pytest.mark.parametrize("n", [8, 9])
def test_tomography_holds_the_length_of_each_ray_in_each_pixel(n):
    A = ill_posed("tomography", n, angles=12)[0]
    rays, along = A.shape[0] // 12, np.linspace(-n, n, 20_000)
    assert sparse.issparse(A) and rays >= np.sqrt(2) * n
    for row in range(A.shape[0]):
        angle, offset = np.pi * (row // rays) / 12, row % rays - (rays - 1) / 2
        point = (offset + 1j * along) * np.exp(1j * angle)
        edges = np.arange(n + 1) - n / 2
        lengths = np.histogram2d(-point.imag, point.real, (edges, edges))[0] * (along[1] - along[0])
        np.testing.assert_allclose(A[[row]].toarray().ravel(), lengths.ravel(), atol=2e-3)


def test_what_is_refused():
    for arguments, options, said in [
        (["wing"], {}, "name must be one of shaw"),
        (["shaw", 1], {}, "n must be at least 2"),
        (["shaw"], {"sigma": 2}, "shaw has no option sigma"),
        (["blur"], {"sigma": 0}, "sigma must be greater"),
    ]:
        with pytest.raises((TypeError, ValueError), match=said):
            ill_posed(*arguments, **options)
