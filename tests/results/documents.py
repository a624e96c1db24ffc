"""Reading rendered output back, as its consumers would."""

import re
import shutil
import subprocess
from html.parser import HTMLParser

import pytest

needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
needs_ieeetran = pytest.mark.skipif(
    not (
        shutil.which("kpsewhich")
        and subprocess.run(["kpsewhich", "IEEEtran.cls"], capture_output=True).stdout
    ),
    reason="needs pdflatex and IEEEtran",
)


def compile_latex(path):
    """The log of a run that neither failed nor overflowed the page."""
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", path.name]
    done = subprocess.run(command, cwd=path.parent, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-1500:]
    log = path.with_suffix(".log").read_text(errors="replace")
    assert not re.findall(r"(?:Overfull|Float too large|Missing character|Label .* multiply).*\n.*", log)
    return log


def compile_in_ieeetran(folder, floats, options="conference"):
    """As `compile_latex`, and no table had to be scaled down."""
    scaling = r"\renewcommand{\resizebox}[3]{\sbox0{#3}\typeout{FIT \the\wd0 \the\linewidth}\usebox0}"
    start = rf"\documentclass[{options}]{{IEEEtran}}\usepackage{{booktabs,graphicx}}{scaling}"
    (path := folder / "paper.tex").write_text(
        f"{start}\n\\begin{{document}}Text.\n{floats}\n\\end{{document}}\n"
    )
    fits = re.findall(r"FIT ([\d.]+)pt ?([\d.]+)pt", compile_latex(path))
    assert fits and all(float(width) <= float(line) for width, line in fits), fits


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.pieces = [], [], []
        self.feed(html)
        self.text = " ".join(self.pieces)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.pieces.append(data)
