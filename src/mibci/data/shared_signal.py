"""Finds the trials that hold one stretch of signal, at any lag, and however a copy of it was processed.

A trial is reduced to streams of phases, in a few views. Short stretches of a stream make keys, and sorting
the keys brings likely pairs together, so the cost follows the number of trials and not its square. A pair
stands if its phases agree far better than they do at other lags, and than with other trials of the class.
Responses to one flicker or one stimulus fail that, since they differ in their noise.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

Phases = Mapping[str, np.ndarray]  # by view: (trials, frames, derivations), in 256ths of a turn

SAMPLES = "samples"  # the view with a frame per sample, for the very same samples at any scale and offset
# The other views, in Hz. Within one, a filter is little more than a delay and a turn of phase.
_BANDS = {"slow": (1, 9), "mu": (7, 14), "low": (5, 19), "beta": (10, 30), "gamma": (26, 46)}
_DERIVATIONS = 4
_FRAMES_PER_STEP = 4
_KEY_PHASES = 16
_KEYS_PER_TRIAL = 128
_PAIRS_PER_TRIAL = 4
_POINTS = 64  # frames at which a pair is first compared
_CONTROLS = 9
_LEAST_EVIDENCE = 40.0  # unrelated trials of real EEG reach 30, at 20 million pairs
SURE = 2 * _LEAST_EVIDENCE
_CHUNK = 1 << 18  # values, so that temporaries stay in the processor's cache
_TURN = np.exp(2j * np.pi * np.arange(256) / 256).astype(np.complex64)


class Pairs(NamedTuple):
    """Of rows. The second trial starts `lag` frames into the first."""

    first: np.ndarray
    second: np.ndarray
    lag: np.ndarray

    def only(self, wanted: np.ndarray | slice) -> "Pairs":
        return Pairs(*(column[wanted] for column in self))


def phases_of(signals: np.ndarray, sfreq: float) -> dict[str, np.ndarray]:
    """For (trials, EEG channels, samples)."""
    size = max(1, _CHUNK // (_DERIVATIONS * signals.shape[-1]))
    parts = [dict(_views(signals[at : at + size], sfreq)) for at in range(0, len(signals), size)]
    return {view: np.concatenate([part[view] for part in parts]) for view in parts[0]}


def shared_signal(
    phases: Phases, sfreq: float, kind: np.ndarray, owner: np.ndarray | None = None
) -> tuple[Pairs, np.ndarray]:
    """Enough pairs to connect all trials that share signal, and the evidence for each.

    Trials of one `kind` may resemble each other. Those of one `owner`, numbered from 0, are not compared.
    """
    found = [(Pairs(*np.zeros((3, 0), int)), np.zeros(0))]
    owner = np.arange(len(kind)) if owner is None else owner
    for view, stream in phases.items():
        search = _Search(stream, kind, *((_sample_step(sfreq), 3, 0.9) if view == SAMPLES else ()))
        if stream.shape[1] >= 4 * search.step:
            pairs, evidence = search.pairs(owner)
            found.append((pairs, evidence))
            sure = pairs.only(evidence > SURE)  # the next views need not find these again
            owner = components(len(kind), (owner[sure.first], owner[sure.second]))[owner]
    return Pairs(*np.hstack([pairs for pairs, _ in found])), np.hstack([evidence for _, evidence in found])


def components(count: int, *pairs: Sequence[np.ndarray]) -> np.ndarray:
    """Number the rows so that those which the pairs connect share a number, in the order of first rows."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    ends = np.hstack(pairs)
    found = connected_components(coo_array((np.ones(ends.shape[1]), ends), (count, count)), directed=False)[1]
    return np.unique(np.unique(found, return_index=True)[1][found], return_inverse=True)[1]


def _views(signals: np.ndarray, sfreq: float) -> Iterator[tuple[str, np.ndarray]]:
    n_channels, n_samples = signals.shape[1:]
    chosen = np.linspace(0, n_channels - 1, min(n_channels, _DERIVATIONS + 1)).round().astype(int)
    signals, gap = signals[:, chosen].astype(np.float32), _sample_step(sfreq) // 2
    slopes = signals[:, :_DERIVATIONS, gap:] - signals[:, :_DERIVATIONS, :-gap]
    yield SAMPLES, _angles(slopes[..., :-gap], slopes[..., gap:])
    # Differences between channels undo a reference, and differences in time an offset.
    slopes = np.diff(np.diff(signals, axis=1) if n_channels > 1 else signals)
    inward = np.minimum(np.arange(n_samples - 1), np.arange(n_samples - 1)[::-1]) / (0.1 * sfreq)
    taper = np.sin(np.pi / 2 * np.minimum(inward, 1), dtype=np.float32) ** 2
    padded = 64 * int(np.ceil((n_samples + 0.1 * sfreq) / 64))
    spectra, frequencies = np.fft.rfft(slopes * taper, padded), np.fft.rfftfreq(padded, 1 / sfreq)
    for view, (low, high) in _BANDS.items():
        inside = (frequencies > low) & (frequencies < high)
        if high < sfreq / 2 and inside.sum() >= 8:
            shape = np.sin(np.pi * (frequencies[inside] - low) / (high - low), dtype=np.float32)
            count = 8 * int(np.ceil(_FRAMES_PER_STEP * 0.7 * inside.sum() / 8))  # the shape passes 70%
            band = np.fft.ifft(spectra[..., inside] * shape, count)[..., 2 : count * n_samples // padded - 1]
            yield view, _angles(band.real, band.imag)


def _sample_step(sfreq: float) -> int:
    return 2 * max(1, round(sfreq / 125))


def _angles(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    turns = np.rint(np.arctan2(y, x) * np.float32(128 / np.pi)).astype(np.int16).astype(np.uint8)
    return np.ascontiguousarray(turns.swapaxes(1, 2))


@dataclass(frozen=True)
class _Search:
    """In one view. Agreement is the length of the mean difference of phase, from 0 to 1."""

    stream: np.ndarray
    kind: np.ndarray
    step: int = _FRAMES_PER_STEP  # frames after which a phase is new
    bits: int = 2  # of a phase, in a key
    least_agreement: float = 0.75

    def pairs(self, owner: np.ndarray) -> tuple[Pairs, np.ndarray]:
        pairs = self._likeliest(self._candidates(owner))
        evidence, size = np.empty(len(pairs.lag)), max(1, _CHUNK // self.stream[0].size // 2)
        for at in range(0, len(evidence), size):
            evidence[at : at + size] = self._evidence(pairs.only(slice(at, at + size)))
        return pairs.only(evidence > _LEAST_EVIDENCE), evidence[evidence > _LEAST_EVIDENCE]

    def _candidates(self, owner: np.ndarray) -> Pairs:
        """Neighbours among equal keys. A chain of those joins them all."""
        n_trials, n_frames, _ = self.stream.shape
        size, spare = max(1, _CHUNK // n_frames), (n_trials * n_frames).bit_length()
        keys = np.concatenate([self._keys(at, at + size, spare) for at in range(0, n_trials, size)])
        keys.sort()
        equal = np.flatnonzero((keys[1:] ^ keys[:-1]) >> spare == 0)
        (first, second), frame = np.divmod((keys[[equal, equal + 1]] % (1 << spare)).astype(int), n_frames)
        coded = (first * n_trials + second) * 2 * n_frames + frame[0] - frame[1] + n_frames
        pair, lag = np.divmod(np.unique(coded[owner[first] != owner[second]]), 2 * n_frames)
        return Pairs(*np.divmod(pair, n_trials), lag - n_frames)

    def _keys(self, start: int, stop: int, spare: int) -> np.ndarray:
        """A hash of the turns of phase that follow each frame, with its place in the `spare` low bits."""
        stream, (n_frames, n_derivations) = self.stream[start:stop], self.stream.shape[1:]
        turns = (stream[:, self.step :] - stream[:, : -self.step]) >> (8 - self.bits)
        codes = np.zeros(turns.shape[:2], np.uint16)
        for derivation in range(n_derivations):
            codes = codes << self.bits | turns[..., derivation]
        taps = _KEY_PHASES // n_derivations
        span = min((taps - 1) * self.step, codes.shape[1] // 2)
        count = codes.shape[1] - span
        keys = np.zeros((len(stream), count), np.uint64)
        for offset in np.linspace(0, span, taps).round().astype(int):
            keys <<= self.bits * n_derivations
            keys |= codes[:, offset : offset + count]
        keys *= 0x9E3779B97F4A7C15
        # Thinned by their value and not by their place, so that both trials of a pair keep the same ones.
        kept = keys >> 56 < 256 * _KEYS_PER_TRIAL // count
        kept[:, 1:] &= keys[:, 1:] != keys[:, :-1]
        rows, frames = np.nonzero(kept)
        return keys[kept] >> spare << spare | ((start + rows) * n_frames + frames).astype(np.uint64)

    def _likeliest(self, pairs: Pairs) -> Pairs:
        """A few for each trial, each at its best lag. Trials that resemble each other give many more."""
        agreement = self._agreement(pairs)
        order = np.lexsort((-agreement, pairs.first))
        pairs = pairs.only(order[agreement[order] > self.least_agreement])
        pairs = pairs.only(np.sort(np.unique(pairs.first * len(self.kind) + pairs.second, True)[1]))
        rank = np.arange(len(pairs.first)) - np.searchsorted(pairs.first, pairs.first)
        return pairs.only(rank < _PAIRS_PER_TRIAL)

    def _agreement(self, pairs: Pairs) -> np.ndarray:
        """At some of the frames that each pair shares."""
        n_frames, result = self.stream.shape[1], np.empty(len(pairs.lag), np.float32)
        frames = self.stream.reshape(-1, self.stream.shape[2])
        shares, size = (np.arange(_POINTS) + 0.5) / _POINTS, _CHUNK // (_POINTS * _DERIVATIONS)
        for at in range(0, len(result), size):
            first, second, lag = (column[at : at + size, None] for column in pairs)
            points = (shares * (n_frames - np.abs(lag))).astype(int)
            ours = frames.take(first * n_frames + np.maximum(lag, 0) + points, axis=0)
            theirs = frames.take(second * n_frames + np.maximum(-lag, 0) + points, axis=0)
            result[at : at + size] = np.abs(_TURN.take((ours - theirs).reshape(len(lag), -1)).mean(axis=1))
        return result

    def _evidence(self, pairs: Pairs) -> np.ndarray:
        """Roughly minus the logarithm of the chance that independent trials beat the controls by so much.

        Among n independent phases, the mean square of the agreement is 1 / n. The controls give that n.
        """
        shared = self.stream.shape[1] - np.abs(pairs.lag)
        curves, counts, shifts = self._at_every_lag(pairs)
        agreement = (curves * (shifts <= 1)).max(axis=1)
        far = (shifts >= 1.5 * self.step) & (counts >= 0.6 * shared[:, None])
        others = np.median([self._agreement(pairs._replace(second=o)) for o in self._others(pairs.second)], 0)
        rival = np.maximum((curves * far).max(axis=1), others)
        chance = np.maximum((curves**2 * far).sum(axis=1) / np.maximum(far.sum(axis=1), 1), others**2)
        n = np.minimum(1 / np.maximum(chance, 1e-3), self.stream.shape[2] * shared / self.step)
        return np.maximum(n - 2, 0) * np.log(np.maximum(1 - rival, 1e-6) / np.maximum(1 - agreement, 1e-6))

    def _at_every_lag(self, pairs: Pairs) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The first trial's shared frames slide along the second: agreement, frames, and distance moved."""
        from scipy.fft import fft, ifft, next_fast_len

        n_frames, lag = self.stream.shape[1], pairs.lag[:, None]
        start, stop, frames = np.maximum(lag, 0), n_frames + np.minimum(lag, 0), np.arange(n_frames)
        ours, theirs = (_TURN.take(self.stream[rows].swapaxes(1, 2)) for rows in pairs[:2])
        ours *= ((frames >= start) & (frames < stop))[:, None]
        length, lags = next_fast_len(2 * n_frames), np.arange(-n_frames, n_frames)
        sums = ifft((fft(ours, length) * fft(theirs, length).conj()).mean(axis=1))[:, lags]
        counts = np.minimum(stop, n_frames + lags) - np.maximum(start, lags)
        return np.abs(sums) / np.maximum(counts, 1), counts, np.abs(lags - lag)

    def _others(self, rows: np.ndarray) -> Iterator[np.ndarray]:
        """For each row, others from all over its kind, or from all trials if the kind has few."""
        order, place, kinds = self._by_kind
        low, high = (np.searchsorted(kinds, self.kind[rows], side) for side in ("left", "right"))
        few = high - low < 6
        low, count = np.where(few, 0, low), np.where(few, len(order), high - low)
        for share in (np.arange(_CONTROLS) + 0.5) / _CONTROLS:
            yield order[low + (place[rows] - low + 1 + (share * (count - 1)).astype(int)) % count]

    @cached_property
    def _by_kind(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        order = np.argsort(self.kind, kind="stable")
        return order, np.argsort(order), self.kind[order]
