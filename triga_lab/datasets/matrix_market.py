"""Matrix Market files, alone or in SuiteSparse's archives."""

import copy
import io
import re
import tarfile
from collections.abc import Iterator
from itertools import chain
from pathlib import PurePosixPath
from typing import Any

import numpy as np
from scipy import io as scipy_io
from scipy import sparse

from triga_lab.datasets.content import NUMBER, Chunk, Content, check_lines

BANNER = re.compile(r"(?im)^[ \t]*%%?MatrixMarket\b(.*)\n")
_SIZES = re.compile(r"(?m)^[ \t]*+([^%\s].*)\n")
_NAME = re.compile(r"(?m)^% name: (\S+/\S+)")
_VALUE = {"real": NUMBER, "double": NUMBER, "integer": r"[-+]?+[0-9]++", "pattern": ""}
_VALUE["unsigned-integer"] = _VALUE["integer"]


def read(content: Content) -> Any:
    chunks = content.chunks()
    chunk = next(chunks)
    if not (banner := BANNER.search(chunk.text)):
        raise content.error("the %%MatrixMarket line is missing, so the numbers' meaning is unknown", 1)
    form, field, symmetry = _kind(content, banner[1], chunk.line_at(banner.start()))
    if named := _NAME.search(chunk.text):
        content.title = named[1]
    chunk = chunk.after(banner.end())
    while not (header := _SIZES.search(chunk.text)):
        chunk = next(chunks, Chunk(0, ""))
        if not chunk.line:
            raise content.error("the file is truncated: it ends before its sizes")
    line = chunk.line_at(header.start())
    rows, columns, count = _sizes(content, header[1], form, symmetry, line)

    values, done = np.empty(count), 0
    index_type = np.int32 if max(rows, columns) < 2**31 else np.int64
    places = np.empty((2, count if form == "coordinate" else 0), index_type)
    body = chain([chunk.after(header.end())], chunks)
    for entries in _entries(content, body, form, field, symmetry, (rows, columns)):
        end = done + entries.size
        if end > count:
            raise content.error(f"the file has too many entries: its header promises {count:,}", line)
        if sparse.issparse(entries):
            values[done:end], places[:, done:end] = entries.data, entries.coords
        else:
            values[done:end] = entries.ravel()
        done = end
    if done < count:
        raise content.error(
            f"the file is truncated: its header promises {count:,}, and it holds {done:,}", line
        )
    if field.endswith("integer") and np.abs(values).max(initial=0) >= 2**53:
        content.doubt("it holds integers beyond 2^53, which float64 may round")
    if form == "array":
        return mirrored(content, _from_columns(values, rows, columns, symmetry), symmetry)
    return mirrored(content, sparse.coo_array((values, tuple(places)), shape=(rows, columns)), symmetry)


def _entries(
    content: Content, chunks: Iterator[Chunk], form: str, field: str, symmetry: str, shape: tuple[int, int]
) -> Iterator[Any]:
    """Each chunk as a general matrix of reals: integers cannot overflow, and entries keep their order."""
    parts = ["[0-9]++", "[0-9]++"] if form == "coordinate" else []
    if field != "pattern":
        parts.append(_VALUE[field])
    banner = f"%%MatrixMarket matrix {form} {field if field == 'pattern' else 'real'} general"

    def fault(chunk: Chunk, entry: Any, cause: str) -> Exception:
        lines = enumerate(chunk.text.split("\n"), chunk.line)
        return content.error(cause, [line for line, row in lines if row.strip()[:1] not in "%"][entry])

    for chunk in chunks:
        check_lines(content, chunk, r"%.*+|" + r"[ \t]++".join(parts), f"an entry of a {form} {field} matrix")
        body = re.sub(r"\n\s+", "\n", re.sub("%.*", "", chunk.text).replace("+", "").lstrip())
        if not (count := body.count("\n")):
            continue
        sizes = f"{shape[0]} {shape[1]} {count}" if form == "coordinate" else f"{count} 1"
        try:
            stored = scipy_io.mmread(io.BytesIO(f"{banner}\n{sizes}\n{body}".encode()), spmatrix=False)
        except (ValueError, OverflowError) as error:
            if not (place := re.match(r"Line (\d+): (.*)", str(error))):
                raise
            cause = f"an index or value is out of range for a {shape[0]} × {shape[1]} matrix ({place[2]})"
            raise fault(chunk, int(place[1]) - 3, cause) from None
        if not (finite := np.isfinite(stored.data if sparse.issparse(stored) else stored)).all():
            raise fault(chunk, np.argmin(finite), "the value overflows to infinity")
        skew = symmetry == "skew-symmetric" and form == "coordinate"
        if skew and (diagonal := (stored.row == stored.col) & (stored.data != 0)).any():
            raise fault(chunk, np.argmax(diagonal), "a skew-symmetric matrix has no diagonal entries")
        yield stored


def mirrored(content: Content, stored: Any, symmetry: str) -> Any:
    """The whole matrix, of which one triangle may be stored."""
    if symmetry == "general":
        return stored
    below, above = sparse.tril(stored, -1), sparse.triu(stored, 1)
    if below.multiply(above.T).count_nonzero():
        raise content.error(f"it is marked {symmetry} but stores both (i, j) and (j, i): mark it general")
    return stored + (-1 if symmetry == "skew-symmetric" else 1) * (below + above).T


def _kind(content: Content, banner: str, line: int) -> list[str]:
    words = banner.lower().split()
    if "complex" in words:
        raise content.error("the matrix has complex values; only real problems are supported", line)
    known = (
        ["matrix"],
        ["coordinate", "array"],
        _VALUE,
        ["general", "symmetric", "skew-symmetric", "hermitian"],
    )
    sound = len(words) == 4 and all(word in options for word, options in zip(words, known, strict=True))
    if not sound or words[1:3] == ["array", "pattern"]:
        raise content.error(f"unsupported kind of Matrix Market file: {banner.strip()!r:.80}", line)
    return words[1:]


def _sizes(content: Content, header: str, form: str, symmetry: str, line: int) -> tuple[int, int, int]:
    """Rows, columns and the number of entries in the file."""
    words, wanted = header.split(), 3 if form == "coordinate" else 2
    if len(words) != wanted or not all(re.fullmatch("[0-9]{1,30}", word) for word in words):
        raise content.error(f"expected {wanted} sizes, found {header!r:.60}", line)
    rows, columns, *rest = map(int, words)
    if not rows * columns:
        raise content.error(f"the matrix is empty: its shape is {rows} × {columns}", line)
    if symmetry != "general" and rows != columns:
        raise content.error(f"a {symmetry} matrix must be square, not {rows} × {columns}", line)
    if form == "coordinate":
        count = rest[0]
    elif symmetry == "general":
        count = rows * columns
    else:  # a triangle, which has no diagonal if the matrix is skew-symmetric
        count = rows * (rows + (-1 if symmetry == "skew-symmetric" else 1)) // 2
    content.allow_matrix(rows, columns, count if symmetry == "general" else 2 * count)
    return rows, columns, count


def _from_columns(values: Any, rows: int, columns: int, symmetry: str) -> Any:
    """The array form lists columns: whole, or from the diagonal down."""
    if symmetry == "general":
        return values.reshape(columns, rows).T
    column, row = np.triu_indices(rows, int(symmetry == "skew-symmetric"))
    return sparse.coo_array((values, (row, column)), shape=(rows, columns))


def read_archive(content: Content) -> Any:
    """The member `Name/Name.mtx`, or else the only matrix. Members are read in memory, never extracted."""
    with content.open() as file, tarfile.open(fileobj=file, mode="r:") as archive:
        matrices = []
        for member in archive:
            content.allow(member.offset_data + member.size, "the archive claims at least")
            path = PurePosixPath(member.name)
            if member.isfile() and path.suffix.lower() == ".mtx" and not path.name.startswith("._"):
                matrices.append((member, path.stem == path.parent.name))
        while file.read(2**20):  # to the checksum at the end
            content.allow(file.tell(), "it unpacks to at least")
        chosen = [member for member, exact in matrices if exact] or [member for member, _ in matrices]
        if len(chosen) != 1:
            names = ", ".join(member.name for member in chosen) or "no .mtx file"
            raise content.error(f"expected one member Name/Name.mtx, but the archive holds {names:.200}")
        inner = copy.copy(content)
        inner.open = lambda: archive.extractfile(chosen[0]) or io.BytesIO()
        matrix, content.title = read(inner), inner.title
        return matrix
