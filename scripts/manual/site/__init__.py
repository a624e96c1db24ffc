"""The manual as a web site. Sphinx reads the pages where they are, and this folder has its settings."""

import shutil
from pathlib import Path

from sphinx.cmd.build import build_main


def build(root: Path, out: Path) -> int:
    """Not 0 if Sphinx warns, as of a broken link or anchor. It starts afresh, or it would warn only once."""
    shutil.rmtree(out, ignore_errors=True)
    options = ["--conf-dir", str(Path(__file__).parent), "--fail-on-warning", "--quiet"]
    status = build_main([*options, str(root), str(out)])
    if (front := out / "README.html").exists():
        shutil.copyfile(front, out / "index.html")
    return status
