"""Checks of the arguments of public functions. Each error names the argument."""

import inspect
import math
import numbers
import warnings
from typing import Any

import numpy as np
from scipy import sparse

from triga_lab.arrays import Vector


def number(
    name: str,
    value: Any,
    *,
    above: float | None = None,
    least: float | None = None,
    most: float | None = None,
) -> float:
    """A finite real number within the given bounds."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = _unmasked(name, value).item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, got {value!r}")
    real = float(value)
    if not math.isfinite(real):
        raise ValueError(f"{name} must be finite, got {value}")
    if above is not None and real <= above:
        raise ValueError(f"{name} must be greater than {above:g}, got {value}")
    if least is not None and real < least:
        raise ValueError(f"{name} must be at least {least:g}, got {value}")
    if most is not None and real > most:
        raise ValueError(f"{name} must be at most {most:g}, got {value}")
    return real


def integer(name: str, value: Any, *, least: int = 0) -> int:
    """A whole number. 1e5 counts as one."""
    if not number(name, value, least=least).is_integer():
        raise ValueError(f"{name} must be a whole number, got {value}")
    return int(value)


def choice(name: str, value: Any, options: tuple[Any, ...]) -> Any:
    if value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(str, options))}; got {value!r}")
    return value


def listed(value: Any) -> list[Any]:
    """For an argument that takes one thing, a list of them, or None."""
    if value is None:
        return []
    return list(value) if isinstance(value, list | tuple) else [value]


def signature(function: Any) -> inspect.Signature:
    """A function written in C may have none, and is taken to accept anything."""
    try:
        return inspect.signature(function)
    except ValueError:
        return inspect.signature(lambda *anything: None)


def takes(function: Any, count: int) -> bool:
    """Whether it can be called with so many arguments."""
    try:
        signature(function).bind(*range(count))
    except TypeError:
        return False
    return True


def _unmasked(name: str, value: Any) -> Any:
    """NumPy's conversions drop a mask, also that of a row in a list."""
    if isinstance(value, np.ma.MaskedArray):
        if np.ma.is_masked(value):
            raise ValueError(f"{name} has masked entries: fill or drop them")
        return value.data
    if isinstance(value, list | tuple) and not set(map(type, value)) <= {float, int, str}:
        for item in value:
            _unmasked(name, item)
    return value


def real_array(name: str, value: Any) -> Any:
    """Real numbers as float64, without a copy where none is needed."""
    value = _unmasked(name, value)
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array: its rows differ in length") from error
    odd = []
    if array.dtype.kind == "O":  # a data frame of mixed types, for one
        odd = [item for item in array.flat if not isinstance(item, numbers.Real | np.bool_)]
    if array.dtype.kind == "c" or (odd and isinstance(odd[0], complex)):
        raise TypeError(f"{name} has complex values; only real problems are supported")
    if odd:
        raise TypeError(f"{name} must hold real numbers, but holds {odd[0]!r:.60}")
    if array.dtype.kind not in "biufO":
        raise TypeError(f"{name} must hold real numbers, but its type is {array.dtype}")
    return array.astype(np.float64, copy=False)


def flat(name: str, array: np.ndarray, length: int | None) -> np.ndarray:
    """A vector, a column or a row as a one-dimensional array of the given length."""
    if array.ndim == 2 and 1 in array.shape:
        array = array.reshape(-1)
    if array.ndim != 1 or (length is not None and len(array) != length):
        wanted = "a vector" if length is None else f"a vector of length {length}"
        raise ValueError(f"{name} must be {wanted}, got shape {array.shape}")
    return array


def vector(name: str, value: Any, length: int | None) -> Vector:
    """A finite float64 vector of our own."""
    array = flat(name, real_array(name, value.toarray() if sparse.issparse(value) else value), length)
    if not (finite := np.isfinite(array)).all():
        position = int(np.argmin(finite))
        raise ValueError(f"{name} must be finite, but {name}[{position}] is {array[position]}")
    return np.array(array, order="C")


def image_shape(name: str, value: Any, pixels: int) -> tuple[int, int]:
    """The rows and columns of an image with so many pixels."""
    sides = list(value) if isinstance(value, list | tuple | np.ndarray) else []
    whole = all(isinstance(side, int | np.integer) and side > 0 for side in sides)
    if not (len(sides) == 2 and whole and sides[0] * sides[1] == pixels):
        raise ValueError(f"{name} must be the rows and columns of {pixels} pixels, got {value!r:.60}")
    return int(sides[0]), int(sides[1])


def shape_as_image(value: Any) -> Any:
    """The shape of an array that has several rows and several columns, and else None."""
    return np.shape(value) if np.ndim(value) == 2 and 1 not in np.shape(value) else None


def start(name: str, value: Any, length: int) -> Vector:
    """A vector that is zero unless it is given."""
    return np.zeros(length) if value is None else vector(name, value, length)


def matrix(name: str, value: Any) -> Any:
    """A finite float64 matrix: an array, or CSR with sorted entries and no duplicates or zeros.

    The result may share memory with `value`, which is left as it was.
    """
    if not sparse.issparse(value):
        value = real_array(name, value)
    if value.ndim != 2:
        raise ValueError(f"{name} must be a matrix, got shape {value.shape}")
    if 0 in value.shape:
        raise ValueError(f"{name} is empty: its shape is {value.shape}")
    if max(value.shape) >= 2**31:
        raise ValueError(f"{name} has shape {value.shape}; at most 2^31 - 1 rows and columns are supported")
    if sparse.issparse(value):
        value = _canonical(name, value)
    if not np.isfinite(value.data if sparse.issparse(value) else value).all():
        entries = sparse.coo_array(value)
        first = np.argmin(np.isfinite(entries.data))
        place = f"{name}[{entries.row[first]}, {entries.col[first]}]"
        raise ValueError(f"{name} must be finite, but {place} is {entries.data[first]}")
    return value


def _canonical(name: str, value: Any) -> sparse.csr_array:
    # Indices are checked first: SciPy's conversions trust them as blindly as our kernels do.
    # Values become floats before duplicates are summed, which small integer types would overflow.
    try:
        if value.format in ("csr", "csc", "bsr"):
            parts = (real_array(name, value.data), value.indices, value.indptr)
            own = getattr(sparse, f"{value.format}_array")(parts, shape=value.shape)
            own.check_format(full_check=True)
            if (np.diff(own.indptr) < 0).any():
                raise ValueError("indptr must not decrease")
        else:
            entries = value.tocoo()
            own = sparse.coo_array((real_array(name, entries.data), entries.coords), shape=value.shape)
    except ValueError as error:
        raise ValueError(f"{name} has indices out of range for its shape {value.shape}: {error}") from error
    own = own.tocsr()
    if not (own.has_canonical_format and own.data.all() and own.data.flags.c_contiguous):
        own = own.copy()
        own.sum_duplicates()
        own.eliminate_zeros()
    return own


def signs(name: str, value: Any, length: int) -> tuple[Vector, Any]:
    """Two classes as ±1, and the two labels. The smaller, or the first in the alphabet, becomes −1."""
    value = value.toarray() if sparse.issparse(value) else _unmasked(name, value)
    # Among names, NumPy turns NaN into "nan".
    labels = flat(name, np.asarray(value, object if isinstance(value, list | tuple) else None), length)
    if labels.dtype.kind in "OS" and all(isinstance(label, bytes) for label in labels):  # from SciPy's ARFF
        labels = np.array([label.decode(errors="backslashreplace") for label in labels])
    texts = labels if labels.dtype.kind in "OUT" else [None]
    named = [isinstance(label, str) and label != "nan" for label in texts]
    if not any(named):
        labels = vector(name, labels, length)
    elif not all(named):
        place = named.index(False)
        raise TypeError(
            f"{name} holds names, but {name}[{place}] is missing or no name: {labels[place]!r:.60}"
        )
    classes, positions = np.unique(labels, return_inverse=True)
    if len(classes) != 2:
        shown = ", ".join(map(str, classes[:5])) + (", ..." if len(classes) > 5 else "")
        count = "only one class" if len(classes) == 1 else f"{len(classes)} classes"
        raise ValueError(f"{name} must have exactly two classes, but has {count}: {shown}")
    return 2.0 * positions - 1.0, classes.astype(str) if classes.dtype.kind in "OT" else classes


def check_row_order(A: Any, name: str, value: Any) -> None:
    """Warn of a data frame and a series that have the same rows in different orders."""
    rows, others = (getattr(one, "index", None) for one in (A, value))
    if not (hasattr(rows, "equals") and hasattr(others, "equals")):
        return
    if not rows.equals(others) and set(rows) == set(others):  # type: ignore[union-attr, arg-type]
        warnings.warn(
            f"A and {name} have the same index in different orders, and are paired by position. "
            f"To pair them by label, give {name}.loc[A.index].",
            stacklevel=3,
        )
