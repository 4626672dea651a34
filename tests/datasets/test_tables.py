"""No row, column or digit is dropped or changed in silence."""

import gzip
import io
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import io as scipy_io
from scipy import sparse

from tests.support import python
from triga_lab.datasets import DataError, DataWarning, load

pytestmark = pytest.mark.filterwarnings("error::triga_lab.datasets.DataWarning")
X, Y = [[0.5, 2], [1.5, 3], [2.5, 7]], [1, 0, 1]


@pytest.fixture
def read(tmp_path):
    def read(content, name="t.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        matrix, labels = load(tmp_path / name, **options)
        return matrix.toarray().tolist(), None if labels is None else labels.tolist()

    return read


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("0.5,2,1\n1.5,3,0\n2.5,7,1\n", {"target": -1}),
        ("1,0.5,2\n0,1.5,3\n1,2.5,7\n", {"target": 0}),
        ("1,0.5,2\n0,1.5,3\n1,2.5,7\n", {"target": 0, "header": False}),
        ("Table 1: doses given\nu v y\n0.5 2 1\n1.5 3 0\n2.5 7 1\n", {"target": "y"}),
        ("7,8,9\n0.5,2,1\n1.5,3,0\n2.5,7,1\n", {"target": 2, "header": True}),
        ("u,0,v\n0.5,1,2\n1.5,0,3\n2.5,1,7\n", {"target": 0}),  # a name wins over a position
        ("made,by,me\nu,v,y\n0.5,2,1\n1.5,3,0\n2.5,7,1\n", {"target": "y", "header": 1}),
        ("id,u,note,v,y\na,0.5,x,2,1\nb,1.5,x,3,0\nc,2.5,x,7,1\n", {"target": "y", "drop": ["id", 2]}),
        ('"u" "v" "y"\n"1" 0.5 2 1\n"2" 1.5 3 0\n"3" 2.5 7 1\n', {"target": "y"}),
        ("u,v,Y\n0.5,2,True\n1.5,3,False\n2.5,7,True\n# 3 rows\n", {"target": "y"}),
        (
            "а;б;исход\n0,5;2;1\n1,5;3;0\n2,5;7;1\n".encode("cp1251"),
            {"target": "исход", "encoding": "cp1251"},
        ),
        ("u v y\n0,500 2 1\n1,500 3 0\n2,500 7 1\n", {"target": "y", "decimal": ","}),
        (
            "@relation r\n@attribute u real\n@attribute 'v w' real\n@attribute y {0,1}\n"
            "@data\n0.5,2,1\n{0 1.5, 1 3}\n2.5,7,1\n",
            {"target": "y"},
        ),
    ],
)
def test_each_guess_and_its_override(read, content, options):
    assert read(content, **options) == (X, Y)


def test_a_table_of_dummies_keeps_every_row(read):
    rng = np.random.default_rng(0)
    frame = pd.get_dummies(
        pd.DataFrame({"kind": rng.choice(list("abc"), 300), "age": rng.integers(20, 60, 300)})
    )
    assert read(frame.to_csv(index=False), target=False)[0] == frame.to_numpy(float).tolist()


def test_every_digit_survives(read):
    values = np.random.default_rng(0).standard_normal((9000, 4)) * [1, 1e-200, 1e200, 1e-5]
    assert (
        read(pd.DataFrame(values, columns=list("abcd")).to_csv(index=False), target=False)[0]
        == values.tolist()
    )


@pytest.mark.parametrize(
    ("content", "options", "names", "settled"),
    [
        ("id,u,y\n1,0.5,1\n2,1.5,0\n3,2.5,1\n", {"target": "y"}, "drop=", {"drop": ["id"]}),
        ("sex,u,y\nf,0.5,1\nm,1.5,0\n", {"target": "y"}, "holds text.*drop=", {"drop": ["sex"]}),
        ("u;y\n1.250;1\n980;0\n", {"target": "y"}, "decimal=", {"decimal": ","}),
        ("0,1,2\n4,5,6\n7,5,9\n", {}, "header=", {"header": False}),
        ("u,y\n9007199254740993,1\n2,0\n", {"target": "y"}, "drop=", None),
    ],
)
def test_a_doubtful_reading_names_its_option(read, content, options, names, settled):
    with pytest.warns(DataWarning, match=names):
        read(content, **options)
    if settled:
        read(content, **options | settled)


def test_grouped_thousands(read):
    assert read("u;y\n1.250;1\n980,5;0\n", target="y", decimal=",")[0] == [[1250], [980.5]]


@pytest.mark.parametrize(
    ("separator", "cells"),
    [
        (",", ['"1,250"', '"2,400.75"']),
        (";", ["1.250", "2.400,75"]),
        (";", ["1\u00a0250", "2\u202f400,75"]),
        ("\t", ["1 250", "2 400.75"]),
        (";", ["1'250", "2’400.75"]),
    ],
)
def test_a_late_cell_shows_how_thousands_are_grouped(read, separator, cells):
    lines = [("u", "y"), *[(cells[0], "1")] * 9000, (cells[1], "0")]
    assert read("\n".join(map(separator.join, lines)), target="y")[0] == [[1250]] * 9000 + [[2400.75]]


@pytest.mark.parametrize("content", ["u;v\n2.400,75;1\n0.5;2\n", "1 200,5\n2 300,5\n"])
def test_marks_that_disagree_are_refused(read, content):
    with pytest.raises(DataError, match=r"line [13]: column"):
        read(content, target=False)


@pytest.mark.parametrize("target", ["y", -1])
def test_a_title_that_is_a_number(read, target):
    with pytest.warns(DataWarning, match="line 1: it was skipped as a title"):
        assert read("17,,\nu,v,y\n0.5,2,1\n1.5,3,0\n2.5,7,1\n", target=target) == (X, Y)
    for above in ("", "u,v,y\n"):
        with pytest.raises(DataError, match="missing value"):
            read(above + "17,,\n0.5,2,1\n1.5,3,0\n", target=-1)


def test_the_decisions_are_shown_once(read, capsys):
    for _ in range(2):
        read("Trial 3\nid,u,v,y\n1,0.5,2,1\n2,1.5,3,0\n3,2.5,7,1\n", target="y", drop="id")
    (line,) = capsys.readouterr().err.splitlines()
    assert all(
        part in line
        for part in ("3 rows, 2 columns", "target is column 'y'", "Trial 3", "left out column 'id'")
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"target": 5}, "out of range"),
        ({"target": 0, "drop": [0]}, "drop names the target"),
        ({"drop": ["u"]}, "by position"),
    ],
)
def test_an_option_that_cannot_hold(read, options, cause):
    with pytest.raises(DataError, match=cause):
        read("1,0.5,2\n0,1.5,3\n", **options)


def test_harwell_boeing_and_text_mat(read):
    M, file = sparse.random_array((7, 5), density=0.5, rng=0, format="csc"), io.StringIO()
    scipy_io.hb_write(file, sparse.csc_matrix(M))
    np.testing.assert_allclose(read(file.getvalue(), "m.rua")[0], M.toarray(), rtol=1e-15)
    lower = "title\n 3 1 1 1\nrsa 2 2 2 0\n(3I2) (2I2) (2D8.1)\n 1 3 3\n 1 2\n 1.0D+00-2.0D+00\n"
    assert read(lower, "m.rb")[0] == [[1, -2], [-2, 0]]
    assert read("   5.0e-01   2.0e+00\n   1.5e+00   3.0e+00\n", "m.mat")[0] == X[:2]


@pytest.mark.parametrize(
    ("content", "advice"),
    [
        (b"\xd0\xcf\x11\xe0" + bytes(600), "Save it as CSV"),
        (b"\x89HDF\r\n\x1a\n" + bytes(600), "h5py"),
        ("# name: A\n# type: sparse matrix\n# nnz: 1\n# rows: 2\n# columns: 2\n1 1 5\n", "Octave.*-v7"),
        ("title\n 3 1 1 1\nrse 2 2 2 0\n(3I2) (2I2) (2D8.1)\n", "Rutherford-Boeing"),
    ],
)
def test_a_known_format_is_named(read, content, advice):
    with pytest.raises(DataError, match=advice) as error:
        read(content, "data.mat" if isinstance(content, str) else "data.bin")
    assert "truncated" not in str(error.value)


@pytest.mark.skipif(sys.platform != "linux", reason="limits the address space")
@pytest.mark.parametrize(
    "line",
    [
        b"1,1,1,1,1,1\n",
        *(pytest.param(line, marks=pytest.mark.slow) for line in (b"a\n", b"\n", b"1", b"1 1:1\n")),
    ],
)
def test_a_small_file_that_unpacks_to_a_large_one(tmp_path, line):
    (tmp_path / "bomb.gz").write_bytes(gzip.compress(line * (2 * 10**6 // len(line))) * 60)
    program = """
import resource, sklearn.datasets, triga_lab.datasets as datasets
size = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (size + 2 * 10**8,) * 2)
datasets.load("bomb.gz", max_bytes=1.5e8)
"""
    last = python("-c", program, cwd=tmp_path).stderr.splitlines()[-1]
    assert "DataError: bomb.gz" in last and "not enough memory" not in last


@pytest.mark.parametrize(
    ("content", "options", "rows"),
    [
        ("0,1,label\n1,5,a\n2,3,b\n7,1,a\n", {"target": -1}, 4),
        ("400.5,401.5,kind\n" + "0.1,0.2,a\n0.3,0.1,b\n" * 3, {"target": -1}, 7),
        ("country,2000,2001\na,0.5,1.5\nb,2.5,0.5\n", {"target": -1, "drop": [0]}, 3),
        ("0\n2.5\n1.5\n", {}, 3),
    ],
)
def test_a_header_of_numbers_is_not_data_in_silence(read, content, options, rows):
    with pytest.warns(DataWarning, match="line 1: it may be a header"):
        assert len(read(content, **options)[0]) == rows
    assert len(read(content, **options, header=False)[0]) == rows
    assert (
        len(read(content, **options | {"target": options.get("target", False)}, header=True)[0]) == rows - 1
    )


@pytest.mark.parametrize(
    ("line", "cause"),
    [(",,", "values are missing"), ('"","",""', "values are missing"), ("#####,4,1", "comment")],
)
def test_a_skipped_row_is_named(read, line, cause):
    with pytest.warns(DataWarning, match=cause):
        assert read(f"u,v,y\n0.5,2,1\n{line}\n1.5,3,0\n2.5,7,1\n", target="y") == (X, Y)
    assert read("u,v,y\n0.5,2,1\n# 9,9,1\n1.5,3,0\n2.5,7,1\n,,\n,,\n", target="y") == (X, Y)


@pytest.mark.parametrize("first", ["-,-,1", ".,.,1"])
def test_placeholders_in_the_first_row_are_no_header(read, first):
    with pytest.raises(DataError, match="line 1: column 0"):
        read(f"{first}\n1.5,2,0\n3,4.5,1\n", target=-1)


@pytest.mark.parametrize("last", [201, 600])
def test_stray_quotation_marks_swallow_no_rows(read, last):
    titles = {200: '"Heroes', last: '12" Single'}
    rows = "".join(f"{titles.get(i, 'song')}\t{i}.5\t{i % 2}\n" for i in range(700))
    many = pytest.raises(DataError, match="line 602: a quoted field of 401 lines")
    with many if last == 600 else pytest.warns(DataWarning, match="lines that may be rows"):
        read("title\tx\ty\n" + rows, target="y", drop=["title"])


@pytest.mark.parametrize(
    ("content", "drop"),
    [
        ('u,v,y,note\n0.5,2,1,"one, two,\nthree"\n1.5,3,0,b\n2.5,7,1,c\n', ["note"]),
        ("u,v,y,genres\n0.5,2,1,A|B\n1.5,3,0,C|D\n2.5,7,1,A;B|C\n", ["genres"]),
        ("u\tv\ty\n5\t0.5\t2\t1\n9\t1.5\t3\t0\n12\t2.5\t7\t1\n", [0]),  # R's names of some rows
    ],
)
def test_text_beside_the_numbers(read, content, drop):
    assert read(content, target="y", drop=drop) == (X, Y)


def test_long_labels_count_towards_the_limit(read):
    with pytest.raises(DataError, match="labels of up to 500 letters"):
        read("x,y\n" + "1,a\n" * 1000 + "1," + "b" * 500 + "\n", target="y", max_bytes=10**6)


ARFF = "@relation r\n@attribute n string\n@attribute x real % in m\n@attribute y {pos,'not so'}\n@data\n"


@pytest.mark.parametrize(
    "rows",
    [
        "u,1.5,pos % first\n'5% off',2.5,'not so'\n",
        "\"O'Neil\", 1.5, \"pos\"\n'a, \\'b',2.5,'not so'\n",
        "u  1.5 pos\n'v w' 2.5 'not so'\n",
        "{0 u, 1 1.5}\n{0 v, 1 2.5, 2 'not so'} % sparse\n",
    ],
)
def test_arff_quotes_comments_and_blanks(read, rows):
    assert read(ARFF + rows, target="y", drop=["n"]) == ([[1.5], [2.5]], ["pos", "not so"])


def test_an_arff_label_must_be_declared(read):
    with pytest.raises(
        DataError, match="line 7: the file looks truncated: 'po' is no declared value of the target"
    ):
        read(ARFF + "u,1.5,pos\nv,2.5,po", target="y", drop=["n"])


def test_a_header_that_is_one_name_short_shifts_nothing_in_silence(read):
    with pytest.warns(DataWarning, match="one name short"):
        read("year,rain,yield\n2001,0.5,3.1,1\n2002,0.7,2.1,0\n", target="yield")


def test_first_rows_that_are_plainly_data(read):
    assert read("0\n0.5\n0.75\n")[0] == [[0], [0.5], [0.75]]
    assert read("0.7,0.2,rare\n" + "0.1,0.2,a\n0.3,0.1,b\n" * 3, target=-1)[1][0] == "rare"
    assert read('"Sales\n2020"\n1.5\n2.5\n')[0] == [[1.5], [2.5]]


@pytest.mark.parametrize("target", [420, "420"])
def test_a_target_among_a_header_of_numbers(read, target):
    with pytest.warns(DataWarning, match="taken as the header"):
        assert read("400,410,420\n0.5,2,1\n1.5,3,0\n2.5,7,1\n", target=target) == (X, Y)


@pytest.mark.parametrize("labels", [["$3", "$-4.5"], ["12%", "7.5 %"], ["3 kg", "4.5kg"]])
def test_a_target_of_amounts_stays_text_with_a_warning(read, labels):
    with pytest.warns(DataWarning, match="kept as names of classes"):
        assert read("x,y\n0.5,{}\n2.5,{}\n".format(*labels), target="y")[1] == labels


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("labels", [["1st", "2nd"], ["C1", "C2"], ["<=50K", ">50K"]])
def test_classes_with_digits_are_no_amounts(read, labels):
    assert read("x,y\n0.5,{}\n2.5,{}\n".format(*labels), target="y")[1] == labels
