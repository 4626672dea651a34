"""
Reconstruct an image from few views
===================================

A scanner sends parallel beams through an object from several angles, and records how much each beam is
weakened. With few angles there are fewer measurements than pixels, and many images explain them. What you
know about the image then decides its quality.
"""

from triga_lab import Box, LeastSquares, Scaled, Triga, min_norm, solve
from triga_lab.datasets import ill_posed
from triga_lab.figures import plot_reconstruction, save

n, angles = 64, 20
A, b, truth = ill_posed("tomography", n, angles=angles)
problem = LeastSquares(A, b)
print(f"{A.shape[0]:,} beams for {A.shape[1]:,} pixels")

# %%
# The image of least norm
# -----------------------
# The data has a row for each angle. The shortest image that fits it has streaks along the beams, and some
# negative pixels.

shortest = min_norm(problem)
print(f"The darkest pixel is {shortest.x.min():.2f}")
shapes = {"shape": (n, n), "data_shape": (angles, len(b) // angles)}
save(plot_reconstruction(shortest, truth=truth, data=b, **shapes), "shortest")

# %%
# Add what you know
# -----------------
# A density lies between 0 and 1. With that constraint as its prox, TRIGA heads for the shortest image
# that fits the data within those bounds. ``reference=False`` saves the work of finding that image beforehand,
# which only the trace would need.

bounded = solve(problem, Triga(Scaled(p=1.95)), prox=Box(0, 1), max_iter=5000, reference=False)
images = {"no bounds": shortest, "in [0, 1]": bounded}
save(plot_reconstruction(images, truth=truth, shape=(n, n)), "bounded")
