"""Correlation by overlap-save, with the maps in the lanes of a vector, so that the FFT needs no shuffle.

Two vectors of maps are the real and the imaginary part of one complex sequence. The signals are real, so the
two never mix. Spectra stay in the order in which the transform leaves them.
"""

from typing import Any

from mibci.models.kernels.loops.compiler import Floats2, Floats3, helper, kernel
from mibci.models.kernels.loops.vectors import LANES, at, load, store, zeros


@helper
def _pair(work: Any, row: int) -> Any:
    return load(work, row, 0, 0), load(work, row, 1, 0)


@helper
def _put(value: Any, work: Any, row: int) -> None:
    store(value[0], work, row, 0, 0)
    store(value[1], work, row, 1, 0)


@helper
def _turned(value: Any, roots: Any, power: int) -> Any:
    (real, imaginary), cosine, sine = value, at(roots, power, 0), at(roots, power, 1)
    return real * cosine - imaginary * sine, imaginary * cosine + real * sine


@helper
def _butterfly(a: Any, b: Any, c: Any, d: Any) -> Any:
    """The transform of four complex values."""
    sr, si, dr, di = a[0] + c[0], a[1] + c[1], a[0] - c[0], a[1] - c[1]
    tr, ti, er, ei = b[0] + d[0], b[1] + d[1], b[0] - d[0], b[1] - d[1]
    return (sr + tr, si + ti), (dr + ei, di - er), (sr - tr, si - ti), (dr - ei, di + er)


@helper
def _scramble(work: Any, roots: Any) -> None:
    """The FFT in place, of a power of four of rows, which it leaves with their digits reversed."""
    gap, pace = len(work) // 4, 1
    while gap:
        for start in range(0, len(work), 4 * gap):
            for j in range(gap):
                p, q, r, s = start + j, start + j + gap, start + j + 2 * gap, start + j + 3 * gap
                a, b, c, d = _butterfly(_pair(work, p), _pair(work, q), _pair(work, r), _pair(work, s))
                _put(a, work, p)
                _put(_turned(b, roots, j * pace), work, q)
                _put(_turned(c, roots, 2 * j * pace), work, r)
                _put(_turned(d, roots, 3 * j * pace), work, s)
        gap, pace = gap // 4, pace * 4


@helper
def _unscramble(work: Any, roots: Any) -> None:
    """The same FFT, from rows with their digits reversed to rows in order."""
    gap, pace = 1, len(work) // 4
    while pace:
        for start in range(0, len(work), 4 * gap):
            for j in range(gap):
                p, q, r, s = start + j, start + j + gap, start + j + 2 * gap, start + j + 3 * gap
                a, b, c, d = _butterfly(
                    _pair(work, p),
                    _turned(_pair(work, q), roots, j * pace),
                    _turned(_pair(work, r), roots, 2 * j * pace),
                    _turned(_pair(work, s), roots, 3 * j * pace),
                )
                _put(a, work, p)
                _put(b, work, q)
                _put(c, work, r)
                _put(d, work, s)
        gap, pace = gap * 4, pace // 4


@helper
def _signal_spectra(x: Any, trial: int, step: int, roots: Any, work: Any, spectra: Any) -> None:
    """Of each signal's blocks, which start `step` apart: (bins, 2, blocks x signals)."""
    size, signals, samples = len(work), x.shape[1], x.shape[2]
    for first in range(0, spectra.shape[2], LANES):
        for row in range(size):
            _put((zeros(), zeros()), work, row)
        for lane in range(LANES):
            signal, start = (first + lane) % signals, (first + lane) // signals * step
            for row in range(min(size, samples - start)):
                work[row, 0, lane] = at(x, trial, signal, start + row)
        _scramble(work, roots)
        for row in range(size):
            store(load(work, row, 0, 0) * (1 / size), spectra, row, 0, first)
            store(load(work, row, 1, 0) * (1 / size), spectra, row, 1, first)


@helper
def _multiply(spectra: Any, apart: int, pace: int, given: Any, sums: Any, group: int, adds: bool) -> None:
    """sums[f, i] (+)= the sum over j of given[f, j] conj(spectra[f, i apart + j pace]), two i at a time."""
    size, into, pieces = len(spectra), group * len(spectra), sums.shape[1] // 2
    source = group * size % len(given)
    into %= len(sums)
    for f in range(size):
        for i in range(0, pieces, 2):
            k = min(i + 1, pieces - 1)
            a = b = c = d = p = q = r = s = zeros()
            if adds:
                a, c = load(sums, into + f, 2 * i, 0), load(sums, into + f, 2 * i + 1, 0)
                p, r = load(sums, into + f, 2 * k, 0), load(sums, into + f, 2 * k + 1, 0)
            for j in range(given.shape[1] // 2):
                real, imaginary = load(given, source + f, 2 * j, 0), load(given, source + f, 2 * j + 1, 0)
                u, v = at(spectra, f, 0, i * apart + j * pace), at(spectra, f, 1, i * apart + j * pace)
                a, b, c, d = a + real * u, b + imaginary * v, c + imaginary * u, d + real * v
                u, v = at(spectra, f, 0, k * apart + j * pace), at(spectra, f, 1, k * apart + j * pace)
                p, q, r, s = p + real * u, q + imaginary * v, r + imaginary * u, s + real * v
            store(a + b, sums, into + f, 2 * i, 0)
            store(c - d, sums, into + f, 2 * i + 1, 0)
            store(p + q, sums, into + f, 2 * k, 0)
            store(r - s, sums, into + f, 2 * k + 1, 0)


@kernel
def correlate(
    x: Floats3,
    source: Floats3,
    result: Floats3,
    bias: Floats3,
    taps: int,
    together: int,
    backwards: bool,
    roots: Floats2,
    work: Floats3,
    spectra: Floats3,
    given: Floats3,
    sums: Floats3,
) -> None:
    """From kernels to maps, or `backwards` from the maps' gradient to the kernels'. Both correlate with `x`.

    Either side is (trials or 1, rows, maps), and is taken in pieces: a block of samples, or a signal's taps.
    The taps of `together` signals alternate. `given` and `sums` hold the pieces' spectra for one group of
    maps, or for all groups if the trials share them.
    """
    size, signals, maps = len(work), x.shape[1], source.shape[2]
    step = size - taps + 1
    read, read_gap, written, written_gap = (
        (step, 1, taps, together) if backwards else (taps, together, step, 1)
    )
    apart, pace = (1, signals) if backwards else (signals, 1)
    for trial in range(len(x)):
        _signal_spectra(x, trial, step, roots, work, spectra)
        for group in range(-(-maps // (2 * LANES))):
            low, high = 2 * group * LANES, (2 * group + 1) * LANES
            for piece in range(given.shape[1] // 2 if trial < len(source) else 0):
                first = piece // read_gap * read * read_gap + piece % read_gap
                count, into = min(read, source.shape[1] - first), group * size % len(given)
                for n in range(count):
                    row = first + n * read_gap
                    _put((load(source, trial, row, low), load(source, trial, row, high)), work, n)
                for n in range(count, size):
                    _put((zeros(), zeros()), work, n)
                _scramble(work, roots)
                for f in range(size):
                    store(load(work, f, 0, 0), given, into + f, 2 * piece, 0)
                    store(load(work, f, 1, 0), given, into + f, 2 * piece + 1, 0)
            _multiply(spectra, apart, pace, given, sums, group, len(result) == 1 and trial > 0)
            target = trial - (len(x) - len(result))
            for piece in range(sums.shape[1] // 2 if target >= 0 else 0):
                first, held = piece // written_gap * written * written_gap + piece % written_gap, group * size
                held %= len(sums)
                for f in range(size):
                    _put(
                        (load(sums, held + f, 2 * piece, 0), load(sums, held + f, 2 * piece + 1, 0)), work, f
                    )
                _unscramble(work, roots)
                for n in range(min(written, result.shape[1] - first)):
                    row, (real, imaginary) = first + n * written_gap, _pair(work, n)
                    if len(bias):
                        nearest = min(row, bias.shape[1] - 1)
                        real += load(bias, trial, nearest, low)
                        imaginary += load(bias, trial, nearest, high)
                    store(real, result, target, row, low)
                    store(imaginary, result, target, row, high)
