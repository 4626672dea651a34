"""Matrix Market files, alone or in SuiteSparse's archives."""

import io
import re
import tarfile
from pathlib import PurePosixPath
from typing import Any

import numpy as np
from scipy import io as scipy_io
from scipy import sparse

from triga_lab.datasets.content import NUMBER, Content, check_lines, decode, line_at

BANNER = re.compile(r"(?im)^[ \t]*%%?MatrixMarket\b(.*)\n")
_SIZES = re.compile(r"(?:[ \t]*+(?:%.*+)?+\n)*+(.*)\n?")
_VALUE = {"real": NUMBER, "double": NUMBER, "integer": r"[-+]?+[0-9]++", "pattern": ""}
_VALUE["unsigned-integer"] = _VALUE["integer"]


def read(content: Content, text: str) -> Any:
    if not (banner := BANNER.search(text)):
        raise content.error("the %%MatrixMarket line is missing, so the numbers' meaning is unknown", 1)
    form, field, symmetry = _kind(content, banner[1], line_at(text, banner.start()))
    header = _SIZES.match(text, banner.end())
    assert header is not None
    start, line = header.end(), line_at(text, header.start(1))
    rows, columns, count = _sizes(content, header[1], form, symmetry, line)

    parts = ["[0-9]++"] * 2 * (form == "coordinate") + [_VALUE[field]] * (field != "pattern")
    expected = f"an entry of a {form} {field} matrix"
    check_lines(content, text, start, r"%.*+|" + r"[ \t]++".join(parts), expected)
    body = re.sub(r"\n\s+", "\n", re.sub("%.*", "", text[start:]).replace("+", "").lstrip())
    if (found := body.count("\n")) != count:
        cause = "the file is truncated" if found < count else "the file has too many entries"
        raise content.error(f"{cause}: its header promises {count:,}, and it holds {found:,}", line)

    def fault(entry: int, cause: str) -> Exception:
        lines = (n for n, row in enumerate(text[start:].split("\n"), line + 1) if row.strip()[:1] not in "%")
        return content.error(cause, next(n for i, n in enumerate(lines) if i == entry))

    # Read as a general list of reals: integers then cannot overflow, and entries keep their order.
    sizes = f"{rows} {columns} {count}" if form == "coordinate" else f"{count} 1"
    clean = f"%%MatrixMarket matrix {form} {field if field == 'pattern' else 'real'} general\n{sizes}\n{body}"
    try:
        stored = scipy_io.mmread(io.BytesIO(clean.encode())) if count else sparse.coo_array((rows, columns))
    except (ValueError, OverflowError) as error:
        if not (place := re.match(r"Line (\d+): (.*)", str(error))):
            raise
        cause = f"an index or value is out of range for a {rows} × {columns} matrix ({place[2]})"
        raise fault(int(place[1]) - 3, cause) from None
    if not (finite := np.isfinite(stored.data if sparse.issparse(stored) else stored)).all():
        raise fault(int(np.argmin(finite)), "the value overflows to infinity")
    if not sparse.issparse(stored):
        stored = _from_columns(stored.ravel(), rows, columns, symmetry)
    if symmetry == "general":
        return stored
    if symmetry == "skew-symmetric" and (diagonal := (stored.row == stored.col) & (stored.data != 0)).any():
        raise fault(int(np.argmax(diagonal)), "a skew-symmetric matrix has no diagonal entries")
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
        cause = f"expected {wanted} sizes, found {header!r:.60}" if words else "the file is truncated"
        raise content.error(cause, line)
    rows, columns, *rest = map(int, words)
    if not rows * columns:
        raise content.error(f"the matrix is empty: its shape is {rows} × {columns}", line)
    if symmetry != "general" and rows != columns:
        raise content.error(f"a {symmetry} matrix must be square, not {rows} × {columns}", line)
    triangle = rows * (rows + (-1 if symmetry == "skew-symmetric" else 1)) // 2
    count = rest[0] if rest else rows * columns if symmetry == "general" else triangle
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
        stream = archive.extractfile(chosen[0])
        assert stream is not None
        return read(content, decode(stream.read()))
