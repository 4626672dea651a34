"""`load`: from a name or a path to a matrix and its labels."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from scipy import sparse

from triga_lab import arguments
from triga_lab.datasets.content import Content, size_limit
from triga_lab.datasets.download import download
from triga_lab.datasets.reading import Options, read
from triga_lab.datasets.sources import Source, identify


def load(
    source: str | os.PathLike[str],
    *,
    target: str | bool | None = None,
    n_features: int | None = None,
    zero_based: bool | None = None,
    max_bytes: float | None = None,
) -> tuple[sparse.csr_array, Any]:
    """Return A as float64 CSR, and the labels or right-hand side as stored, or None for a bare matrix.

    Args:
        source: A file, a SuiteSparse `Group/Name` or a LIBSVM name. A name is looked up in
            `$TRIGA_LAB_DATA`, then in the cache, and else downloaded.
        target: The column of a table, or the variable of an `.npz` or `.mat` file, that holds the
            labels. False says that there are none.
        n_features: The number of columns of a LIBSVM file. Default: up to the last one used.
        zero_based: Whether a LIBSVM file counts features from 0. Default: only if it uses index 0.
        max_bytes: Refuse data that claims more. Default: `$TRIGA_LAB_MAX_BYTES`, or 2 GB.
    """
    if not (target is None or target is False or isinstance(target, str)):
        raise TypeError(f"target must be a name or False, got {target!r}")
    if n_features is not None:
        n_features = arguments.integer("n_features", n_features, least=1)
    arguments.choice("zero_based", zero_based, (None, True, False))
    content = Content(locate(source, max_bytes), size_limit(max_bytes))
    A, labels = read(content, Options(target, n_features, zero_based))
    if n_features not in (None, A.shape[1]):
        raise content.error(f"n_features is {n_features}, but the matrix has {A.shape[1]} columns")
    return A, labels


def locate(source: str | os.PathLike[str], max_bytes: float | None = None) -> Path:
    """The file that holds the data, downloaded if need be."""
    if not isinstance(source, str | os.PathLike):
        raise TypeError(f"source must be a name or a path, got {source!r:.60}")
    found = identify(source)
    return found if isinstance(found, Path) else found.find() or download(found, size_limit(max_bytes))


def missing(sources: Iterable[str]) -> dict[str, str]:
    """Download what can be, and return the other sources with the reason for each."""
    absent: dict[str, str] = {}
    unreachable = set()  # a collection that does not answer is not asked again
    for source in sources:
        try:
            found = identify(source)
            if isinstance(found, Source) and bool(found.group) in unreachable and not found.find():
                absent[source] = f"{source} is not here, and its collection is unreachable"
            else:
                locate(source)
        except (OSError, ValueError) as error:
            absent[source] = str(error)
            if isinstance(error, FileNotFoundError) and error.__cause__:  # the request itself failed
                unreachable.add("/" in source)
    return absent
