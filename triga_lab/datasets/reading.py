"""Tell a file's format from its content, and read it."""

import lzma
import re
import struct
import tarfile
import zipfile
import zlib
from typing import Any

import numpy as np
from scipy import sparse
from scipy.io.matlab import MatReadError

from triga_lab import arguments
from triga_lab.datasets import arff, binary, harwell_boeing, libsvm, matrix_market, tables
from triga_lab.datasets.content import Content, DataError
from triga_lab.datasets.foreign import OCTAVE, refuse_foreign
from triga_lab.datasets.options import Options, position

_DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile, struct.error)
_ENDS_EARLY = re.compile(
    "(?i)EOF|could only read|could not read bytes|not enough bytes|unexpected end|truncated"
)
_UNCOMMENTED = re.compile(r"(?m)^[ \t]*+[^#%\s]")
_FORMATS = "CSV, TSV, ARFF, LIBSVM, Matrix Market, Harwell-Boeing, .npy, .npz, .mat and SuiteSparse's .tar.gz"


def read(content: Content, options: Options) -> tuple[sparse.csr_array, Any]:
    """A canonical float64 CSR matrix, and its labels or None."""
    try:
        A, labels = _parse(content, options)
        if labels is None or options.target is False:
            return A, None
        if labels.dtype.kind == "U":
            return A, arguments.flat("the target", labels, A.shape[0])
        return A, arguments.vector("the target", labels, A.shape[0])
    except (DataError, PermissionError):
        raise
    except MemoryError:
        raise content.error("there is not enough memory for it, although it is within max_bytes") from None
    except (
        *_DAMAGE,
        MatReadError,
        LookupError,
        OverflowError,
        NotImplementedError,
        ValueError,
        TypeError,
    ) as error:
        if isinstance(error, EOFError) or _ENDS_EARLY.search(str(error)):
            raise content.error(f"the file is truncated ({error})") from error
        ours = isinstance(error, ValueError | TypeError)
        raise content.error(str(error) if ours else f"the file is damaged ({error})") from error


def _parse(content: Content, options: Options) -> tuple[sparse.csr_array, Any]:
    head, suffixes = content.head(), content.path.name.lower().split(".")[1:]
    refuse_foreign(content, head)
    version_4 = "mat" in suffixes and 0 in head[:4] and head[:2] not in (b"\xff\xfe", b"\xfe\xff")
    name = None if isinstance(options.wanted, int) else options.target  # of a variable
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _matrix(content, options, "an .npz file", *binary.read_npz(content, name), named=True)
    if head[124:128] in (b"\0\1IM", b"\1\0MI") or version_4:
        return _matrix(content, options, "a .mat file", *binary.read_mat(content, name), named=True)
    if head.startswith(b"\x93NUMPY"):
        return _matrix(content, options, "an .npy file", binary.read_npy(content))
    if head[257:262] == b"ustar":
        return _matrix(content, options, "an archive", matrix_market.read_archive(content), text=True)

    start = re.sub("\r+\n?", "\n", head.decode(content.encoding(), "replace").replace("\ufeff", "")) + "\n"
    if not start.strip() and len(head) < 2**16:
        raise content.error("the file is empty")
    if re.match(r"(?is)\s*(<\?xml.*?>\s*|<!--.*?-->\s*)*<(!doctype|html|head|body|title|error|h1)", start):
        raise content.error("this is an HTML page, not data. A download probably saved an error page.")
    if re.search(r"[\x00-\x08\x0e-\x19]", start) or {"npy", "npz", "tar"} & set(suffixes[-1:]):
        raise content.error(f"unsupported format, or a damaged file. Supported: {_FORMATS}.")
    if matrix_market.BANNER.search(start) or "mtx" in suffixes[-2:]:
        return _matrix(content, options, "a Matrix Market file", matrix_market.read(content), text=True)
    if header := harwell_boeing.START.search(start):
        return _matrix(
            content, options, "a Harwell-Boeing file", harwell_boeing.read(content, header), text=True
        )
    if not _UNCOMMENTED.search(start):  # a long description comes first
        texts = (chunk.text for chunk in content.chunks() if not chunk.text.isspace())
        found = next(filter(None, map(_UNCOMMENTED.search, texts)), None)
        start += found.string[found.start() :] if found else ""
    if arff.START.search(start):
        return arff.read(content, options)
    if libsvm.SAMPLE.search(start) and not {"csv", "tsv"} & set(suffixes):
        options.refuse(content, "a LIBSVM file, whose labels come first", "target")
        return _matrix(content, options, "a LIBSVM file", *libsvm.read(content, options), text=True)
    if re.search(r"(?m)^# name: .*\n# type: ", start):
        return _octave_matrix(content, options, start)
    return tables.read(content, options)


def _octave_matrix(content: Content, options: Options, start: str) -> tuple[sparse.csr_array, Any]:
    """Octave's text is a table only if it holds one full matrix."""
    if start.count("# name: ") == 1 and (found := re.search(r"# type: matrix\n# rows: (\d+)\n.*\n", start)):
        skipped = start.count("\n", 0, found.end())
        width = len(start[found.end() :].partition("\n")[0].split())
        A, labels = tables.read_from(content, options, skipped + 1, width)
        if A.shape[0] == int(found[1]):
            return A, labels
    raise content.error(f"unsupported format: {OCTAVE}")


def _matrix(
    content: Content,
    options: Options,
    kind: str,
    A: Any,
    labels: Any = None,
    *,
    named: bool = False,
    text: bool = False,
) -> tuple[sparse.csr_array, Any]:
    """Of a format whose columns have positions, and no names. Its variables may be `named`."""
    options.refuse(content, kind, "header", "decimal")
    if not text:
        options.refuse(content, kind, "encoding")
    if not sparse.issparse(A) and np.ndim(A) == 1:
        A = A[:, np.newaxis]
    if A.ndim == 2:
        content.allow_matrix(A.shape[0], A.shape[1], A.size)
    if A.dtype.kind in "iu" and A.size and max(int(A.max()), -int(A.min())) > 2**53:
        content.doubt("it holds integers beyond 2^53, which float64 may round")
    A, width = sparse.csr_array(arguments.matrix("A", A)), A.shape[1]
    removed = {position(content, "drop", column, None, width) for column in options.drop or ()}
    if removed:
        content.decisions.append(f"left out the columns {sorted(removed)!s:.200} (from 0)")
    wanted = options.wanted
    if isinstance(wanted, str) and not named:
        raise content.error(f"target={wanted!r} was given, but this format names no columns")
    if isinstance(wanted, int):
        target = position(content, "target", wanted, None, width)
        if target in removed:
            raise content.error(f"drop names the target, column {target}")
        labels, removed = A[:, [target]].toarray(), removed | {target}
        content.decisions.insert(0, f"the target is column {target} (from 0)")
    if len(removed) == width:
        raise content.error("no column of features is left")
    return A[:, np.delete(np.arange(width), list(removed))] if removed else A, labels
