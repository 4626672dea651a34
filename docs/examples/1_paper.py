"""
Compare TRIGA with NADTR
========================

The paper's main claim is that TRIGA, with one Tikhonov term, needs fewer iterations than NADTR, which
has two. This example tests it on small random problems. ``python -m triga_lab.paper`` makes
:doc:`the whole reproduction </reproduction>`.
"""

import numpy as np

from triga_lab import LeastSquares, Nadtr, Nag, Power, Quadratic, Triga, solve
from triga_lab.analysis import performance_profile
from triga_lab.datasets import gaussian
from triga_lab.figures import plot_profiles, plot_trajectories, save

# %%
# What the Tikhonov term does
# ---------------------------
# Every point on the line x₁ + x₂ = 1 minimises f(x) = ½(x₁ + x₂ − 1)². NAG stops where it meets the
# line. The other two are pulled on to x*, the minimiser of least norm.

methods = {"TRIGA": Triga(Power(p=1.2)), "NADTR": Nadtr(Power(p=1.2)), "NAG": Nag()}
paths = {}
for name, method in methods.items():
    result = solve(Quadratic(1), method, x0=[2, 0], max_iter=1000, trace="all", keep_iterates=True)
    paths[name] = result.trace.iterates
save(plot_trajectories(paths), "paths")

# %%
# Who needs fewer iterations
# --------------------------
# Both methods get the paper's best exponent, p = 1.95, and run until the gradient is below 1e-6. A run
# that does not get there has the cost ``None``.

methods = {"TRIGA": Triga(Power(p=1.95)), "NADTR": Nadtr(Power(p=1.95))}
costs = {name: [] for name in methods}
for n in range(5, 15):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        problem = LeastSquares(gaussian(n, n, seed), rng.standard_normal(n))
        start = rng.standard_normal(n)
        for name, method in methods.items():
            result = solve(problem, method, x0=start, trace="ends")
            costs[name].append(result.iterations if result.status == "converged" else None)

profile = performance_profile(costs)
for name in methods:
    print(f"{name} needs the fewest iterations on {profile.rho(name, 0):.0%} of the problems")
save(plot_profiles({"iterations": profile}), "profile")

# %%
# A curve gives the share of the problems on which a method needs at most 2^t times the iterations of
# the better one. So its height at t = 0 is the share that it wins.
#
# This ranks by a small gradient, as the paper does. To be near x* is
# :doc:`another question </minimum-norm>`.
