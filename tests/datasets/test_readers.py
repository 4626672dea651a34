import bz2
import gzip
import io
import lzma
import pickle
import struct
import tarfile
import zlib

import numpy as np
import pandas as pd
import pytest
from scipy import io as scipy_io
from scipy import sparse

from tests.support import archive, python
from triga_lab.datasets import DataError, load

A = np.array([[1.5, 0, -2], [0, 0.25, 0], [0.1, 0, 3], [0, 7, 0]])
Y = np.array([1.0, -1, 0.5, 2])
MTX = "%%MatrixMarket matrix coordinate real general\n"
TEXTS = {
    "a.mtx": MTX + "% é\n4 3 6\n1 1 1.5\n1 3 -2\n2 2 .25\n3 1 1e-1\n3 3 +3\n4 2 7\n",
    "a.libsvm": "# é\n1 qid:1 1:1.5 3:-2\n-1 qid:1 2:0.25 # note\n0.5 qid:2 1:0.1 3:3\n+2 qid:2 2:7\n",
    "a.csv": "u,y,v,é\n1.5,1,0,-2\n0,-1,0.25,0\n0.1,0.5,0,3\n0,2,7,0\n",
}
TEXTS["a.tsv"] = TEXTS["a.csv"].replace(",", "\t")
SAVED = {
    "plain": str.encode,
    "crlf": lambda t: t.replace("\n", "\r\n").encode(),
    "cr": lambda t: t.replace("\n", "\r").encode(),
    "bom": lambda t: t.encode("utf-8-sig"),
    "utf-16": lambda t: t.encode("utf-16"),
    "utf-16 unmarked": lambda t: t.encode("utf-16-be"),
    "cp1252": lambda t: t.encode("cp1252"),
    "blank lines": lambda t: ("\n" + t.replace("\n", "\n \n")).encode(),
    "no final newline": lambda t: t.rstrip().encode(),
    "gzip": lambda t: gzip.compress(t.encode()),
    "bz2": lambda t: bz2.compress(t.encode()),
    "xz": lambda t: lzma.compress(t.encode()),
}


@pytest.fixture
def read(tmp_path):
    def read(name, content, **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        matrix, labels = load(tmp_path / name, **options)
        return matrix.toarray(), labels

    return read


def written(save, *arguments, **options):
    file = io.BytesIO()
    save(file, *arguments, **options)
    return file.getvalue()


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("name", TEXTS)
def test_text_as_people_save_it(read, name, saved):
    found = read(name.upper(), SAVED[saved](TEXTS[name]), target="y" if name.endswith("sv") else None)
    np.testing.assert_equal(found, (A, None if name == "a.mtx" else Y))


@pytest.mark.parametrize(
    "text",
    [
        TEXTS["a.csv"].replace(",", ";").replace(".", ","),
        TEXTS["a.tsv"].replace(".", ","),
        "Run 3, 2024\n\n" + TEXTS["a.csv"],
        "Results,,,\n,,,\n" + TEXTS["a.csv"] + ",,,\n",
        "sep=;\n" + TEXTS["a.csv"].replace(",", ";").replace("\n", ";\n"),
        "# " + TEXTS["a.csv"].replace(",", "  "),
        pd.DataFrame(A).assign(y=Y).to_csv(),
        pd.DataFrame(A).assign(y=Y).to_csv(quoting=1, index=False),
    ],
)
def test_tables_as_spreadsheets_and_scripts_write_them(read, text):
    np.testing.assert_equal(read("a.csv", text, target="y"), (A, Y))


def test_tables_without_a_target_and_with_named_classes(read):
    np.testing.assert_equal(read("a.txt", written(np.savetxt, A)), (A, None))
    np.testing.assert_equal(read("b.txt", written(np.savetxt, Y)), (Y[:, None], None))
    np.testing.assert_equal(read("a.csv", "u,v\n1,2\n", target=False), ([[1, 2]], None))
    assert read("a.csv", "u,y\n1,cat\n2,dog\n", target="y")[1].tolist() == ["cat", "dog"]


@pytest.mark.parametrize("form", [np.array, sparse.coo_array])
@pytest.mark.parametrize("field", ["real", "integer"])
@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric"])
def test_every_matrix_market_form(read, form, field, symmetry):
    M = np.random.default_rng(0).integers(-3, 4, (5, 5))
    M = {"general": M[:4], "symmetric": M + M.T, "skew-symmetric": M - M.T}[symmetry]
    np.testing.assert_array_equal(
        read("m.mtx", written(scipy_io.mmwrite, form(M), field=field, symmetry=symmetry))[0], M
    )


def test_pattern_and_all_zero_matrices(read):
    pattern = "%%MatrixMarket matrix coordinate pattern symmetric\n2 2 2\n1 1\n2 1\n"
    assert read("m.mtx", pattern)[0].tolist() == [[1, 1], [1, 0]]
    assert read("m.mtx", MTX + "1 2 0\n")[0].tolist() == [[0, 0]]


def test_libsvm_index_base_and_feature_count(read):
    assert read("s", "1 0:5 1:6\n")[0].tolist() == read("s", "1 1:5 2:6\n")[0].tolist() == [[5, 6]]
    assert read("s", "1 1:5\n", zero_based=True, n_features=3)[0].tolist() == [[0, 5, 0]]


CSC = sparse.csc_array(A)
BINARY = {
    "a.npy": (written(np.save, A), None),
    "sparse.npz": (written(sparse.save_npz, CSC), None),
    "a.npz": (written(np.savez_compressed, X=A, y=Y), Y),
    "a.mat": (written(scipy_io.savemat, {"A": CSC, "b": Y[:, None]}, do_compression=True), Y),
    "v4.mat": (written(scipy_io.savemat, {"A": A, "b": Y}, format="4"), Y),
    "collection.mat": (written(scipy_io.savemat, {"Problem": {"A": CSC, "name": "G/N", "b": Y}}), None),
    "N.tar": (gzip.decompress(archive({"N/N_b.mtx": MTX + "1 1 0\n", "N/N.mtx": TEXTS["a.mtx"]})), None),
}


@pytest.mark.parametrize("compress", [bytes, gzip.compress, bz2.compress, lzma.compress])
@pytest.mark.parametrize("name", BINARY)
def test_binary_formats(read, name, compress):
    np.testing.assert_equal(read(name, compress(BINARY[name][0])), (A, BINARY[name][1]))


@pytest.mark.parametrize("name", [*BINARY, "a.mtx.gz"])
def test_a_truncated_file_is_named(read, name):
    whole = BINARY[name][0].rstrip(b"\0") if name in BINARY else gzip.compress(TEXTS["a.mtx"].encode())
    with pytest.raises(DataError, match=f"{name}.*truncated"):
        read(name, whole[:-20])


BAD_INDEX = {"format": "csr", "shape": [1, 2], "data": [1.0], "indices": [9], "indptr": [0, 1]}


@pytest.mark.parametrize(
    ("name", "content", "options", "cause"),
    [
        ("m.mtx", MTX + "2 2 2\n1 1 1\n\n2 2 nan\n", {}, "line 5: NaN"),
        ("m.mtx", MTX + "2 2 2\n1 1 1\n\n2 2 1e999\n", {}, "line 5: .*infinity"),
        ("m.mtx", MTX + "2 2 2\n1 1 1,5\n2 2 1\n", {}, "line 3: expected"),
        ("m.mtx", MTX + "2 2 2\n1 1 1\n\n3 2 1\n", {}, "line 5: .*out of range"),
        ("m.mtx", MTX + "2 2 1\n0 1 1\n", {}, "line 3: .*out of range"),
        ("m.mtx", MTX + "2 2 2\n1 1 1\n", {}, "truncated"),
        ("m.mtx", MTX + "0 0 0\n", {}, "empty"),
        ("m.mtx", MTX.replace("real", "complex") + "1 1 1\n1 1 1 1\n", {}, "complex"),
        ("m.mtx", MTX.replace("real", "integer") + "1 1 1\n1 1 1.5\n", {}, "line 3"),
        ("m.mtx", MTX.replace("general", "symmetric") + "2 2 2\n1 2 1\n2 1 1\n", {}, "both"),
        ("m.mtx", "2 2 1\n1 1 1\n", {}, "MatrixMarket line is missing"),
        ("m.mtx", "<!DOCTYPE html><html>404</html>", {}, "HTML"),
        ("m.mtx", "", {}, "empty"),
        ("s", "1 1:1\n-1 2:inf\n", {}, "line 2: NaN or infinity"),
        ("s", "1 1:1\n-1 2:", {}, "line 2: .*truncated"),
        ("s", "1 1:1\n\n-1 2:1 1:1\n", {}, "line 3: .*increase"),
        ("s", "1 1:1\n-1 5:1\n", {"n_features": 4}, "line 2: .*out of range"),
        ("s", "1 0:1\n", {"zero_based": False}, "line 1: .*out of range"),
        ("s", "1 99999999999:1\n", {}, "line 1: .*out of range"),
        ("t.csv", "a,y\n1,2\n", {}, "which column is the target.*a, y"),
        ("t.csv", "a,y\n1,2\n", {"target": "z"}, "no column is called 'z'"),
        ("t.csv", "y,y\n1,2\n", {"target": "y"}, "more than one"),
        ("t.csv", "a,y\n1,2\n,3\n", {"target": "y"}, "line 3: column 'a' has a missing"),
        ("t.csv", "a,y\n1,2\n1+2j,3\n", {"target": "y"}, "line 3: .*complex"),
        ("t.csv", "a,y\n1,2\n3,4\n5\n", {"target": "y"}, "line 4: expected 2 fields"),
        ("t.csv", "2020,a,y\n1,2\n3,4\n5,7\n", {"target": "y"}, "line 2: expected 3 fields"),
        ("t.csv", "a;y\n1,5;2\n1.234;3\n", {"target": "y"}, "ambiguous"),
        ("t.tsv", "a\ty\n1,234\t2\n", {"target": "y"}, "ambiguous"),
        ("t.csv", "1,oops,3\n4,5,6\n", {}, "line 1: column 1 "),
        ("t.csv", "0,1\n0.5,2\n", {}, "header or data"),
        ("a.npy", written(np.save, A * 1j), {}, "complex"),
        ("a.npy", written(np.save, np.array([{}])), {}, "pickled"),
        ("a.npz", written(np.savez, A=A, b=Y[1:]), {}, "length 4"),
        ("a.npz", written(np.savez, P=A, Q=A), {}, "ambiguous"),
        ("a.npz", written(np.savez, A=A, rhs=Y), {}, "which variable is the target"),
        ("a.npz", written(np.savez, **BAD_INDEX), {}, "out of range"),
        ("a.pkl", pickle.dumps(A), {}, "unsupported format"),
        ("a.mat", b"MATLAB 7.3".ljust(124) + b"\0\2IM", {}, "-v7"),
        ("a.tar.gz", archive({"a.mtx": MTX, "b.mtx": MTX}), {}, "a.mtx, b.mtx"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_bad_files_name_the_cause(read, name, content, options, cause):
    with pytest.raises(DataError, match=f"{name}.*{cause}"):
        read(name, content, **options)


def test_an_archive_writes_nothing(read, tmp_path):
    np.testing.assert_array_equal(
        read("a.tar.gz", archive({str(tmp_path / "out.mtx"): TEXTS["a.mtx"]}))[0], A
    )
    assert [path.name for path in tmp_path.iterdir()] == ["a.tar.gz"]


def test_the_limit_is_adjustable(read):
    np.testing.assert_array_equal(read("a.mtx", TEXTS["a.mtx"], max_bytes=1000)[0], A)
    with pytest.raises(DataError, match="limit of 100"):
        read("a.mtx", TEXTS["a.mtx"], max_bytes=100)


def test_huge_claims_are_refused_without_allocating(tmp_path):
    member = tarfile.TarInfo("a/a.mtx")
    member.size = 8 * 10**9
    stream = zlib.compress(struct.pack("<II", 14, 4 * 10**9))
    files = {
        "rows.mtx": (MTX + "2000000000 2000000000 1\n1 1 1\n").encode(),
        "entries.mtx": (MTX + "9 9 9000000000000\n").encode(),
        "wide": b"1 2000000000:1\n",
        "a.npy": written(
            np.lib.format.write_array_header_1_0,
            {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)},
        ),
        "a.npz": written(np.savez, **{**BAD_INDEX, "shape": [1, 2 * 10**9]}),
        "a.tar.gz": gzip.compress(member.tobuf()),
        "a.mat": b"MATLAB 5".ljust(124) + b"\0\1IM" + struct.pack("<II", 15, len(stream)) + stream,
        "bomb.gz": gzip.compress(b"1 1:1\n" * 10**7) * 10,
    }
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    program = """
import pathlib, tracemalloc, sklearn.datasets
from triga_lab.datasets import DataError, load
tracemalloc.start()
for path in pathlib.Path().iterdir():
    try:
        load(path, max_bytes=5e8)
    except DataError as error:
        print(error)
assert tracemalloc.get_traced_memory()[1] < 2e8
"""
    run = python("-c", program, cwd=tmp_path)
    assert (run.returncode, run.stdout.count("over the limit")) == (0, len(files)), run.stdout + run.stderr
