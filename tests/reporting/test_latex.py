import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from triga_lab.reporting import latex_table
from triga_lab.reporting.tables import Table


def compiled(folder, body, packages="booktabs,longtable"):
    if not shutil.which("pdflatex"):
        pytest.skip("needs pdflatex on the PATH")
    preamble = rf"\documentclass{{article}}\usepackage{{{packages}}}\begin{{document}}"
    (folder / "paper.tex").write_text(preamble + body + r"\end{document}", encoding="utf-8")
    for _ in range(2):
        done = subprocess.run(
            ["pdflatex", "-interaction=nonstopmode", "paper"], cwd=folder, capture_output=True
        )
    log = done.stdout.decode(errors="replace")
    assert done.returncode == 0, log
    return log


def test_text_in_any_script_compiles(tmp_path):
    names = ["α=0.5.csv", "данные", "数据🙂", "[é_ő_ß]", r"*\input{x} & 5% $#^~", "ΩςΔ ą"]
    text = Table(["problem"], [[name] for name in names]).latex()
    assert text.isascii() and r"$\alpha$" in text
    assert "Missing character" not in compiled(tmp_path, text, "booktabs") + (
        tmp_path / "paper.log"
    ).read_text("latin-1")


@pytest.mark.parametrize("columns", [2, 6, 14])
def test_a_long_wide_table_fits_its_pages(tmp_path, columns):
    numbers = {f"median {i} error": np.geomspace(1e-120, 50, 150) * (-1) ** i for i in range(columns)}
    names = ["W" * 90, "a/very/long/path_" * 9, "triga p=1.95 schedule.c=0.01 step_factor=2.1 †"] * 50
    frame = pd.DataFrame(
        {"problem": names, "solver": names[::-1], "count": np.arange(150) * 10**4, **numbers}
    )
    text = latex_table(frame)
    log = compiled(tmp_path, text + Table(list(frame), frame.to_numpy().tolist()[:5], grouped=True).latex())
    assert "Overfull" not in log and "(1 page" not in log
    assert "5.00e+01" in text and "1,490,000" in text


def test_an_index_and_the_digits_of_a_parameter_are_kept():
    frame = pd.DataFrame(
        {"algo": ["ours", "ours", "theirs"], "p": [1.95, 1.995, 1.999], "error": [1 / 3] * 3}
    )
    assert all(f"{p} & 0.333 " in latex_table(frame) for p in ("1.950", "1.995", "1.999"))
    assert "0 &" not in latex_table(frame[["algo"]])
    for grouped in (frame.groupby("algo").p.max(), frame.groupby("algo").agg(["min", "max"])):
        assert re.search(r"theirs & 1\.999", latex_table(grouped))
