"""Which worker takes which item next, and what follows when a GPU's worker fails."""

from collections import deque
from collections.abc import Callable, Sequence
from fractions import Fraction

Crowd = Callable[[int, str], int]  # how many items like this one a device can hold at once


class Dealer:
    """A worker that fails at once is always free, and would fail every item in turn.

    So it is retired, and its item goes to another GPU. An item that fails on every GPU is itself at fault,
    and the workers that were retired for it return.
    """

    def __init__(self, devices: Sequence[str], n_items: int, spare: bool, crowd: Crowd | None) -> None:
        self.regular, self.crowd = len(devices), crowd
        self.devices = [*devices, devices[0]] if spare and n_items % len(devices) == 1 else list(devices)
        self.waiting = deque(range(n_items))
        self.running: dict[int, int] = {}  # by slot
        self.failed_in: dict[int, list[int]] = {}  # slots, by item

    def deal(self) -> list[tuple[int, int]]:
        """The slots and items to start now."""
        started = []
        for slot in range(len(self.devices)):
            if slot in self.running or (slot >= self.regular and len(self.waiting) != 1):
                continue
            item = next((item for item in self.waiting if slot in self._slots_for(item)), None)
            # No later item slips past one that lacks room, or a large one might wait to the end.
            if item is not None and self._has_room(self.devices[slot], item):
                self.waiting.remove(item)
                self.running[slot] = item
                started.append((slot, item))
        return started

    def requeue(self, slot: int, item: int) -> bool:
        """After a failure that may be the GPU's. False once the item has had all its tries."""
        self.failed_in.setdefault(item, []).append(slot)
        if len(self.failed_in[item]) > 1 and not self._untried(item):
            del self.failed_in[item]
            return False
        self.waiting.appendleft(item)
        return True

    def _untried(self, item: int) -> list[int]:
        tried = {self.devices[slot] for slot in self.failed_in.get(item, ())}
        return [slot for slot, device in enumerate(self.devices) if device not in tried]

    def _slots_for(self, item: int) -> list[int]:
        """With a single GPU, the second try is on the same. A retired worker is the last resort."""
        slots = self._untried(item) or list(range(len(self.devices)))
        retired = {slot for failed in self.failed_in.values() for slot in failed}
        return [slot for slot in slots if slot not in retired] or slots[:1]

    def _has_room(self, device: str, item: int) -> bool:
        if self.crowd is None:
            return True
        there = [other for slot, other in self.running.items() if self.devices[slot] == device]
        return sum(Fraction(1, self.crowd(each, device)) for each in (*there, item)) <= 1
