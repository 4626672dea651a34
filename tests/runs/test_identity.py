"""The hash of the numerical source sees every change to code, wherever it lies, and none to prose."""

import ast
import io
import tokenize

import pytest

from tests.support import ROOT
from tests.test_structure import LAYERS
from triga_lab.runs import identity

CODE = '"""A module."""\n\n\ndef f(x):\n    """Its\n    docstring."""\n    return x + len("# 1")  # why\n'


def hash_of(folder, code):
    (folder / "inner").mkdir(parents=True)
    (folder / "inner/deep.py").write_text(code)
    return identity.code_hash([folder])


@pytest.mark.parametrize(
    ("old", "new", "counts"),
    [("x +", "x -", True), ("# 1", "# 2", True), ("why", "how", False), ("docstring", "text", False)],
)
def test_an_edit_in_a_subfolder(tmp_path, old, new, counts):
    assert (hash_of(tmp_path / "a", CODE) != hash_of(tmp_path / "b", CODE.replace(old, new))) == counts


@pytest.mark.parametrize("name", ["moved", "moved.py"])
def test_a_missing_place_is_an_error(tmp_path, name):
    with pytest.raises(FileNotFoundError, match=name):
        identity.code_hash([tmp_path / name])


def test_all_that_solve_stands_on_is_hashed():
    first = next(depth for depth, layer in enumerate(LAYERS) if "solver" in layer)
    below = {place for layer in LAYERS[first:] for place in layer} - {"errors", "locks"}
    assert {name.removesuffix(".py") for name in identity.NUMERICS} == below


def test_only_prose_is_left_out_by_pythons_own_tokeniser():
    def tokens(text, prose=()):
        found = tokenize.generate_tokens(io.StringIO(text).readline)
        return [
            token.string
            for token in found
            if token.string.strip() and token.type != tokenize.COMMENT and token.start not in prose
        ]

    for name in identity.NUMERICS:
        place = ROOT / "triga_lab" / name
        paths = [place] if place.is_file() else list(place.rglob("*.py"))
        assert paths, name
        for path in paths:
            statements = [n for n in ast.walk(ast.parse(path.read_text())) if isinstance(n, ast.Expr)]
            prose = {
                (n.lineno, n.col_offset) for n in statements if type(getattr(n.value, "value", 0)) is str
            }
            assert tokens(identity._code(path)) == tokens(path.read_text(), prose), path
