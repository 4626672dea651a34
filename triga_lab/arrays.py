"""Names for the array types used throughout the package."""

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Rows = NDArray[np.float64]  # two-dimensional: one vector a row
Indices = NDArray[np.int64]
