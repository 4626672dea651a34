"""The jobs that a list of overrides stands for, counted as Hydra's sweeper counts them."""

from collections.abc import Sequence
from typing import Any

from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser


def axes(hydra_config: Any, overrides: Sequence[str] = ()) -> list[list[str]]:
    """For each key of an experiment's sweep and of the overrides, one override for each of its values."""
    swept = [f"{key}={values}" for key, values in (hydra_config.sweeper.get("params") or {}).items()]
    parser = OverridesParser.create(config_loader=GlobalHydra.instance().config_loader())
    found = {}
    for override in parser.parse_overrides([*swept, *overrides]):
        key = override.get_key_element()
        if override.is_discrete_sweep():
            found[key] = [f"{key}={value}" for value in override.sweep_string_iterator()]
        else:
            found[key] = [str(override.input_line)]
    return list(found.values())
