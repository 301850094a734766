"""The resource blocks of each direction, and the queues for them."""

import heapq
import math
from collections.abc import Sequence
from fractions import Fraction


class Capacity:
    """The blocks that other traffic leaves to control. They are spread evenly over the slots.

    Counted from time 0, slot after slot, each of those block-slots has a position.
    """

    def __init__(self, blocks: int, background_load: float) -> None:
        share = 1 - Fraction(background_load).limit_denominator(1_000_000)
        self._blocks, self._slots = (blocks * share).as_integer_ratio()
        self.mean = self._blocks / self._slots
        """The blocks in a slot, on average."""
        self.least = self._blocks // self._slots
        """The blocks that every slot has. Some slots may have one more."""

    def before(self, slot: int) -> int:
        """The position of a slot's first block."""
        return slot * self._blocks // self._slots

    def in_slot(self, slot: int) -> int:
        """The blocks in a slot."""
        return self.before(slot + 1) - self.before(slot)

    def in_slots(self, slots: Sequence[int]) -> list[int]:
        """The blocks in each of some slots."""
        return [self.least] * len(slots) if self._slots == 1 else list(map(self.in_slot, slots))

    def open_slots(self, first: int, count: int) -> Sequence[int]:
        """The next slots, from `first` on, that have a block."""
        return range(first, first + count) if self.least else self.slots_with_one_more(first, count)

    def slot_of(self, position: int) -> int:
        """The slot that has the block at a position."""
        return ((position + 1) * self._slots - 1) // self._blocks

    def slots_with_one_more(self, first: int, count: int) -> list[int]:
        """The next slots, from `first` on, that have a block more than the `least`."""
        extra = self._blocks % self._slots
        start = first * extra // self._slots
        return [((k + 1) * self._slots - 1) // extra for k in range(start, start + count)]

    def stretched(self, slots: int) -> int:
        """How long so many slots on the air can take, if not every slot has a block."""
        return slots if self.least else math.ceil(slots / self.mean)


class DownlinkQueue:
    """First come, first served. A frame takes all the blocks that are free, slot after slot."""

    def __init__(self, capacity: Capacity) -> None:
        self._capacity = capacity
        self._next_free = 0

    def free_slot(self) -> int:
        """The first slot that has a free block."""
        return self._capacity.slot_of(self._next_free)

    def book(self, earliest_slot: int, block_slots: int) -> Sequence[int]:
        """The slots of a new frame. It is off the air in those that other traffic has filled."""
        capacity = self._capacity
        start = max(self._next_free, capacity.before(earliest_slot))
        self._next_free = start + block_slots
        if not capacity.least:
            return [capacity.slot_of(position) for position in range(start, self._next_free)]
        return range(capacity.slot_of(start), capacity.slot_of(self._next_free - 1) + 1)


class UplinkQueue:
    """First come, first served. A frame keeps its blocks until it is done.

    Each frame needs a grant in each of its slots, and a slot may have only so many.
    """

    def __init__(self, capacity: Capacity, grants_per_slot: int | None) -> None:
        self._capacity = capacity
        # Heaps of the slots from which each block, and each grant, is free.
        self._blocks = [0] * capacity.least
        self._grants = [0] * (grants_per_slot or 0)
        self._has_part_time_block = capacity.mean > capacity.least
        self._part_time_block = 0

    def free_slot(self) -> int:
        """The first slot that has a free block and a grant."""
        block_slot = self._blocks[0] if self._blocks else self._part_time_block
        return max(block_slot, self._grants[0] if self._grants else 0)

    def book(self, earliest_slot: int, slots: int, blocks: int) -> Sequence[int]:
        """The slots of a new frame that takes so many blocks in each."""
        if not self._grants:
            return self._book_blocks(earliest_slot, slots, blocks)
        on_air = self._book_blocks(max(earliest_slot, self._grants[0]), slots, blocks)
        heapq.heapreplace(self._grants, on_air[-1] + 1)
        return on_air

    def _book_blocks(self, earliest_slot: int, slots: int, blocks: int) -> Sequence[int]:
        if self._has_part_time_block and blocks == 1:
            first = max(earliest_slot, self._part_time_block)
            on_air = self._capacity.slots_with_one_more(first, slots)
            if not self._blocks or on_air[-1] + 1 < max(self._blocks[0], earliest_slot) + slots:
                self._part_time_block = on_air[-1] + 1
                return on_air
        first = earliest_slot
        for _ in range(blocks):
            first = max(first, heapq.heappop(self._blocks))
        for _ in range(blocks):
            heapq.heappush(self._blocks, first + slots)
        return range(first, first + slots)
