"""Short hashes, by which runs and their data are known."""

import hashlib
import json
from typing import Any

import numpy as np
from scipy import sparse


def digest(*parts: Any) -> str:
    """A short hash of plain values."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()[:24]


def fingerprint(*arrays: Any) -> str:
    """A hash of the content of arrays, the same for every file format and index type."""
    total = hashlib.sha256()
    for array in arrays:
        total.update(str(np.shape(array)).encode())
        parts = (array.indptr, array.indices, array.data) if sparse.issparse(array) else (np.asarray(array),)
        for part in parts:
            total.update(np.ascontiguousarray(part, np.int64 if part.dtype.kind == "i" else None).data)
    return total.hexdigest()[:24]
