"""All that we use of Hydra's private interfaces. With another version, the public way is taken."""

import copy
import pickle
from collections.abc import Sequence
from functools import cache
from typing import Any

import hydra
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import OmegaConf, open_dict

if TESTED := hydra.__version__.startswith("1.3."):
    from hydra._internal.callbacks import Callbacks
    from hydra._internal.config_loader_impl import ConfigLoaderImpl, get_overrides_dirname

# These last as long as a worker does, which a loader that is sent to it with each job would not.
_bases: dict[tuple[str, ...], tuple[Any, bytes, dict[str, str]]] = {}
_groups: dict[str, bool] = {}


def callbacks_of(config: Any) -> Any:
    """What a launcher calls before and after each job."""
    return Callbacks(config) if TESTED else Callback()


def config_at_fault(error: Exception) -> Any:
    """The config in which an override found no key, or None."""
    node = getattr(error.__cause__, "parent_node", None)
    return OmegaConf.to_container(node._get_root()) if TESTED and node is not None else None


class Composer:
    """Stands in for Hydra's config loader, and composes each choice of groups once.

    Reading the files takes a quarter of a second.
    """

    def __init__(self) -> None:
        self._loader = GlobalHydra.instance().config_loader()

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._loader, name)

    def load_sweep_config(self, master_config: Any, sweep_overrides: Sequence[str]) -> Any:
        if not TESTED:
            return self._loader.load_sweep_config(master_config, list(sweep_overrides))
        own = master_config.hydra
        lines = [*OmegaConf.to_container(own.overrides.hydra), *sweep_overrides]  # type: ignore[misc]
        (whole, _, _), values = self._split(own.job.config_name, lines, bool(own.searchpath))
        config = copy.deepcopy(whole)
        ConfigLoaderImpl._apply_overrides_to_config(values, config)
        task = [override for override in map(parse, lines) if not override.is_hydra_override()]
        config.hydra.overrides.task = [override.input_line for override in task]
        form = config.hydra.job.config.override_dirname
        config.hydra.job.override_dirname = get_overrides_dirname(
            task, form.exclude_keys, form.item_sep, form.kv_sep
        )
        OmegaConf.copy_cache(master_config, config)
        return config

    def unresolved(self, name: str, overrides: Sequence[str], searching: bool = False) -> Any:
        """A job's config as a dict, with its interpolations left. Of `hydra` it has only the `choices`."""
        (_, bare, choices), values = self._split(name, overrides, searching)
        config = pickle.loads(bare)  # ten times quicker than a copy
        if values:
            ConfigLoaderImpl._apply_overrides_to_config(values, config)
        return OmegaConf.to_container(config) | {"hydra": {"choices": choices}}  # type: ignore[operator]

    def _split(self, name: str, lines: Sequence[str], searching: bool) -> tuple[Any, list[Any]]:
        """The config of the overrides that choose groups, and the overrides that set values."""
        groups, values = [name], []
        for line in lines:
            if TESTED and self._sets_a_value(parse(line), searching):
                values.append(parse(line))
            else:
                groups.append(line)
        if (key := tuple(groups)) not in _bases:
            config = self._loader.load_configuration(name, groups[1:], RunMode.RUN)
            whole, choices = copy.deepcopy(config), dict(config.hydra.runtime.choices)
            with open_dict(config):
                del config.hydra
            _bases[key] = whole, pickle.dumps(config), choices
        return _bases[key], values

    def _sets_a_value(self, override: Any, searching: bool) -> bool:
        """With `hydra.searchpath` there may be groups that we cannot see."""
        key = override.key_or_group
        if override.is_hydra_override() or override.package is not None or "/" in key:
            return False
        if "." in key or isinstance(override.value(), dict):
            return True
        if key not in _groups:
            _groups[key] = any(source.is_group(key) for source in self._loader.get_sources())
        return not searching and not _groups[key]


@cache
def parse(line: str) -> Any:
    return OverridesParser.create().parse_override(line)
