"""LIBSVM (svmlight) text files."""

import io
import re
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from triga_lab.datasets.content import NUMBER, Chunk, Content, check_lines
from triga_lab.datasets.options import Options

# A word for a label needs a value after the colon: "Table 1: results" is a title.
SAMPLE = re.compile(
    r"(?m)^[ \t]*([-+.0-9])?[^\s#:;\"]*(?<=\S)[ \t]+(?:qid:\S+[ \t]+)?-?[0-9]+:(?(1)|[-+.0-9])[^\s:]*(?:\s|$)"
)
_LINE = rf"(?:{NUMBER}(?:[ \t]++qid:[0-9]++)?+(?:[ \t]++[0-9]++:{NUMBER})*+)?+[ \t]*+(?:#.*+)?+"
_LARGEST_INDEX = 2**31 - 2


def read(content: Content, options: Options) -> tuple[Any, Any]:
    content.indexed = True
    parts = []  # each chunk's first line, its matrix and its labels
    for chunk in content.chunks():
        parts.append((chunk.line, *_parse(content, chunk, options.zero_based)))
        if len(parts) == 2:
            content.survey(lambda text: text.count(":"))
    if not (count := sum(len(labels) for _, _, labels in parts)):
        raise content.error("the file is empty: it holds no samples")
    first = 0 if options.zero_based or any((A.indices == 0).any() for _, A, _ in parts) else 1
    columns = options.n_features or max(*(A.shape[1] - first for _, A, _ in parts), 1)
    for line, A, _ in parts:
        if (beyond := A.indices - first >= columns).any():
            chunk = next(chunk for chunk in content.chunks() if chunk.line == line)
            _refuse(content, chunk, A, beyond, f"a feature index is out of range for {columns} features")
    content.allow_matrix(count, columns, sum(A.nnz for _, A, _ in parts))
    shifted = [
        sparse.csr_array(
            (A.data, (A.indices - first).astype(np.int32), A.indptr.astype(np.int32)),
            shape=(A.shape[0], columns),
        )
        for _, A, _ in parts
    ]
    return sparse.vstack(shifted, format="csr"), np.concatenate([labels for _, _, labels in parts])


def _parse(content: Content, chunk: Chunk, zero_based: bool | None) -> tuple[Any, Any]:
    from sklearn.datasets import load_svmlight_file

    check_lines(content, chunk, _LINE, "a label and index:value pairs")
    try:
        A, labels = load_svmlight_file(io.BytesIO(chunk.text.encode()), zero_based=True)
    except (ValueError, OverflowError):
        for line, indices in _samples(chunk):
            if max(indices, default=0) > _LARGEST_INDEX:
                raise content.error(f"feature index {max(indices)} is out of range", line) from None
            if any(a >= b for a, b in pairwise(indices)):
                raise content.error("feature indices must increase along a line", line) from None
        raise
    _refuse(content, chunk, A, ~np.isfinite(A.data), "a value overflows to infinity", ~np.isfinite(labels))
    if zero_based is False:
        _refuse(content, chunk, A, A.indices == 0, "feature index 0 is out of range, as zero_based is false")
    return A, labels


def _refuse(content: Content, chunk: Chunk, A: Any, entries: Any, cause: str, samples: Any = ()) -> None:
    rows = [*np.searchsorted(A.indptr, np.flatnonzero(entries), "right") - 1, *np.flatnonzero(samples)]
    if rows:
        raise content.error(cause, [line for line, _ in _samples(chunk)][min(rows)])


def _samples(chunk: Chunk) -> Iterator[tuple[int, list[int]]]:
    """Each sample's line and feature indices. Slow, and used only to place an error."""
    for line, row in enumerate(chunk.text.split("\n"), chunk.line):
        if words := row.partition("#")[0].split():
            yield line, [int(word.partition(":")[0]) for word in words[1:] if not word.startswith("qid")]
