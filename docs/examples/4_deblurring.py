"""
Deblur a noisy image
====================

A blur all but erases fine detail, so undoing it exactly amplifies the noise. There are two cures: keep a
Tikhonov term with a well-chosen weight ε, or stop an iteration in time. This example tries both.
:doc:`/noisy` has the details.
"""

import numpy as np

from triga_lab import Discrepancy, LeastSquares, Nag, regularise, solve
from triga_lab.datasets import ill_posed
from triga_lab.figures import plot_error, plot_reconstruction, save

n = 64
A, blurred, truth = ill_posed("blur", n, sigma=1.2)
noise = 0.003 * np.random.default_rng(0).standard_normal(n * n)
problem = LeastSquares(A, blurred + noise)
noise_norm = np.linalg.norm(noise)

# %%
# Choose ε
# --------
# Told the norm of the noise, `regularise` takes the ε at which x fits the data just that well.
# This is the *discrepancy principle*. The truth serves only to measure the error, ‖x − truth‖/‖truth‖.

found = regularise(problem, noise=noise_norm)
print(found.message)
save(plot_reconstruction(found, truth=truth, data=problem.b, shape=(n, n)), "regularised")

# %%
# Or stop in time
# ---------------
# A gradient method fits the coarse features first and the noise last. So its error falls, and then grows
# again. The same principle, as a stopping rule, ends the run near the bottom.

runs = {
    "not stopped": solve(problem, Nag(), truth=truth, reference=False, max_iter=2000),
    "stopped": solve(problem, Nag(), truth=truth, reference=False, stop=Discrepancy(noise_norm)),
}
save(plot_error(runs), "error")

# %%
# After 2,000 updates the fit to the data is far better, and the picture is far worse.

save(plot_reconstruction(runs, truth=truth, shape=(n, n)), "stopped")
