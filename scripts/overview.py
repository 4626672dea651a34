"""Draw docs/figures/overview.png, the picture of the README."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from triga_lab import (
    LeastSquares,
    Nag,
    Power,
    Quadratic,
    Seminorm,
    Triga,
    min_norm,
    regularise,
    select,
    solve,
)
from triga_lab.datasets import gaussian, ill_posed
from triga_lab.figures.style import png, styled

BLUE, ORANGE, TRUTH = "#0072B2", "#D55E00", {"color": "0.8", "linewidth": 4}

with styled():
    figure = Figure(figsize=(9, 2.8), layout="constrained")
    plane, prior, noisy = figure.subplots(1, 3)

    plane.axline((0.5, 0.5), slope=-1, label="minimisers", **TRUTH)
    for name, method, colour in [("NAG", Nag(), ORANGE), ("TRIGA", Triga(Power(1.2)), BLUE)]:
        run = solve(Quadratic(1), method, x0=[2, 0], max_iter=2000, trace="all", keep_iterates=True)
        plane.plot(*run.trace.iterates.T, label=name, color=colour, marker="o", markevery=[-1])
    plane.plot(2, 0, "ko")
    plane.annotate("start", (2, 0), (-10, 7), textcoords="offset points")
    plane.annotate("x*", (0.5, 0.5), (7, 3), textcoords="offset points")
    plane.set(title="The minimiser of least norm", ylim=(-0.65, 0.7))

    A, t = gaussian(30, 100), np.linspace(0, 1, 100)
    wave = np.sin(7 * t) + t
    problem, bending = LeastSquares(A, A @ wave), Seminorm(np.diff(np.eye(100), 2, axis=0))
    prior.plot(wave, label="truth", **TRUTH)
    prior.plot(min_norm(problem).x, label="least norm", color=ORANGE, linewidth=0.8)
    prior.plot(select(problem, bending).x, label="smoothest", color=BLUE)
    prior.set(title="A prior: 30 equations, 100 unknowns", ylim=(-2.3, 2.2))

    A, b, truth = ill_posed("shaw", n=100)
    noise = 0.01 * np.random.default_rng(0).standard_normal(100)
    problem = LeastSquares(A, b + noise)
    noisy.plot(truth, label="truth", **TRUTH)
    fitted = solve(problem, Nag(), max_iter=20_000, tol=0, reference=False)
    noisy.plot(fitted.x, label="NAG, 20,000 updates", color=ORANGE, linewidth=0.8)
    noisy.plot(regularise(problem, noise=np.linalg.norm(noise)).x, label="regularised", color=BLUE)
    noisy.set(title="Noisy data")

    for axes, place in [(plane, "upper right"), (prior, "lower left"), (noisy, "lower center")]:
        axes.legend(loc=place, frameon=False)
    (Path(__file__).parents[1] / "docs/figures/overview.png").write_bytes(png(figure, dpi=150))
