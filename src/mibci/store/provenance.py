"""Which commit of mibci is running."""

import os
import subprocess
from importlib.metadata import version
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]


def code_commit(package: Path = _PACKAGE) -> str | None:
    """With '-dirty' if src/ or conf/ differ from it. None unless the package is run from its own checkout."""
    root = package.parents[1]
    if package.parent.name != "src" or not (root / ".git").exists():
        return None

    def git(*words: str) -> str:
        # A git hook's GIT_DIR would name another repository.
        environment = {name: value for name, value in os.environ.items() if not name.startswith("GIT_")}
        command = ["git", "--no-optional-locks", "-C", str(root), *words]
        done = subprocess.run(command, capture_output=True, check=True, timeout=30, env=environment)
        return done.stdout.decode(errors="replace").strip()

    try:
        changes = git("status", "--porcelain", "--untracked-files=normal", "--", "src", "conf")
        return git("rev-parse", "HEAD") + "-dirty" * bool(changes)
    except (OSError, subprocess.SubprocessError):
        return None


def version_text() -> str:
    commit = code_commit()
    return f"mibci {version('mibci')}" + (f" (commit {commit[:10]}{commit[40:]})" if commit else "")
