"""
Reach x* without choosing a schedule
====================================

TRIGA needs an exponent p for its schedule ε_k = cL/k^p. `AdaptiveTriga` needs none: it keeps ε until the
iterate has reached the minimiser of f + ε‖x‖²/2, and then lowers it. It is our construction, and not the
paper's.
"""

import numpy as np

from triga_lab import AdaptiveTriga, LeastSquares, Scaled, Triga, solve
from triga_lab.datasets import gaussian
from triga_lab.figures import plot_convergence, save

# %%
# This matrix has rank 20, so the minimisers fill a plane of 60 dimensions. From a random start, only the
# Tikhonov term can move x along that plane to x*. `tol=0` keeps a small gradient from ending a run before.

rng = np.random.default_rng(0)
problem = LeastSquares(gaussian(60, 80, rank=20), rng.standard_normal(60))
start = rng.standard_normal(80)

methods = {"adaptive": AdaptiveTriga()} | {f"p = {p}": Triga(Scaled(p)) for p in (1, 1.5, 1.95)}
runs = {name: solve(problem, one, x0=start, tol=0, max_iter=5000) for name, one in methods.items()}
for name, result in runs.items():
    print(f"{name:>8}: relative error {result.relative_error:.0e}")
save(plot_convergence(runs, metrics=["gap", "distance"]), "convergence")

# %%
# The trace has the ε that the method chose. Within a stage the distance levels off, at that of the stage's
# own minimiser. One small problem proves little: :doc:`the comparison </comparison>` has many.

save(plot_convergence(runs["adaptive"], metrics=["eps", "distance"]), "stages")
