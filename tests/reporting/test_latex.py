import shutil
import subprocess

import pytest

from triga_lab.reporting.tables import Table

pytestmark = pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex on the PATH")


def compiled(folder, body):
    preamble = r"\documentclass{article}\usepackage{booktabs,longtable}\begin{document}"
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
    assert "Missing character" not in compiled(tmp_path, text) + (tmp_path / "paper.log").read_text("latin-1")
