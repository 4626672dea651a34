"""LIBSVM (svmlight) text files."""

import io
import re
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from triga_lab.datasets.content import NUMBER, Content, check_lines

SAMPLE = re.compile(r"(?m)^[ \t]*[^\s#:;\"]+[ \t]+(?:qid:\S+[ \t]+)?-?[0-9]+:[^\s:]*(?:\s|$)")
_LINE = rf"(?:{NUMBER}(?:[ \t]++qid:[0-9]++)?+(?:[ \t]++[0-9]++:{NUMBER})*+)?+[ \t]*+(?:#.*+)?+"
_LARGEST_INDEX = 2**31 - 2


def read(content: Content, text: str, n_features: int | None, zero_based: bool | None) -> tuple[Any, Any]:
    from sklearn.datasets import load_svmlight_file

    check_lines(content, text, 0, _LINE, "a label and index:value pairs")
    try:
        A, labels = load_svmlight_file(io.BytesIO(text.encode()), zero_based=True)
    except (ValueError, OverflowError):
        for line, indices in _samples(text):
            if max(indices, default=0) > _LARGEST_INDEX:
                raise content.error(f"feature index {max(indices)} is out of range", line) from None
            if any(a >= b for a, b in pairwise(indices)):
                raise content.error("feature indices must increase along a line", line) from None
        raise

    def refuse(entries: Any, cause: str, samples: Any = False) -> None:
        rows = [*np.searchsorted(A.indptr, np.flatnonzero(entries), "right") - 1, *np.flatnonzero(samples)]
        if rows:
            raise content.error(cause, [line for line, _ in _samples(text)][min(rows)])

    if not len(labels):
        raise content.error("the file is empty: it holds no samples")
    refuse(~np.isfinite(A.data), "a value overflows to infinity", ~np.isfinite(labels))
    if zero_based is False:
        refuse(A.indices == 0, "feature index 0 is out of range, as zero_based is false")
    first = 0 if zero_based or (A.indices == 0).any() else 1
    if n_features is None:
        n_features = max(A.shape[1] - first, 1)
    refuse(A.indices - first >= n_features, f"a feature index is out of range for {n_features} features")
    content.allow_matrix(len(labels), n_features, A.nnz)
    return type(A)((A.data, A.indices - first, A.indptr), shape=(len(labels), n_features)), labels


def _samples(text: str) -> Iterator[tuple[int, list[int]]]:
    """Each sample's line and feature indices. Slow, and used only to place an error."""
    for line, row in enumerate(text.split("\n"), 1):
        if words := row.partition("#")[0].split():
            yield line, [int(word.partition(":")[0]) for word in words[1:] if not word.startswith("qid")]
