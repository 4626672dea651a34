"""What a file declares is not guessed: ARFF's types, Fortran's formats and MATLAB's containers."""

import io
import struct

import numpy as np
import pytest
from scipy import io as scipy_io
from scipy import sparse

from triga_lab.datasets import DataError, DataWarning, load

pytestmark = pytest.mark.filterwarnings("error::triga_lab.datasets.DataWarning")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        if isinstance(content, dict):
            scipy_io.savemat(tmp_path / "file", content, appendmat=False)
        else:
            (tmp_path / "file").write_text(content, encoding="utf-8")
        matrix, labels = load(tmp_path / "file", **options)
        return matrix.toarray().tolist(), None if labels is None else labels.tolist()

    return read


def arff(kind, cells):
    head = f"@relation r\n@attribute z {kind}\n@attribute x real\n@attribute y real\n@data\n"
    return head + "".join(f"{cell},{2.5 * i},{i}\n" for i, cell in enumerate(cells))


TEXT_COLUMNS = [
    ("{1.1,1.10}", ["1.1", "1.10"], None),
    ("{NA,EU}", ["NA", "EU"], None),
    ("{0,1-3}", ["0", "1-3"], None),
    ("{5%,10%}", ["5%", "10%"], None),
    ("{#,'% b'}", ["#", "'% b'"], ["#", "% b"]),
    ("{'?',a}", ["'?'", "a"], ["?", "a"]),
    ("{a,'a '}", ["a", "'a '"], ["a", "a "]),
    ("{'',a,}", ["''", "a"], ["", "a"]),
    ("string", ["'02139'", "7"], ["02139", "7"]),
    ("STRING", [r"'a\tb\u00e9'", r'"\"\\"'], ["a\tbé", '"\\']),
    ("date yyyyMMdd", ["20191231", "20200101"], None),
    ("relational\n@attribute u real\n@end z", [r"'1\n2'", "'3'"], ["1\n2", "3"]),
]


@pytest.mark.parametrize(("kind", "cells", "labels"), TEXT_COLUMNS)
def test_a_column_that_is_declared_as_text_is_a_target_but_no_feature(read, kind, cells, labels):
    assert read(arff(kind, cells), target="z") == ([[0, 0], [2.5, 1]], labels or cells)
    with pytest.warns(DataWarning, match="'z' is declared as .* left out"):
        assert read(arff(kind, cells), target="y") == ([[0], [2.5]], [0, 1])
    assert read(arff(kind, cells), target="y", drop="z") == ([[0], [2.5]], [0, 1])
    with pytest.raises(DataError, match="'z' is declared as"):
        read(arff(kind, cells), target="y", drop=[])


def test_nominal_values_that_are_distinct_numbers_stay_numbers(read):
    assert read(arff("{-1,1}", ["1.0", "-1"]), target="z")[1] == [1, -1]
    assert read(arff("{true,false}", ["true", "false"]), target="y")[0] == [[1, 0], [0, 2.5]]
    with pytest.warns(DataWarning, match="nominal values of 'z'"):
        assert read(arff("{1,2,5}", ["5", "1"]), target="y")[0] == [[5, 0], [1, 2.5]]


def test_an_arff_point_marks_decimals(read):
    assert read(arff("real [0, 999]", ["1.250", "980"]), target="y", drop="x")[0] == [[1.25], [980]]


@pytest.mark.parametrize(
    ("kind", "cells", "target", "cause"),
    [
        ("real", ["low", "high"], "y", "line 6: column 'z' holds 'low'"),
        ("real", ["low", "high"], "z", "line 6: column 'z' holds 'low'"),
        ("{0,1}", ["0", "7"], "y", "line 7: '7' is no declared value of column 'z'"),
        ("{'?',a}", ["a", "?"], "z", "line 7: column 'z' has a missing value"),
        ("{0,1}", ["0", "?"], "z", "line 7: column 'z' has a missing value"),
        ("float", ["0", "1"], "y", "line 2: expected numeric"),
    ],
)
def test_an_arff_cell_must_be_of_its_type(read, kind, cells, target, cause):
    with pytest.raises(DataError, match=cause):
        read(arff(kind, cells), target=target)


SOIL = "@relation r\n@attribute 'it\\'s' real\n@attribute v real\n@attribute y {'a, }',b}\n@data\n"


@pytest.mark.parametrize(
    "text",
    [
        SOIL + "{0 1,2 'a, }'}\n{1 4, 2 b}, {1}\n",
        SOIL + "1 0,'a, }'\n0,4\tb% a note\n",
        "% a long description\n" * 20_000 + SOIL + "{0 1}\n0,4,b\n",
    ],
    ids=["sparse", "mixed separators", "description"],
)
def test_arff_grammar(read, text):
    assert read(text, target="y") == ([[1, 0], [0, 4]], ["a, }", "b"])
    assert read(text, target="y", drop="it's")[0] == [[0], [4]]


@pytest.mark.parametrize("row", ["1,0,b,{3}", "1 0 b {0.5}", "{0 1,2 b},{3}"])
def test_row_weights_are_named(read, row):
    with pytest.warns(DataWarning, match="weights"):
        assert read(f"{SOIL}{row}\n", target="y") == ([[1, 0]], ["b"])


VALUES, MATRIX = [1.5, -2.25, 3.125, -40.0], [[1.5, 0, 0], [0, 3.125, 0], [-2.25, 0, -40]]


def boeing(form, body):
    return f"title\n 3 1 1 1 0\nRUA 3 3 4 0\n(4I1)  (2(1X,I1),2I2)  {form}\n1345\n 1 3 2 3\n{body}"


def written(line):
    return line.format(*VALUES)


@pytest.mark.parametrize(
    ("form", "body"),
    [
        ("(3(1P,E24.16))", written("{:24.16E}{:24.16E}{:24.16E}\n{:24.16E}")),
        ("(4(1X,E10.3))", written(" {:10.3E}" * 4)),
        ("(1X,4ES10.3E2)", written(" " + "{:10.3E}" * 4)),
        ("(T3,2F6.3/2(TR1,F5.1,:))", "   1.500-2.250\n 3.125 -40.0"),
        ("(F4.1,(1X,F6.3))", " 1.5 -2.250\n  3.125\n -40.00"),  # later lines start at the last group
        ("(4F6.3)", "  1500 -2250  3125-40000"),
        ("(4F6.3)", "1.5 -2.25 3.125 -40"),  # the widths are ignored, so no point is implied
        ("(1P2F6.2)", " 15.00-22.50\n 31.25-400.0"),
        ("(1p,2d9.3)", "0.150D 01-.225+001  CARD 1\n3.125d+00-4.00Q+01  CARD 2"),
    ],
)
@pytest.mark.parametrize("end", ["\n", ""])
def test_fortran_formats(read, form, body, end):
    assert read(boeing(form, body + end))[0] == MATRIX


def scipy_file(count):
    file = io.StringIO()
    scipy_io.hb_write(file, sparse.csc_matrix(np.diag(np.arange(1, count + 1) / 2**12)))
    return file.getvalue()


@pytest.mark.parametrize(
    "whole",
    [
        boeing("(3E12.4)", written("{:12.4E}{:12.4E}{:12.4E}\n{:12.4E}")),
        boeing("(4E10.3)", written("{:10.3E}" * 4)),
        boeing("(4F8.3)", written("{:8.3f}" * 4)),
        *(scipy_file(count).rstrip() for count in (2, 4, 6)),
    ],
    ids=range(6),
)
def test_a_file_that_is_cut_anywhere_in_its_numbers_is_refused(read, whole):
    assert read(whole) == read(whole + "\n")
    for length in range(whole.rindex(")") + 1, len(whole)):
        with pytest.raises(DataError, match="truncated"):
            read(whole[:length])
    with pytest.warns(DataWarning, match="truncated"):
        read(whole[:-1] + "\n")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (boeing("(4A8)", "1 2 3 4\n"), "line 4: the Fortran format"),
        (boeing("(9999(9999(E8.1)))", "1 2 3 4\n"), "line 4: .*too large"),
        (boeing("(4F4.1)", " 1.5**** 2.5 3.5\n"), "line 7: expected 4 values"),
        (boeing("(4F4.1)", " 1.5 NaN 2.5 3.5\n"), "line 7: NaN"),
        ("title\nrhsrd CASE_1   r  2  1  2\n(3E10.1)\n  1.5  2.0\n", "Rutherford-Boeing file, rhs"),
        ("title\nordl           i  3  1  3\n(16I5)\n  1  3  2\n", "Rutherford-Boeing file, ord"),
    ],
    ids=range(6),
)
def test_a_boeing_file_that_is_not_read_names_the_cause(read, text, cause):
    with pytest.raises(DataError, match=cause):
        read(text)


def test_an_implied_point_in_an_exponent_format_is_named(read):
    with pytest.warns(DataWarning, match="moves the point"):
        assert read(boeing("(4E6.3)", "  1500 -2250  3125-40000\n"))[0] == MATRIX
    with pytest.warns(DataWarning, match="moves the point"):
        assert read(boeing("(4E6.3)", "  15E2-2.2503.1250-40.00\n"))[0] == MATRIX


def cell(*values):
    return np.array(values, dtype=object)


X, NAMES = [[1.0, 2], [3, 5], [4, 1]], ["ill", "well", "ill"]


@pytest.mark.parametrize(
    ("variables", "labels"),
    [
        ({"X": X, "y": cell(*NAMES)}, NAMES),
        ({"X": X, "y": cell(*NAMES)[:, None]}, NAMES),
        ({"X": X, "y": NAMES}, NAMES),
        ({"X": X, "y": cell(1, 2.5, 3)}, [1, 2.5, 3]),
        ({"trial": {"A": X, "b": [1, 2, 3]}}, [1, 2, 3]),
        ({"data": {"train": {"X": sparse.csc_array(X)}}, "y": cell(*NAMES)}, NAMES),
        ({"A": X, "old": {"A": np.eye(3), "b": [1, 2, 3]}}, None),
    ],
)
def test_matlab_cells_and_structs(read, variables, labels):
    assert read(variables) == (X, labels)


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"X": X, "y": cell("ill", 2, "ill")}, "cell 2"),
        ({"X": X, "y": cell("ill", "ill", "")}, "cell 3"),
        ({"X": X, "y": {"a": 1}}, "target is a struct"),
        ({"X": cell(*X)}, "matrix is .* cell array"),
        ({"train": {"X": X}, "test": {"X": X}}, "ambiguous.*struct"),
    ],
)
def test_a_matlab_container_that_is_not_read_is_named(read, variables, cause):
    with pytest.raises(DataError, match=cause):
        read(variables)


def test_a_matlab_object_is_named(tmp_path):
    def element(kind, content):
        return struct.pack("=II", kind, len(content)) + content + bytes(-len(content) % 8)

    parts = [element(1, word) for word in (b"y", b"MCOS", b"categorical")]
    scipy_io.savemat(path := tmp_path / "a.mat", {"X": X})
    path.write_bytes(path.read_bytes() + element(14, element(6, struct.pack("=II", 17, 0)) + b"".join(parts)))
    with pytest.raises(DataError, match="MATLAB object"):
        load(path)
