"""What time stamps say: the sampling rate, the true time of each sample, and where samples were lost."""

import re
from bisect import bisect, insort
from collections.abc import Iterable
from datetime import UTC, datetime
from itertools import pairwise
from typing import NamedTuple

import numpy as np

COMMON_RATES = (100, 125, 128, 160, 200, 250, 256, 300, 500, 512, 600, 1000, 1024, 1200, 2000, 2048)
_TIME_OF_DAY = re.compile(r"(\d{1,2}):(\d\d):(\d\d(?:[.,]\d+)?)")
_STATED_RATE = re.compile(
    r"\b(?:(?:sampl\w*[ _]?(?:rate|freq\w*)|sampling(?=:)|sfreq|srate|fs)\b[^\d\n]{1,12}|time:(?=[\d.]+hz))"
    r"(\d+(?:[.,]\d+)?)\s*(k?)",
    re.IGNORECASE,
)
DAY = 86_400
_TICKS = (1.0, 1e-3, 1e-6, 1e-9)
_SECONDS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "msec": 1e-3, "us": 1e-6, "ns": 1e-9}
BREAK_SECONDS = 0.5  # samples arrive in bursts, so a shorter silence need not be a loss
_TOLERANCE = 0.02  # seconds; a smaller loss costs no trial, and a smaller error in time is not mended
_WINDOW_SECONDS = 2.0  # within which late samples have caught up
_SIGMAS = 6


class Clock(NamedTuple):
    sfreq: float | None = None  # if the stamps are even enough to give it
    mean_rate: float | None = None
    splices: tuple[int, ...] = ()  # samples before which the clock jumps
    notes: tuple[str, ...] = ()
    stamps: np.ndarray | None = None  # seconds


def nearest_common_rate(rate: float) -> int:
    return min(COMMON_RATES, key=lambda common: abs(common - rate))


def stated_rate(preamble: str) -> float | None:
    match = _STATED_RATE.search(preamble)
    rate = float(match[1].replace(",", ".")) * (1000 if match[2] else 1) if match else 0
    return rate if rate >= 20 else None


def _seconds(stamp: str) -> float:
    if not (match := _TIME_OF_DAY.search(stamp)):
        return np.nan
    try:
        moment = datetime.fromisoformat(stamp)
    except ValueError:
        return 3600 * int(match[1]) + 60 * int(match[2]) + float(match[3].replace(",", "."))
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def written_seconds(stamps: Iterable[str]) -> np.ndarray:
    """Unix time for '2024-03-01 12:00:01.004'; with another date or none, seconds of the day; or NaN."""
    seconds = np.array(list(map(_seconds, stamps)))
    return seconds + DAY * np.cumsum(np.abs(np.diff(seconds, prepend=0) + DAY) < 400)  # over midnight


def tick_of(stamps: np.ndarray, heading: str) -> float | None:
    """Seconds per unit of a column of times, if its heading says so or it holds Unix times."""
    stated = [_SECONDS[word] for word in heading.split() if word in _SECONDS][::-1]
    unix = [tick for tick in _TICKS if 1e9 < np.nanmedian(stamps) * tick < 4e9]
    return next(iter(stated + unix), None)


def read_clock(stamps: np.ndarray, heading: str, stated: float | None = None) -> Clock:
    """`stated` is the rate that the file gives in words, which ranks above that of its stamps."""
    if stamps.dtype == object:
        stamps, heading = written_seconds(stamps), "s"
    known = np.isfinite(stamps)
    if len(stamps) < 3 or known.mean() < 0.9:
        return Clock()
    stamps = np.interp(np.arange(len(stamps)), np.flatnonzero(known), stamps[known])
    lag = max(1, min(500, len(stamps) // 10))
    step = float(np.median(stamps[lag:] - stamps[:-lag])) / lag
    # Steps of 1 are sample numbers, or milliseconds at 1000 Hz.
    likely = (tick for tick in _TICKS if step != 1 and 1 / 20_000 < step * tick <= 1 / 20)
    if step <= 0 or not (tick := tick_of(stamps, heading) or next(likely, None)):
        return Clock()
    seconds, steps = stamps * tick, np.diff(stamps) * tick
    usual = np.median(steps)
    steady = np.abs(steps - usual) <= 0.51 * usual
    even = usual > 0 and steady.mean() >= 0.99
    jumps = np.abs(steps) > (max(0.1, 2 * usual) if even else 1.5)
    counted = steps[steady if even else ~jumps]
    if counted.sum() <= 0:
        return Clock()
    rate, splices = float(1 / counted.mean()), tuple(int(row) + 1 for row in np.flatnonzero(jumps))
    common, sfreq, notes = nearest_common_rate(rate), None, []
    if even:
        whole = common if abs(rate / common - 1) < 1e-3 else round(rate)
        sfreq = float(whole) if abs(rate / whole - 1) < 1e-3 else round(rate, 3)
        if lost := np.sum(~steady & ~jumps):
            notes = [f"the time stamps step unevenly at {lost} places; samples may be lost"]
    elif abs(rate / common - 1) < 0.005:
        sfreq, notes = common, [f"uneven time stamps; the rate is taken as {common} Hz"] * (not stated)
    elif repeated := np.sum(steps == 0):
        notes = [f"{repeated:,} time stamps repeat the one before; every row is kept"]
    return Clock(sfreq, sfreq or rate, splices, tuple(notes), seconds)


def _spread(values: np.ndarray) -> float:
    """The standard deviation, but for outliers."""
    return 1.48 * float(np.median(np.abs(values - np.median(values))))


def _dropouts(stamps: np.ndarray, sfreq: float) -> list[int]:
    """Samples after a silence that the stream never makes up for, as it does when they are only late."""
    from scipy.ndimage import minimum_filter1d

    steps, least = np.diff(stamps), max(_TOLERANCE, 1.5 / sfreq)
    if len(steps) < 2:
        return []
    usual = np.median(steps)
    if usual > 0.5 / sfreq and steps.min() > 0.5 * usual:  # it never catches up
        return (np.flatnonzero(steps - usual > least) + 1).tolist()
    half = round(_WINDOW_SECONDS * sfreq / 2)
    width = 2 * half + 1
    if len(stamps) < 3 * width:
        return []
    period = np.median(stamps[width:] - stamps[:-width]) / width
    samples = np.arange(1, len(stamps))
    for _ in range(2):  # bursts bias the first estimate of the period
        delay = stamps - period * np.arange(len(stamps))
        # The least delay in a window is that of a sample that came on time.
        floor = minimum_filter1d(delay, width, mode="nearest")
        rise = floor[np.minimum(samples + half, len(steps))] - floor[np.maximum(samples - half - 1, 0)]
        period += np.median(rise) / width
    least = max(least, _SIGMAS * _spread(rise))
    likely = samples[(rise > least) & (steps - period > least / 2)]
    found = [0, len(stamps)]
    for sample in sorted(likely.tolist(), key=lambda sample: -steps[sample - 1]):
        place = bisect(found, sample)
        low, high = max(found[place - 1], sample - width), min(found[place], sample + width)
        apart = min(high - sample, sample - low) > BREAK_SECONDS * sfreq  # or no sample need be on time
        if apart and delay[sample:high].min() - delay[low:sample].min() > least:
            insort(found, sample)
    return found[1:-1]


def _smoothed(stamps: np.ndarray, sfreq: float) -> np.ndarray:
    """One line through the stamps; or, where many small losses bend them away from it, one that follows."""
    if len(stamps) < 3:
        return stamps
    samples = np.arange(len(stamps))
    line = stamps[0] + np.polyval(np.polyfit(samples, stamps - stamps[0], 1), samples)
    blocks = np.array_split(samples, max(1, int(len(stamps) / (_WINDOW_SECONDS * sfreq))))
    errors = np.array([np.median(stamps[block] - line[block]) for block in blocks])
    if len(blocks) < 5 or np.abs(errors).max() <= max(_TOLERANCE, _SIGMAS * _spread(np.diff(errors))):
        return line
    return line + np.interp(samples, [block.mean() for block in blocks], errors)


def sample_times(stamps: np.ndarray, sfreq: float, even: bool = True) -> tuple[np.ndarray, list[int]]:
    """The times, and the first sample after each gap. Unless the samples are `even`, the stamps are kept."""
    breaks = (np.flatnonzero(np.abs(np.diff(stamps)) > BREAK_SECONDS) + 1).tolist()
    parts = pairwise([0, *breaks, len(stamps)])
    gaps = sorted(breaks + [a + lost for a, b in parts for lost in _dropouts(stamps[a:b], sfreq)])
    if not even:
        return stamps, gaps
    return np.concatenate([_smoothed(part, sfreq) for part in np.split(stamps, gaps)]), gaps
