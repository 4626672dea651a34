"""The keys `metrics` and `stop`: from their spellings in a config to one stored form, and to objects.

In the stored form every function is a `_target_`, so that the identity and the trust check see it.
"""

import copy
import dataclasses
import functools
import inspect
from collections.abc import Mapping
from typing import Any

from triga_lab.arguments import listed
from triga_lab.engine.metrics import Metric
from triga_lab.runs.building import build, locate

Node = dict[str, Any]  # a `_target_` with its arguments, which are the user's to choose


def stored_metrics(given: Any) -> dict[str, Node] | None:
    entries = _by_name("metrics", given)
    if "_target_" in entries:  # an option of a group, with one metric that has no name
        entries = _by_name("metrics", [entries])
    return {name: _node(f"metrics.{name}", entry) for name, entry in entries.items()} or None


def stored_stop(given: Any) -> dict[str, Any] | None:
    """Named rules, beside their arguments. With a `_target_` of its own, `stop` is itself a rule."""
    entries = _by_name("stop", given)
    if "_target_" in entries:
        return entries
    return {
        name: _node(f"stop.{name}", entry) if isinstance(entry, str | dict) else entry
        for name, entry in entries.items()
    } or None


def rule_names(stop: Mapping[str, Any]) -> list[str]:
    """For the param `stop`."""
    targets = [str(node["_target_"]) for node in (stop, *stop.values()) if _is_node(node)]
    ours = {"triga_lab.Discrepancy": "discrepancy", "triga_lab.TimeLimit": "time_limit"}
    return [ours.get(target, target) for target in targets]


def build_metrics(stored: Mapping[str, Node]) -> dict[str, Any]:
    metrics = {}
    for name, node in stored.items():
        metric = _build_function({key: node[key] for key in node if key != "higher_is_better"})
        if "higher_is_better" in node:
            function = metric.function if isinstance(metric, Metric) else metric
            metric = Metric(function, node["higher_is_better"])
        metrics[name] = metric
    return metrics


def build_rules(stored: Mapping[str, Any], noise: float | None = None) -> list[Any]:
    """An argument beside the named rules goes to each of them that has a parameter of its name. So does
    the norm of the problem's `noise`, unless they are given another."""
    own = locate(stored["_target_"]) if "_target_" in stored else None
    named = [entry for key, entry in stored.items() if _is_node(entry) and key not in _parameters(own)]
    arguments = {key: entry for key, entry in stored.items() if entry not in named}
    rules, left = [], dict(arguments)
    for node in named:
        taken = {key: arguments[key] for key in _parameters(locate(node["_target_"])) if key in arguments}
        rules.append(_build_rule(taken | node, noise))
        left = {key: left[key] for key in left if key not in taken or key in _parameters(own)}
    if own is not None:
        return [_build_rule(left, noise), *rules]
    if left:
        raise ValueError(f"stop.{next(iter(left))} would be ignored: no rule in stop has such a parameter")
    return rules


def _build_rule(node: Node, noise: float | None) -> Any:
    if node.get("noise") is None and "_args_" not in node:
        if noise is not None and "noise" in _parameters(locate(node["_target_"])):
            node = node | {"noise": noise}
        elif node["_target_"] == "triga_lab.Discrepancy":
            raise ValueError(
                "stop=discrepancy needs the norm of the noise in b: give noise_norm= or stop.noise="
            )
    return _build_function(node)


def may_keep_state(function: Any) -> bool:
    """False for a plain function and for a frozen dataclass, whose answers follow from their arguments."""
    if isinstance(function, Metric):
        return may_keep_state(function.function)
    if isinstance(function, functools.partial):
        return may_keep_state(function.func)
    if dataclasses.is_dataclass(function):
        return not function.__dataclass_params__.frozen  # type: ignore[union-attr]
    return not inspect.isfunction(function) or bool(function.__closure__)


def _by_name(key: str, given: Any) -> dict[str, Any]:
    """An entry of a list is named after its function."""
    if isinstance(given, dict):
        return {name: entry for name, entry in given.items() if entry is not None or "_target_" in given}
    entries: dict[str, Any] = {}
    for entry in listed(given):
        node = _node(key, entry)
        if (name := node["_target_"].rpartition(".")[2]) in entries:
            raise ValueError(f"{key} has two functions called {name}: name each, as in +{key}.NAME=...")
        entries[name] = node
    return entries


def _node(key: str, entry: Any) -> Node:
    """From a dotted name, a node, or the arguments of `Metric`."""
    node = {"_target_": entry} if isinstance(entry, str) else entry
    if isinstance(node, dict) and "function" in node and node.get("_target_") in (None, "triga_lab.Metric"):
        others = {name: value for name, value in node.items() if name not in ("_target_", "function")}
        return _node(key, node["function"]) | others
    if not (_is_node(node) and isinstance(node["_target_"], str) and "." in node["_target_"]):
        raise ValueError(
            f"{key} must name a function, as mine.score or {{_target_:mine.score,KEY:VALUE}} do; "
            f"got {entry!r:.80}"
        )
    return node


def _is_node(entry: Any) -> bool:
    return isinstance(entry, Mapping) and "_target_" in entry


def _parameters(target: Any) -> Mapping[str, inspect.Parameter]:
    try:
        return inspect.signature(target).parameters
    except (TypeError, ValueError):  # it is no function, or one written in C
        return {}


def _build_function(node: Node) -> Any:
    """A class or a factory is called with the node's keys. A function of x has them bound to it."""
    target = locate(node["_target_"])
    lacking = [
        name
        for name, one in _parameters(target).items()
        if one.default is one.empty and one.kind is not one.VAR_KEYWORD and name not in node
    ]
    factory = inspect.isfunction(target) and len(lacking) <= len(node.get("_args_", ()))
    if "_partial_" in node or isinstance(target, type) or factory:
        return build(node)
    return build(node | {"_partial_": True}) if len(node) > 1 else copy.deepcopy(target)
