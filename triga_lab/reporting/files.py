"""A report's tables, figures and page, written into a folder."""

import base64
import hashlib
import re
import tempfile
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from pathlib import Path
from typing import Any

import jinja2

from triga_lab.errors import printable
from triga_lab.reporting import description, remarks
from triga_lab.reporting.comparison import comparisons, definitions, unranked
from triga_lab.reporting.pictures import Pictures
from triga_lab.reporting.run_tables import run_table, stored_table, verdicts
from triga_lab.reporting.tables import Table, counted
from triga_lab.reporting.variation import best_settings, seed_table, tunings
from triga_lab.tracking.judging import Judge
from triga_lab.tracking.record import Record

_METRICS = ("relative_error", "iterations", "gradients", "cpu_time", "gap", "gradient_norm")
_NUMBERED = "solvers|problems|profiles|data-profiles|convergence|tuning|reconstruction|error"
_OURS = re.compile(rf"(runs|seeds|tuned|({_NUMBERED})-\d+.*)\.(csv|tex|pdf|png)|index\.html")
_MOST_ROWS, _MOST_CHARACTERS = 40, 160  # of a table in the terminal


def write_report(
    judge: Judge,
    folder: Path,
    title: str,
    *,
    overlays: int | None = None,
    notes: Sequence[str] = (),
    replaced: Sequence[Record] = (),
    tuned: tuple[Table, list[str]] | None = None,
) -> str:
    """Write the report on some judged runs, in place of the one that the folder holds.

    Parameters
    ----------
    judge : Judge
    folder : Path
    title : str
    overlays : int, optional
        Draw at most so many problems.
    notes : list of str
        Said before the report's own.
    replaced : list of Record
        Runs that were passed over for newer ones.
    tuned : tuple, optional
        For held-out runs, the table of tuned beside untuned and its caption. No setting is then picked
        from the runs.

    Returns
    -------
    str
        What a terminal shows of it.
    """
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder) as draft:  # a failure then leaves the earlier report whole
        page = _write(judge, Path(draft), overlays, tuned)
        page["notes"] = [*notes, *page["notes"]]
        if replaced:
            count = counted(len(replaced), "run")
            page["notes"].append(
                f"Left out, because they are incomplete or a newer run replaces them: {count}."
            )
        page |= {
            "title": title,
            "judge": judge,
            "what_ran": description.what_ran(judge, page["shared"], replaced),
        }
        Path(draft, "index.html").write_text(_html(page), encoding="utf-8")
        for old in report_files(folder):
            old.unlink()
        for new in Path(draft).iterdir():
            new.rename(folder / new.name)
    return "\n".join(_lines(page))


def report_files(folder: Path) -> list[Path]:
    """Without those that someone else put there."""
    return [path for path in folder.iterdir() if _OURS.fullmatch(path.name) and path.is_file()]


def _write(
    judge: Judge,
    folder: Path,
    most: int | None,
    tuned: tuple[Table, list[str]] | None,
) -> dict[str, Any]:
    """Save the tables and figures, and return what the page shows of them."""
    rule, (shared, settings) = definitions(judge), description.settings(judge)
    pictures = Pictures(judge, folder)

    def save(name: str, shown: Table, words: Sequence[str], numbers: Table | None = None) -> None:
        """A LaTeX table says what it takes to read it without the page."""
        (numbers or shown).write_csv(folder / f"{name}.csv")
        caption = " ".join([*words, *[f"Shared settings: {shared}."] * bool(shared)])
        (folder / f"{name}.tex").write_text(shown.latex(caption), encoding="utf-8")

    groups = comparisons(judge)
    for group in groups:
        save(f"solvers-{group.number}", group.standings(settings), rule, group.stored_table())
        save(f"problems-{group.number}", group.by_problem, [f"{group.cells}.", rule[0]])
    runs = run_table(judge, _METRICS)
    save("runs", runs, rule[:1], stored_table(judge.records, _METRICS, verdicts(judge)))
    if seeds := seed_table(judge):
        save("seeds", seeds, rule[:1])
    if tuned:
        save("tuned", tuned[0], [rule[0], *tuned[1]])

    varied = [] if tuned else list(tunings(judge))
    return {
        "answer": groups[0].answer() if groups else unranked(judge),
        "rule": rule,
        "shared": shared,
        "settings": settings,
        "tuned": tuned,
        "groups": groups,
        "seeds": seeds,
        "runs": runs,
        "profiles": {group.number: found for group in groups if (found := list(pictures.profiles(group)))},
        "tunings": list(zip_longest(varied, pictures.tunings(varied, most))),
        "inverse": pictures.inverse_problems(most),
        "overlays": pictures.overlays(most),
        "notes": [*remarks.errors(judge.records), *remarks.notes(judge), *pictures.notes],
    }


def _html(page: dict[str, Any]) -> str:
    def sha256(script: str) -> str:  # by which the page admits its own script, and no other
        return base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()

    templates = jinja2.Environment(loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True)
    templates.filters["sha256"] = sha256
    return templates.get_template("page.html").render(page)


def _lines(page: dict[str, Any]) -> Iterator[str]:
    """The page's first sections, for a terminal."""
    yield from (printable(page["answer"]), printable(page["rule"][0]), "")
    for place, group in enumerate(page["groups"]):
        if place:
            yield printable(f"Comparison {group.number}. {group.answer()}") + "\n"
        yield group.standings().text(_MOST_ROWS) + "\n"
        table = group.by_problem.text(_MOST_ROWS)
        if len(group.problems) > 1 and len(table.partition("\n")[0]) <= _MOST_CHARACTERS:
            yield f"{printable(group.cells)}:\n{table}\n"
    if page["seeds"]:
        yield page["seeds"].text(_MOST_ROWS) + "\n"
    best = best_settings([tuning for tuning, _ in page["tunings"]])
    shared = [f"Shared settings: {page['shared']}"] * bool(page["shared"])
    yield from map(printable, (*best, *page["notes"], *shared))
