"""The rules of docs/architecture.md."""

import ast

import pytest

from tests.support import ROOT

LAYERS = [
    ["run", "report", "paper", "tune", "ui", "sweeps"],
    ["reproduction", "tuning"],
    ["reporting"],
    ["cli"],
    ["runs"],
    ["tracking"],
    ["figures"],
    ["analysis"],
    ["datasets"],
    ["solver"],
    ["selection"],
    ["engine"],
    ["problems", "methods"],
    ["schedules", "proxes"],
    ["linalg"],
    ["kernels"],
    ["arguments", "errors", "locks"],
    ["arrays"],
]
DEPTH = {place: depth for depth, layer in enumerate(LAYERS) for place in layer}
HOMES = {
    "numba": "kernels",
    "llvmlite": "kernels",
    "mlflow": "tracking",
    "hydra": "cli",
    "omegaconf": "cli",
}
NODES = {
    place: [
        node
        for path in [*ROOT.glob(f"triga_lab/{place}.py"), *ROOT.glob(f"triga_lab/{place}/**/*.py")]
        for node in ast.walk(ast.parse(path.read_text()))
    ]
    for place in DEPTH
}


def test_every_place_has_a_layer():
    assert {
        path.relative_to(ROOT).parts[1].removesuffix(".py") for path in ROOT.glob("triga_lab/**/*.py")
    } <= {
        *DEPTH,
        "__init__",
    }


@pytest.mark.parametrize("place", DEPTH)
def test_imports_point_down_and_each_library_has_one_home(place):
    assert NODES[place]
    for node in NODES[place]:
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                words = f"{getattr(node, 'module', '')}.{alias.name}".strip(".").split(".")
                assert HOMES.get(words[0], place) == place, words
                if words[0] == "triga_lab" and words[1:]:
                    assert words[1] == place or DEPTH[words[1]] > DEPTH[place], words
                    assert words[1] == place or not words[-1].startswith("_"), words


@pytest.mark.parametrize("place", sorted(set(DEPTH) - {"kernels"}))  # which reaches into Numba
def test_private_names_stay_in_their_package(place):
    nodes = NODES[place]
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    own |= {node.id for node in nodes if isinstance(node, ast.Name)}
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    own |= {node.attr for node in attributes if isinstance(node.ctx, ast.Store)}
    used = {node.attr for node in attributes if node.attr.startswith("_") and not node.attr.endswith("_")}
    assert (
        used - {"_replace", "_fields", "_exit", "_get_root", "_tracking_client", "_apply_overrides_to_config"}
        <= own
    )
