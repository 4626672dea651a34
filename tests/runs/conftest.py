"""Jobs from overrides, carried out in this process on a real store."""

import sys

import pytest
from hydra import initialize_config_dir

from triga_lab.cli.command import CONF
from triga_lab.cli.grid import resolve
from triga_lab.cli.internals import Composer
from triga_lab.runs import dependencies
from triga_lab.runs.worker import Worker
from triga_lab.tracking.destination import Destination


@pytest.fixture
def job(tmp_path, monkeypatch):
    """The test runs in its own folder, and the module `mine` that it writes there is forgotten afterwards."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(dependencies, "_seen", dependencies._Seen())
    monkeypatch.syspath_prepend(tmp_path)
    with initialize_config_dir(str(CONF), version_base="1.3"):
        yield lambda *overrides: resolve(Composer().unresolved("config", overrides))
    sys.modules.pop("mine", None)


@pytest.fixture(scope="session")
def output_dir(tmp_path_factory):
    return tmp_path_factory.mktemp("outputs")


@pytest.fixture
def worker(output_dir, tmp_path):
    """With an experiment of its own, in a store that is built once."""
    destination = Destination.of({"output_dir": output_dir, "tracking": {"experiment": tmp_path.name}})
    return Worker(destination, tmp_path.name)
