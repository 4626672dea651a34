"""
Find the smooth or the sparse solution
======================================

With 30 equations for 100 unknowns, infinitely many x fit the data exactly. The shortest of them is rarely
the one that you want. An :doc:`outer objective </outer>` says what you know about x, and `select`
finds the solution that suits it best.
"""

import numpy as np

from triga_lab import L1, LeastSquares, Nag, Scaled, Seminorm, Triga, min_norm, select, solve
from triga_lab.datasets import gaussian
from triga_lab.figures import plot_convergence, plot_reconstruction, save

A = gaussian(30, 100)

# %%
# A smooth signal
# ---------------
# The outer objective ‖Dx‖²/2, where D takes second differences, prefers the solution that bends least.

t = np.linspace(0, 1, 100)
wave = np.sin(7 * t) + t
problem = LeastSquares(A, A @ wave)
bending = Seminorm(np.diff(np.eye(100), 2, axis=0))

found = {"least norm": min_norm(problem), "smoothest": select(problem, bending)}
save(plot_reconstruction(found, truth=wave), "smooth")

# %%
# A sparse signal
# ---------------
# The ℓ1 norm prefers a solution with few non-zeros. Here it finds the four spikes exactly.

spikes = np.zeros(100)
spikes[[10, 35, 50, 80]] = 2, -1, 3, 1.5
problem = LeastSquares(A, A @ spikes)

found = {"least norm": min_norm(problem), "least ℓ1 norm": select(problem, L1())}
print("non-zeros at", np.flatnonzero(found["least ℓ1 norm"].x))
save(plot_reconstruction(found, truth=spikes), "sparse")

# %%
# The same with an iterative method
# ---------------------------------
# `solve` takes the outer objective too, and x* is then the sparse solution. TRIGA uses it as its
# Tikhonov term. The ℓ1 norm pulls weakly, so its weight must fall slowly: with p = 1.5, TRIGA would still
# be far from x* at the end. NAG has no such term. It fits the data sooner, and never comes near x*.

methods = {"TRIGA": Triga(Scaled(p=1)), "NAG": Nag()}
runs = {name: solve(problem, one, outer=L1(), tol=0, max_iter=10_000) for name, one in methods.items()}
save(plot_convergence(runs, metrics=["gap", "distance"]), "convergence")
