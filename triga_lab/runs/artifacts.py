"""What is logged of a job: its record and its files."""

import re
import traceback
from pathlib import Path
from typing import Any

import yaml

from triga_lab.analysis.rates import proven_rates_of
from triga_lab.errors import reason
from triga_lab.problems.facts import sizes_of
from triga_lab.runs import dependencies
from triga_lab.runs.run import Run
from triga_lab.runs.setting import Setting
from triga_lab.runs.theory import add_theory
from triga_lab.tracking.naming import params_of
from triga_lab.tracking.record import CONFIG, FAILED, FINISHED, PREFIX, Record, digest
from triga_lab.tracking.results import add_result, new_record, write_files


def write_failure(setting: Setting, error: Exception, started: int, folder: Path) -> Record:
    (folder / "error.txt").write_text("".join(traceback.format_exception(error)), encoding="utf-8")
    record = _record(folder, setting, FAILED, dict.fromkeys(("setting", "identity"), setting.digest), started)
    record.notes |= {"status": "failed", "message": reason(error)}
    return record


def write_result(run: Run, started: int, folder: Path) -> Record:
    result = run.result
    assert result is not None
    record = _record(folder, run.setting, FINISHED, run.hashes, started)
    about = {"lipschitz": result.lipschitz or run.problem.lipschitz, "fingerprint": run.data.fingerprint}
    about["noise_norm"] = run.data.noise
    add_result(record, result, sizes_of(run.problem) | about, [*run.data.doubts, *run.warnings])
    if run.repeats:
        record.metrics["timing_repeats"] = run.repeats
    if run.data.reading:
        record.notes["reading"] = run.data.reading
    if run.setting.theory:
        add_theory(record, folder, run, result)
    if hashes := run.dependencies():
        dependencies.write(hashes, folder / dependencies.FILE)
        record.notes[f"{PREFIX}dependencies"] = digest(hashes)
    write_files(folder, record, result, proven_rates_of(run.problem, result), run.data.shapes)
    return record


def _record(folder: Path, setting: Setting, state: str, hashes: dict[str, str], started: int) -> Record:
    stored = setting.stored()
    (folder / CONFIG).write_text(
        yaml.safe_dump(_escaped(stored), sort_keys=False, allow_unicode=True), encoding="utf-8"
    )
    return new_record(params_of(stored), state, hashes, started)


def _escaped(node: Any) -> Any:
    """Text that looks like an interpolation stays text when OmegaConf reads it again."""
    if isinstance(node, dict):
        return {key: _escaped(value) for key, value in node.items()}
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", node) if isinstance(node, str) else node
