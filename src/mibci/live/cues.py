"""A block of cued trials: what the participant sees, and its course of ready, cue, feedback and rest."""

import random
import re
import shutil
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from mibci.decoding.predict import Answer
from mibci.errors import UserError
from mibci.news import say

_DIRECTIONS = {"left": "←", "right": "→", "feet": "↓", "foot": "↓", "down": "↓", "tongue": "↑", "up": "↑"}
_COLOURS = {"hit": "#56b4e9", "miss": "#e69f00", "rest": "#999999", "paused": "#999999"}  # colour-blind safe
_FEEDBACK_SECONDS = 1.0
_PATIENCE_SECONDS = 2.0  # for an answer after its window has ended


class Frame(NamedTuple):
    phase: Literal["ready", "cue", "hit", "miss", "rest", "paused"]
    text: str
    progress: str
    probability: float | None = None

    @property
    def symbol(self) -> str:
        if self.phase != "cue":
            return {"ready": "+", "hit": "✓", "miss": "✗"}.get(self.phase, "")
        words = re.findall(r"[a-z]+", self.text.lower())
        if "hands" in words or "both" in words:
            return "↓" if "feet" in words else "↔"
        return next((_DIRECTIONS[word] for word in words if word in _DIRECTIONS), "●")

    @property
    def caption(self) -> str:
        text = self.text.replace("_", " ")
        return text if self.probability is None else f"Decoded: {text} ({self.probability:.0%})"


class Display:
    """The terminal's: the whole screen, or a line per frame where it is not a terminal."""

    def show(self, frame: Frame) -> None:
        if not sys.stderr.isatty():
            return say(" ".join(filter(None, [f"[{frame.progress}]", frame.symbol, frame.caption])))
        width, height = shutil.get_terminal_size()
        symbol = " ".join(frame.symbol * (7 if frame.phase == "cue" else 1))
        middle = "\n\n".join(line.center(width).rstrip() for line in (symbol, frame.caption))
        # Scrolling, unlike clearing, keeps the messages above.
        say("\n" * height + frame.progress + "\n" * (height // 2 - 2) + middle + "\n" * (height // 2 - 3))

    def is_open(self) -> bool:
        """Called often; lets a window handle its events."""
        return True

    def close(self) -> None:
        pass


class Window(Display):
    def __init__(self) -> None:
        import matplotlib.pyplot as plt

        with plt.rc_context({"toolbar": "none"}):
            self.figure = plt.figure("mibci", figsize=(9, 6), facecolor="black", clear=True)

        def text(x: float, y: float, size: int) -> plt.Text:
            return self.figure.text(
                x, y, "", size=size, ha="center", va="center", family="DejaVu Sans", parse_math=False
            )

        self._symbol, self._caption, self._progress = (
            text(0.5, 0.55, 190),
            text(0.5, 0.2, 30),
            text(0.93, 0.04, 12),
        )
        self._progress.set_color("#777777")
        self._escaped = False
        self.figure.canvas.mpl_connect("key_press_event", self._on_key)
        if self.on_screen:
            plt.show(block=False)

    @property
    def on_screen(self) -> bool:
        return self.figure.canvas.required_interactive_framework is not None

    def show(self, frame: Frame) -> None:
        colour = _COLOURS.get(frame.phase, "white")
        self._symbol.set(text=frame.symbol, color=colour)
        self._caption.set(text=frame.caption, color=colour, y=0.2 if frame.symbol else 0.55)
        self._progress.set_text(frame.progress)
        self.figure.canvas.draw()
        self.figure.canvas.flush_events()

    def is_open(self) -> bool:
        import matplotlib.pyplot as plt

        if self._escaped or not plt.fignum_exists(self.figure.number):
            return False
        self.figure.canvas.flush_events()
        return bool(plt.fignum_exists(self.figure.number))

    def close(self) -> None:
        import matplotlib.pyplot as plt

        plt.close(self.figure)

    def _on_key(self, event: object) -> None:
        self._escaped |= getattr(event, "key", None) == "escape"


def open_display(kind: str | None) -> Display:
    """Without a `kind`: a window if there is a screen."""
    if kind == "terminal":
        return Display()
    window = Window()
    if window.on_screen:
        return window
    window.close()
    if kind == "window":
        raise UserError(
            "No window can be opened: there is no screen, or matplotlib has neither Tk nor Qt. "
            "Use --display terminal, or pip install PySide6."
        )
    return Display()


@dataclass(frozen=True)
class Timing:
    """Seconds. The defaults are those of DPMS-Net's online experiment."""

    ready: float = 2.0
    cue: float = 4.0
    rest: float = 3.0


def cue_order(classes: Sequence[str], per_class: int, seed: int | None) -> list[str]:
    order = list(classes) * per_class
    random.Random(seed).shuffle(order)
    return order


def run_block(
    order: Sequence[str],
    timing: Timing,
    display: Display,
    clock: Callable[[], float],
    has_signal: Callable[[], bool],
    mark: Callable[[float, str], None],
    answers: Sequence[Answer] | None,
    classes: Sequence[str],
) -> Iterator[None]:
    """Yields whenever it waits, so that its caller can go on reading the stream.

    `mark` is told each cue as it appears. `answers` grows as the decoder answers; without it there
    is no feedback.
    """

    def wait(seconds: float, unless: Callable[[], bool] = lambda: False) -> Iterator[None]:
        until = clock() + seconds
        yield
        while clock() < until and not unless():
            yield

    for number, label in enumerate(order, start=1):
        progress = f"{number} / {len(order)}"
        if not has_signal():
            display.show(Frame("paused", "Waiting for the signal", progress))
            yield from wait(float("inf"), has_signal)
        display.show(Frame("ready", "Ready", progress))
        yield from wait(timing.ready)
        display.show(Frame("cue", label, progress))
        mark(clock(), label)
        yield from wait(timing.cue)
        if answers is not None:

            def answered(trial: int = number) -> bool:
                return bool(answers) and answers[-1].trial == trial

            yield from wait(_PATIENCE_SECONDS, answered)
            if answered():
                predicted = answers[-1].predicted(classes)
                share = float(answers[-1].probabilities.max())
                display.show(Frame("hit" if predicted == label else "miss", predicted, progress, share))
            else:
                display.show(Frame("paused", "Not decoded", progress))
            yield from wait(min(_FEEDBACK_SECONDS, timing.rest))
        display.show(Frame("rest", "Rest", progress))
        yield from wait(timing.rest)
