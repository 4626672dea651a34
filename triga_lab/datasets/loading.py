"""`load`: from a name or a path to a matrix and its labels."""

import os
import sys
import warnings
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from scipy import sparse

from triga_lab.datasets.content import Content, DataError, DataWarning, size_limit
from triga_lab.datasets.download import download
from triga_lab.datasets.options import Column, Options
from triga_lab.datasets.reading import read
from triga_lab.datasets.sources import Source, identify
from triga_lab.errors import printable


class Data(NamedTuple):
    """`summary` says how the file was read, and is empty if there was nothing to decide."""

    A: sparse.csr_array
    labels: Any
    summary: str
    doubts: list[str]


def load(
    source: str | os.PathLike[str],
    *,
    target: Column | bool | None = None,
    header: bool | int | None = None,
    drop: Sequence[Column] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    n_features: int | None = None,
    zero_based: bool | None = None,
    max_bytes: float | None = None,
) -> tuple[sparse.csr_array, Any]:
    """Return A as float64 CSR, and the labels or right-hand side as stored, or None for a bare matrix.

    What had to be decided is printed once, on standard error. A doubtful reading gives a `DataWarning`.

    Args:
        source: A file, a SuiteSparse `Group/Name` or a LIBSVM name. A name is looked up in
            `$TRIGA_LAB_DATA`, then in the cache, and else downloaded.
        target: The column, or the variable of an `.npz` or `.mat` file, that holds the labels. False says
            that there are none. An integer is a position from 0, unless a column has it as its name.
        header: Whether a table has one; or its position from 0, among the rows that are not blank.
        drop: Columns to leave out, by name or position. An empty list keeps even unnamed row names.
        encoding: Of a text file. Default: UTF-8, UTF-16 or UTF-32, and else cp1252.
        decimal: "." or ",". The other mark may then group thousands.
        n_features: The number of columns of a LIBSVM file. Default: up to the last one used.
        zero_based: Whether a LIBSVM file counts features from 0. Default: only if it uses index 0.
        max_bytes: Refuse data that needs more. Default: `$TRIGA_LAB_MAX_BYTES`, or 2 GB.
    """
    data = read_data(
        source, Options(target, n_features, zero_based, header, drop, encoding, decimal), max_bytes
    )
    if data.summary:
        _show(data.summary)
    for doubt in data.doubts:
        warnings.warn(doubt, DataWarning, stacklevel=2)
    return data.A, data.labels


@cache
def _show(summary: str) -> None:
    print(f"triga_lab: {printable(summary)}", file=sys.stderr)


def read_data(source: str | os.PathLike[str], options: Options, max_bytes: float | None = None) -> Data:
    options = options.checked()
    content = Content(locate(source, max_bytes), size_limit(max_bytes), encoding=options.encoding)
    named = identify(source)
    try:
        A, labels = read(content, options)
    except DataError as error:
        if isinstance(named, Source) and content.path == named.cached and options == Options():
            raise DataError(
                f"{error}. This is a download in the cache: delete it to fetch it again."
            ) from error
        raise
    if isinstance(named, Source):
        named.confirm(content, (*A.shape, A.nnz))
    if options.n_features not in (None, A.shape[1]):
        raise content.error(f"n_features is {options.n_features}, but the matrix has {A.shape[1]} columns")
    if options.zero_based is not None and not content.indexed:
        content.doubt("zero_based was given, but applies to LIBSVM files only")
    size = f"{os.fspath(source)}: {A.shape[0]:,} rows, {A.shape[1]:,} columns"
    return Data(A, labels, "; ".join([size, *content.decisions]) * bool(content.decisions), content.doubts)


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
