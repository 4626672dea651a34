"""
Train a classifier with mini-batches
====================================

On data with many rows, a full gradient is dear. A stochastic method takes the gradient of a few rows at
each update, and so makes many updates in one *epoch*, a pass over all rows. An epoch costs as many
multiplications as one full gradient, which makes it a fair axis for both kinds of method.
"""

import numpy as np

from triga_lab import Logistic, Metric, Saga, Scaled, Sgd, StochasticTriga, Triga, solve
from triga_lab.datasets import gaussian
from triga_lab.figures import plot_convergence, save

# %%
# The data has 60 features, of which only 20 are independent, so the loss has many minimisers. A third of
# the rows is held out to test the predictions.

rng = np.random.default_rng(0)
A = gaussian(3000, 60, rank=20)
labels = np.sign(A @ rng.standard_normal(60) / 4 + rng.logistic(size=3000))
problem = Logistic(A[:2000], labels[:2000])
accuracy = Metric(lambda x: np.mean(np.sign(A[2000:] @ x) == labels[2000:]), higher_is_better=True)

# %%
# A stochastic method's schedule is a function of the epoch. Its seed decides the batches, so each method
# runs with five seeds, and the figure shows their median and quartiles.

methods = {
    "TRIGA": Triga(Scaled(p=1.5)),
    "SGD": Sgd(batch=16),
    "SAGA": Saga(Scaled(p=1.5), batch=16),
    "StochasticTriga": StochasticTriga(Scaled(p=1.5), batch=16),
}
shared = {"x0": rng.standard_normal(60), "max_epochs": 100, "tol": 0, "metrics": {"accuracy": accuracy}}
runs = {
    name: [solve(problem, method, seed=seed, **shared) for seed in range(5)]
    for name, method in methods.items()
}
save(plot_convergence(runs, metrics=["distance", "accuracy"], against="epochs"), "epochs")

# %%
# The stochastic methods predict well after two epochs, where TRIGA needs about five. Plain SGD has no
# Tikhonov term, so it never nears x*, and predicts almost as well. SAGA's noise dies out, and it keeps
# up with TRIGA. The noise of `StochasticTriga` does not, which holds it back.
