"""NumPy's and MATLAB's files. Sizes are checked before anything is allocated, and nothing is unpickled."""

import io
import math
import struct
import zipfile
import zlib
from typing import IO, Any

import numpy as np
from scipy import io as scipy_io
from scipy import sparse

from triga_lab.datasets.content import Content
from triga_lab.datasets.foreign import SPREADSHEET

_MATRICES, _TARGETS = ("a", "x", "data", "features"), ("b", "y", "labels", "target")
_PICKLED = "it holds pickled objects, which are never loaded. For a sparse matrix, use save_npz."
_CONTAINER = "a struct, a cell array or an object, such as a table"
_OBJECT = 17  # a MAT-file's class of the objects that SciPy cannot read
_COMPRESSED = 15  # a MAT-file's code for a zlib stream


def read_npy(content: Content) -> Any:
    with content.open() as file:
        if _claim(content, file) is None:
            raise content.error(_PICKLED)
    with content.open() as file:
        return np.lib.format.read_array(file, allow_pickle=False)


def _claim(content: Content, file: IO[bytes]) -> int | None:
    """Read an array's header, and return the size that it claims. None if it holds pickled objects."""
    npy = np.lib.format
    reader = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = reader(file)
    size = math.prod(shape) * max(dtype.itemsize, 12)
    content.allow(size, f"an array of shape {shape} needs")
    return None if dtype.hasobject else size


def read_npz(content: Content, target: Any) -> tuple[Any, Any]:
    data = content.read()
    if b"PK\x05\x06" not in data[-(2**17) :]:
        raise content.error("the file is truncated: the ZIP archive has no end")
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = archive.namelist()
        if not all(name.endswith(".npy") for name in names):
            sheet = "mimetype" in names or any(name.startswith("xl/") for name in names)
            raise content.error(
                f"unsupported format: {SPREADSHEET if sheet else 'a ZIP archive. Unpack it.'}"
            )
        content.allow(sum(member.file_size for member in archive.infolist()), "the archive claims")
        claims = {name.removesuffix(".npy"): _claim(content, archive.open(name)) for name in names}
        content.allow(sum(filter(None, claims.values())), "its arrays need")
    pickled = [name for name, size in claims.items() if size is None]
    needed = (*_MATRICES, *(_TARGETS if target is None else ()), str(target).lower())
    all_pickled = 0 < len(pickled) == len(claims)
    if all_pickled or any(name.lower() in needed for name in pickled):
        raise content.error(f"{', '.join(pickled):.200}: {_PICKLED}")
    content.decisions += [f"skipped the pickled variable {name!r:.60}" for name in pickled]
    with np.load(io.BytesIO(data), allow_pickle=False) as file:
        variables = {name: file[name] for name in claims if name not in pickled}
    is_sparse = {"shape", "data"} <= set(variables) and ("format" in variables or "indptr" in variables)
    if not is_sparse:
        return _choose(content, variables, target)
    rows, columns = map(int, variables["shape"])
    content.allow_matrix(rows, columns, variables["data"].size)
    labels = _named(content, variables, target, _TARGETS)
    if "format" in variables:
        return sparse.load_npz(io.BytesIO(data)), labels
    if rows == columns:
        raise content.error(
            "it is ambiguous whether these are the parts of CSR or of CSC: save with save_npz"
        )
    kind = sparse.csr_array if len(variables["indptr"]) == rows + 1 else sparse.csc_array
    parts = variables["data"], variables["indices"], variables["indptr"]
    return kind(parts, shape=(rows, columns)), labels


def read_mat(content: Content, target: Any) -> tuple[Any, Any]:
    data = content.read()
    if data.startswith(b"MATLAB"):
        _check_elements(content, data)
    for name, shape, kind in scipy_io.whosmat(io.BytesIO(data)):
        if kind not in ("sparse", "logical"):
            content.allow(8 * math.prod(map(int, shape)), f"{name}, of shape {shape}, needs")
    variables = {name: v for name, v in scipy_io.loadmat(io.BytesIO(data)).items() if name[:2] != "__"}
    if "A" in (fields := _fields(variables.get("Problem"))):
        # SuiteSparse's. Its b is left out, as with its archives, so that each form is the same problem.
        content.title = str(np.ravel(fields["name"])[0]) if np.size(fields.get("name", ())) else None
        matrix, labels = fields["A"], _named(content, fields, target, ())
    else:
        matrix, labels = _choose(content, _unpacked(content, variables), target)
    if matrix.dtype.kind in "OV":
        raise content.error(f"the matrix is {_CONTAINER}. Save its numbers as a variable called A.")
    return matrix, None if labels is None else _labels(content, labels)


def _fields(value: Any) -> dict[str, Any]:
    """Of a single struct. Anything else has none."""
    single = type(value) is np.ndarray and value.size == 1
    return {name: value[name].item() for name in value.dtype.names or ()} if single else {}


def _unpacked(content: Content, variables: dict[str, Any]) -> dict[str, Any]:
    """The variables. If none is a matrix, the fields of the structs stand in for them."""
    structs = {name: fields for name, value in variables.items() if (fields := _fields(value))}
    others = {name: value for name, value in variables.items() if name not in structs}
    has_matrix = any(
        value.dtype.kind in "biufc" and (name.lower() in _MATRICES or min(value.shape) > 1)
        for name, value in others.items()
    )
    if has_matrix or not structs:
        return variables
    for name, fields in structs.items():
        if twice := ", ".join(sorted(others.keys() & fields.keys())):
            cause = f"it is ambiguous which {twice:.200} is meant: the struct {name!r:.60} has another"
            raise content.error(f"{cause}. In MATLAB, save one struct's fields with '-struct'.")
        others |= fields
        content.decisions.append(f"read the fields of the struct {name!r:.60}")
    return _unpacked(content, others)


def _labels(content: Content, labels: Any) -> Any:
    """MATLAB keeps names in a cell array, or as the rows of a char array, which it pads with blanks."""
    if labels.dtype.kind == "U":
        return np.char.rstrip(labels, " ")
    if labels.dtype.kind == "V":
        raise content.error(f"the target is {_CONTAINER}. Save it as numbers, or convert it with cellstr.")
    if labels.dtype.kind != "O":
        return labels
    cells = labels.ravel()
    for place, cell in enumerate(cells, 1):
        single = isinstance(cell, np.ndarray) and cell.size == 1 and cell.dtype.kind in "Ubiuf"
        if not single or (cell.dtype.kind == "U") != (cells[0].dtype.kind == "U"):
            cause = "the target is a cell array, so its cells must each hold one name, or each one number"
            raise content.error(f"{cause}; cell {place} does not")
    content.allow(len(cells) * max((cell.itemsize for cell in cells), default=0), "the labels need")
    return np.array([cell.item() for cell in cells]).reshape(labels.shape)


def _check_elements(content: Content, data: bytes) -> None:
    """Add up the sizes that the variables claim, which for a compressed one is its first word inside.

    Objects are refused here, because SciPy cannot even list a file that has one.
    """
    tag, position, total = struct.Struct("<II" if data[126:128] == b"IM" else ">II"), 128, 0
    while position + tag.size <= len(data):
        kind, size = tag.unpack_from(data, position)
        start, position = position + tag.size, position + tag.size + size
        head = data[start - tag.size : start + 2 * tag.size]  # its tag, the tag of its flags, and those
        if kind == _COMPRESSED and position <= len(data):
            head = zlib.decompressobj().decompress(data[start : start + 4096], 3 * tag.size)
            _, size = tag.unpack_from(head)
        if len(head) == 3 * tag.size and tag.unpack_from(head, 2 * tag.size)[0] % 256 == _OBJECT:
            raise content.error(
                "it holds a MATLAB object, such as a table, a string or a categorical array. "
                "Convert it with table2array or cellstr, and save the file without it."
            )
        total += size
        content.allow(total, "its variables claim at least")
    if position > len(data):
        raise content.error("the file is truncated")


def _named(content: Content, variables: dict[str, Any], name: Any, usual: tuple[str, ...]) -> Any:
    """The variable that was asked for, or the only one with a usual name, or None."""
    if isinstance(name, str):
        if name not in variables:
            raise content.error(f"no variable is called {name!r}. It holds {', '.join(variables):.200}.")
        return variables[name]
    found = [] if name is False else [key for key in variables if key.lower() in usual]
    if len(found) > 1:
        raise content.error(f"it is ambiguous whether {' or '.join(found)} is the target: give target=NAME")
    return variables[found[0]] if found else None


def _choose(content: Content, variables: dict[str, Any], target: Any) -> tuple[Any, Any]:
    labels = _named(content, variables, target, _TARGETS)
    if len(variables) == 1 and not isinstance(target, str):
        return next(iter(variables.values())), None
    others = {name: value for name, value in variables.items() if value is not labels}
    usual = [name for wanted in _MATRICES for name in others if name.lower() == wanted]
    shaped = [name for name, value in others.items() if value.ndim == 2 and min(value.shape) > 1]
    both = [name for name in usual if name in shaped]
    matrices = ["A"] if "A" in others else (both or shaped or usual)
    held = ", ".join(variables) or "nothing"
    if len(matrices) != 1:
        raise content.error(f"it is ambiguous which variable is the matrix: call it A. It holds {held:.200}.")
    matrix = others.pop(matrices[0])
    if labels is None and target is None:
        rows = matrix.shape[:1]
        if any(value.shape in (rows, (*rows, 1), (1, *rows)) for value in others.values()):
            cause = f"it is ambiguous which variable is the target. It holds {held:.200}."
            raise content.error(f"{cause} Give target=NAME, or false for none.")
    if unused := [name for name, value in others.items() if value is not labels]:
        content.decisions.append(f"the matrix is {matrices[0]!r:.60}; skipped {', '.join(unused):.200}")
    return matrix, labels
