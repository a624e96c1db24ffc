"""The channels of a recording that are used, and their names: `dataset.channels` and `dataset.eog`."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mibci.data.channels import channel_key, find_channels, is_eog
from mibci.data.own.recording import Recording, is_placeholder
from mibci.errors import UserError

SKIP = "_"  # in a list of names for a file without any: leave this channel out


def _is_ocular(recording: Recording, name: str) -> bool:
    return name in recording.ocular or is_eog(name)


def _rename(recording: Recording, rows: list[int], names: Sequence[str]) -> Recording | None:
    """These rows under `names`, in order, if that replaces nothing but placeholders."""
    if len(rows) != len(names):
        return None
    pairs = [(recording.channels[row], new) for row, new in zip(rows, names, strict=True) if new != SKIP]
    changed = [(old, new) for old, new in pairs if channel_key(old) != channel_key(new)]
    present = set(map(channel_key, recording.channels))
    for old, new in changed:
        numbered_alike = re.sub(r"\d", "", channel_key(old)) == re.sub(r"\d", "", channel_key(new))
        if not is_placeholder(old) or numbered_alike or channel_key(new) in present:
            return None
    kept = recording.pick([row for row, new in zip(rows, names, strict=True) if new != SKIP])
    notes = [f"channels without names are taken, in order, as {', '.join(names)}"] if changed else []
    bad = tuple(new for old, new in pairs if old in recording.bad)
    return replace(kept, channels=tuple(new for _, new in pairs), bad=bad).noting(*notes)


def _named_in_order(recording: Recording, eeg: list[int], names: Sequence[str]) -> Recording | None:
    """A list may also count the channels that turn out not to be EEG, or end with EOG that the file names."""
    counted = [row for row, n in enumerate(recording.channels) if row in eeg or n in recording.recognised]
    keys = [channel_key(name) for name in recording.channels]
    further = [keys.index(key) for key in map(channel_key, names[len(eeg) :]) if key in keys]
    trimmed = names[: len(eeg)] if set(names[len(eeg) :]) == {SKIP} else names
    extended = eeg + [row for row in further if row not in eeg]
    options = ((eeg, names), (counted, names), (eeg, trimmed), (extended, names))
    return next(filter(None, (_rename(recording, rows, own) for rows, own in options)), None)


def _with_eog(chosen: Recording, whole: Recording) -> Recording:
    moved = [row for row, name in enumerate(chosen.channels) if _is_ocular(whole, name)]
    eeg = chosen.pick([row for row in range(len(chosen.channels)) if row not in moved])
    if not eeg.channels:
        raise UserError("dataset.channels names only EOG. With dataset.eog, name the EEG channels too.")
    own = whole.pick([row for row, name in enumerate(whole.channels) if _is_ocular(whole, name)])
    named = chosen.pick([row for row in moved if chosen.channels[row] not in own.channels])
    eog = np.concatenate([own.signals, named.signals], axis=-2)
    unknown = np.full((eog.shape[-2], 3), np.nan)
    return replace(
        eeg,
        signals=np.concatenate([eeg.signals, eog], axis=-2),
        channels=(*eeg.channels, *own.channels, *named.channels),
        positions=None if eeg.positions is None else np.vstack([eeg.positions, unknown]),
        n_eog=eog.shape[-2],
    )


def with_trailing_eog(recording: Recording) -> Recording:
    """For channels in a decoder's order, which has any EOG last."""
    eeg = [row for row, name in enumerate(recording.channels) if not _is_ocular(recording, name)]
    return replace(recording, n_eog=len(recording.channels) - 1 - eeg[-1] if eeg else 0)


def select_channels(recording: Recording, wanted: Sequence[str] | None, eog: bool = False) -> Recording:
    """Pick `wanted` by name, or give the names to a file that has none. Without them, keep the EEG.

    With `eog`, the file's EOG channels follow, and `n_eog` counts them.
    """
    asked = {name.casefold() for name in wanted or ()}  # 'TP9' for 'RAW_TP9', unless that is asked for
    names = tuple(n if n.casefold() in asked else recording.electrodes.get(n, n) for n in recording.channels)
    recording, name = replace(recording, channels=names), recording.path.name
    rows = [row for row, channel in enumerate(names) if channel not in recording.auxiliary]
    if wanted is None:
        if not rows:
            raise UserError(f"{name} has no EEG among {', '.join(recording.channels)}. Set dataset.channels.")
        kinds: dict[str, list[str]] = {}
        for other in dict.fromkeys(names):
            if other in recording.auxiliary and not (eog and _is_ocular(recording, other)):
                kinds.setdefault(recording.recognised.get(other, ""), []).append(other)
        listed = "; ".join(", ".join(own) + (f" ({kind})" if kind else "") for kind, own in kinds.items())
        notes = [f"not EEG, so left out: {listed} (see dataset.channels)"] if kinds else []
        chosen = recording.pick(rows).noting(*notes)
    elif not set(wanted) - {SKIP}:
        raise UserError("dataset.channels names no channel.")
    elif renamed := _named_in_order(recording, rows, wanted):
        chosen = renamed
    elif not recording.named and not all(map(is_placeholder, wanted)):
        raise UserError(
            f"{name} has {len(rows)} channels without names, and {len(wanted)} names are given. Name every "
            f"channel in order in dataset.channels, with {SKIP} for one to leave out."
        )
    else:
        chosen = recording.pick(find_channels(wanted, recording.channels, name))
    if eog:
        chosen = _with_eog(chosen, recording)
    if twice := sorted({channel for channel in chosen.channels if chosen.channels.count(channel) > 1}):
        raise UserError(f"{name} would have two channels named {', '.join(twice)}. Give each its own name.")
    return chosen
