"""Every public name has a numpydoc docstring that fits its signature, and the examples in them run."""

import doctest
import importlib
import inspect
import re
from enum import Enum

import pytest

from tests.support import ROOT

PACKAGES = ["triga_lab"]
PACKAGES += [f"triga_lab.{name}" for name in ("analysis", "datasets", "figures", "reporting", "tracking")]
PUBLIC = {
    name: getattr(module, name)
    for module in map(importlib.import_module, PACKAGES)
    for name in module.__all__
}
FUNCTIONS = {name: one for name, one in PUBLIC.items() if inspect.isfunction(one)}
CLASSES = {name: one for name, one in PUBLIC.items() if inspect.isclass(one)}
METHODS = [
    name
    for name, one in CLASSES.items()
    if one.__module__.startswith("triga_lab.methods.") and one.__module__ != "triga_lab.methods.base"
]
EXAMPLES = [name for name, one in (FUNCTIONS | CLASSES).items() if ">>>" in (one.__doc__ or "")]


def sections(documented):
    """From each heading of a docstring to the text under it."""
    _, *parts = re.split(r"(?m)^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(documented.__doc__))
    return dict(zip(parts[::2], parts[1::2], strict=True))


def listed(documented, heading):
    """The names in a section. Each must have a description."""
    names = []
    for entry, description in re.findall(r"(?m)^(\S.*)\n?( *)", sections(documented).get(heading, "")):
        assert description, f"{entry!r} has no description"
        names += [name.strip(" *\\") for name in entry.partition(" :")[0].split(",")]
    return names


def parameters(one):
    return [name for name in inspect.signature(one).parameters if not name.startswith("_")]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_lists_its_parameters_and_what_it_returns(name):
    function = FUNCTIONS[name]
    assert sorted(listed(function, "Parameters")) == sorted(parameters(function))
    assert "Returns" in sections(function) or inspect.signature(function).return_annotation is None


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_lists_its_parameters_or_its_attributes(name):
    kind = CLASSES[name]
    assert not kind.__doc__.startswith(f"{name}(")  # which dataclass writes if there is no docstring
    given, attributes = listed(kind, "Parameters"), listed(kind, "Attributes")
    if issubclass(kind, Enum):
        assert attributes == list(kind.__members__)
    elif issubclass(kind, Exception) or getattr(kind, "_is_protocol", False):
        assert not given
    elif given:
        assert sorted(given) == sorted(parameters(kind))
    else:  # a result, which users read and do not make
        inherited = [one for base in kind.__bases__ if base in CLASSES.values() for one in parameters(base)]
        assert set(parameters(kind)) <= {*attributes, *inherited}
        assert set(attributes) <= {*dir(kind), *inspect.get_annotations(kind)}


@pytest.mark.parametrize("name", METHODS)
def test_a_method_gives_its_recursion_and_its_source(name):
    assert re.search(r"::\n\n +\S", CLASSES[name].__doc__)
    assert sections(CLASSES[name])["References"].strip()


def test_the_main_functions_have_examples():
    assert {"solve", "min_norm", "select", "regularise", "load", "plot_convergence"} <= set(EXAMPLES)


@pytest.mark.parametrize("name", EXAMPLES)
def test_examples_give_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, 0)
    failed, tried = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(examples)
    assert tried and not failed


def test_the_reference_lists_every_public_name_once():
    page = (ROOT / "docs/reference/index.md").read_text()
    assert sorted(re.findall(r"(?m)^   ~?(?:\w+\.)*(\w+)$", page)) == sorted(PUBLIC)
