"""What is logged of a job: its record and its files."""

import re
import traceback
from pathlib import Path
from typing import Any

import yaml

from triga_lab.analysis.rates import proven_rates_of
from triga_lab.errors import reason
from triga_lab.problems.facts import sizes_of
from triga_lab.runs.setting import Setting
from triga_lab.runs.solving import Plan, Solution
from triga_lab.runs.theory import add_theory
from triga_lab.tracking.naming import params_of
from triga_lab.tracking.record import CONFIG, FAILED, FINISHED, Record
from triga_lab.tracking.results import add_result, new_record, write_files


def write_failure(folder: Path, setting: Setting, error: Exception, started: int) -> Record:
    (folder / "error.txt").write_text("".join(traceback.format_exception(error)), encoding="utf-8")
    record = _record(
        folder, setting, FAILED, {"setting": setting.digest, "identity": setting.digest}, started
    )
    record.notes |= {"status": "failed", "message": reason(error)}
    return record


def write_result(folder: Path, plan: Plan, solution: Solution, started: int) -> Record:
    result, instance = solution.result, plan.instance
    record = _record(folder, plan.setting, FINISHED, plan.hashes, started)
    about = {"lipschitz": result.lipschitz or instance.problem.lipschitz, "fingerprint": instance.fingerprint}
    add_result(record, result, sizes_of(instance.problem) | about, [*instance.doubts, *solution.warnings])
    record.metrics |= {"timing_repeats": solution.repeats} if solution.repeats else {}
    record.notes |= {"reading": instance.reading} if instance.reading else {}
    if plan.setting.theory:
        add_theory(record, folder, plan, result)
    write_files(folder, record, result, proven_rates_of(instance.problem, result))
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
