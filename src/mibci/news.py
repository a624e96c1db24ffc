"""What the user is told while work goes on."""

import sys
import time


class _NotebookLine:
    """A line that is written over. Every notebook obeys a carriage return, where a bar needs widgets."""

    def __init__(self) -> None:
        self.width, self.drawn = 0, 0.0

    def show(self, text: str) -> None:
        print(f"\r{text:<{self.width}}", end="", file=sys.stderr, flush=True)
        self.width, self.drawn = len(text), time.monotonic()

    def clear(self) -> None:
        if self.width:
            print(f"\r{'':<{self.width}}\r", end="", file=sys.stderr)
            self.width = 0


notebook_line = _NotebookLine()


def in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def say(text: str) -> None:
    """News goes to standard error, so that standard output holds results only."""
    notebook_line.clear()
    print(text, file=sys.stderr, flush=True)
