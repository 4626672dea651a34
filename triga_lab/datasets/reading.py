"""Tell a file's format from its content, and read it."""

import lzma
import re
import struct
import tarfile
import zipfile
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.io.matlab import MatReadError

from triga_lab import arguments
from triga_lab.datasets import binary, libsvm, matrix_market, tables
from triga_lab.datasets.content import Content, DataError, decode

_DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile, struct.error)
_FORMATS = "Matrix Market, LIBSVM, CSV, TSV, .npy, .npz, .mat and SuiteSparse's .tar.gz"


@dataclass(frozen=True)
class Options:
    target: str | bool | None = None
    n_features: int | None = None
    zero_based: bool | None = None


def read(content: Content, options: Options) -> tuple[sparse.csr_array, Any]:
    """A canonical float64 CSR matrix, and its labels or None."""
    try:
        A, labels = _parse(content, options)
        if not sparse.issparse(A) and np.ndim(A) == 1:
            A = A[:, np.newaxis]
        if A.ndim == 2:
            content.allow_matrix(A.shape[0], A.shape[1], A.size)
        A = sparse.csr_array(arguments.matrix("A", A))
        if labels is None or options.target is False:
            return A, None
        if labels.dtype.kind == "U":
            return A, arguments.flat("the target", labels, A.shape[0])
        return A, arguments.vector("the target", labels, A.shape[0])
    except (DataError, PermissionError):
        raise
    except (*_DAMAGE, MatReadError, LookupError, OverflowError, NotImplementedError) as error:
        raise content.error(f"the file is truncated or damaged ({error})") from error
    except (ValueError, TypeError) as error:
        cut = re.search("EOF|could only read|Not enough bytes", str(error))
        raise content.error(f"the file is truncated ({error})" if cut else str(error)) from error


def _parse(content: Content, options: Options) -> tuple[Any, Any]:
    head = content.head()
    suffixes = content.path.name.lower().split(".")[1:]
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return binary.read_npz(content, options.target)
    if head[124:128] in (b"\0\1IM", b"\1\0MI", b"\0\2IM") or ("mat" in suffixes and 0 in head[:4]):
        return binary.read_mat(content, options.target)
    if head.startswith(b"\x93NUMPY"):
        return _plain(content, options, binary.read_npy(content))
    if head[257:262] == b"ustar":
        return _plain(content, options, matrix_market.read_archive(content))

    start = decode(head)
    if not start.strip():
        raise content.error("the file is empty")
    if re.match(r"(?is)\s*(<\?xml.*?>\s*|<!--.*?-->\s*)*<(!doctype|html|head|body|title|error|h1)", start):
        raise content.error("this is an HTML page, not data. A download probably saved an error page.")
    if re.search(r"[\x00-\x08\x0e-\x19]", start) or {"npy", "npz", "mat", "tar"} & set(suffixes[-1:]):
        raise content.error(f"unsupported format, or a damaged file. Supported: {_FORMATS}.")
    if matrix_market.BANNER.search(start) or "mtx" in suffixes[-2:]:
        return _plain(content, options, matrix_market.read(content, decode(content.read())))
    if libsvm.SAMPLE.search(start) and not {"csv", "tsv"} & set(suffixes):
        A, labels = libsvm.read(content, decode(content.read()), options.n_features, options.zero_based)
        return _plain(content, options, A)[0], labels
    return tables.read(content, decode(content.read()), options.target)


def _plain(content: Content, options: Options, A: Any) -> tuple[Any, None]:
    """The matrix of a format whose columns have no names."""
    if isinstance(options.target, str):
        raise content.error(f"target={options.target!r} was given, but this format names no columns")
    return A, None
