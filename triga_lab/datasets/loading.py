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
    r"""Read a matrix and its labels from a file, or from a collection by name.

    The format is told from the content. What had to be decided is printed once, on standard error.

    Parameters
    ----------
    source : str or Path
        A file, a SuiteSparse `Group/Name` or a LIBSVM name. A name is looked up in `$TRIGA_LAB_DATA`, then in
        the cache, and else downloaded.
    target : str, int or False, optional
        The column, or the variable of an `.npz` or `.mat` file, that holds the labels. False says that there
        are none. An integer is a position from 0, unless a column has it as its name.
    header : bool or int, optional
        Whether a table has one; or its position from 0, among the rows that are not blank.
    drop : list of str or int, optional
        Columns to leave out, by name or position. An empty list keeps even unnamed row names.
    encoding : str, optional
        The encoding of a text file. By default UTF-8, UTF-16 or UTF-32, and else cp1252.
    decimal : {".", ","}, optional
        The decimal mark. The other may then group thousands.
    n_features : int, optional
        The number of columns of a LIBSVM file. By default up to the last one used.
    zero_based : bool, optional
        Whether a LIBSVM file counts features from 0. By default only if it uses index 0.
    max_bytes : float, optional
        Refuse data that needs more. By default `$TRIGA_LAB_MAX_BYTES`, or 2 GB.

    Returns
    -------
    A : csr_array
        The matrix, in float64.
    labels : ndarray or None
        The labels or the right-hand side as stored, or None for a bare matrix.

    Raises
    ------
    DataError
        If the file cannot be read as data.

    Warns
    -----
    DataWarning
        If a reading is doubtful.

    Examples
    --------
    >>> from pathlib import Path
    >>> from triga_lab.datasets import load
    >>> _ = Path("trial.csv").write_text("dose,weight,ill\n0.5,70,1\n1.5,82,0\n")
    >>> A, labels = load("trial.csv", target="ill")
    >>> A.toarray().tolist(), labels.tolist()
    ([[0.5, 70.0], [1.5, 82.0]], [1.0, 0.0])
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
    summary = "; ".join([size, *content.decisions]) if content.decisions else ""
    return Data(A, labels, summary, content.doubts)


def locate(source: str | os.PathLike[str], max_bytes: float | None = None) -> Path:
    """The file that holds the data, downloaded if need be."""
    if not isinstance(source, str | os.PathLike):
        raise TypeError(f"source must be a name or a path, got {source!r:.60}")
    found = identify(source)
    if isinstance(found, Path):
        return found
    return found.find() or download(found, size_limit(max_bytes))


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
