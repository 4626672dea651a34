"""The dense layout: one copy of the matrix, its longer side contiguous, four lines in flight."""

from typing import Any

import numpy as np
from scipy import sparse

from triga_lab.kernels.compiler import REORDERED, inlined, kernel
from triga_lab.kernels.routine import ROUTINE, Routine, aligned, padded, slot


class Dense:
    """A matrix held as an array whose rows ("lines") run along its longer side."""

    name = "dense"

    def __init__(self, matrix: Any):
        self.shape = matrix.shape
        self._tall = self.shape[0] > self.shape[1]
        count, length = sorted(self.shape)
        self._lines = aligned(count, padded(length))
        lines = matrix.T if self._tall else matrix
        self._lines[:, :length] = lines.toarray() if sparse.issparse(lines) else lines
        self.entries = count * length
        self.bytes_read = 2 * self._lines.nbytes

    def product(self, transpose: bool = False) -> Routine:
        code = _combine if self._tall != transpose else _dots
        stride = np.array([self._lines.shape[1]], dtype=np.int64)
        return Routine(code, self.shape[transpose], self._lines, stride)

    def tocsr(self) -> sparse.csr_array:
        lines = self._lines[:, : max(self.shape)]
        return sparse.csr_array(lines.T if self._tall else lines)


@inlined()
def _four_lines(frame: Any, i: int, last: int, n: int) -> Any:
    """Lines i to i + 3. Line `last` stands in for any beyond it."""
    lines, stride = slot(frame, 0, np.float64), slot(frame, 1, np.int64)[0]
    a, b, c, d = i * stride, min(i + 1, last) * stride, min(i + 2, last) * stride, min(i + 3, last) * stride
    return (lines[a : a + n], lines[b : b + n], lines[c : c + n], lines[d : d + n])


@kernel(ROUTINE, REORDERED)
def _dots(frame: Any, x: Any, out: Any) -> None:
    """out[i] = ⟨line i, x⟩."""
    n, last = len(x), len(out) - 1
    for i in range(0, len(out), 4):
        a, b, c, d = _four_lines(frame, i, last, n)
        p = q = r = s = 0.0
        for t in range(n):
            p += a[t] * x[t]
            q += b[t] * x[t]
            r += c[t] * x[t]
            s += d[t] * x[t]
        out[min(i + 3, last)], out[min(i + 2, last)], out[min(i + 1, last)], out[i] = s, r, q, p


@inlined()
def _entry(x: Any, i: int) -> float:
    return x[i] if i < len(x) else 0.0


@kernel(ROUTINE)
def _combine(frame: Any, x: Any, out: Any) -> None:
    """out = Σ x[i] · line i. Lines go last to first, because `_dots` left the last ones in the cache."""
    for t in range(len(out)):
        out[t] = 0.0
    last = len(x) - 1
    for i in range(last // 4 * 4, -1, -4):
        a, b, c, d = _four_lines(frame, i, last, len(out))
        p, q, r, s = x[i], _entry(x, i + 1), _entry(x, i + 2), _entry(x, i + 3)
        for t in range(len(out)):
            out[t] = out[t] + p * a[t] + q * b[t] + r * c[t] + s * d[t]
