"""The interface of a scheme of uplink access: when and where a link's frame goes on the air."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from operator import index
from typing import ClassVar

from d2dsim.errors import InputError, shown
from d2dsim.network.channels.radio.air_interface import AirInterface
from d2dsim.network.channels.radio.attempt import Attempt
from d2dsim.network.channels.radio.decoding import BlockSlot
from d2dsim.network.channels.radio.resources import UplinkQueue
from d2dsim.random_streams import Uniforms
from d2dsim.scenario.defaults import feedback_slots
from d2dsim.scenario.schema import ChannelSettings
from d2dsim.trace.records import Cost


class Access(ABC):
    """A way for links to get the uplink. Times are slots, numbered from 0.

    `schedule` gets each attempt at a link's frame, and must `queue` or `transmit` it once. The
    radio channel adds link adaptation, fading, HARQ and the cost of the frame itself.
    """

    reads: ClassVar[tuple[str, ...] | None] = None
    """Which of `access_slots`, `grant_slots`, `grants_per_slot`, `capture` and `link_blocks` bear
    on it, so that the others get a warning. None means all."""
    contends: ClassVar[bool] = False
    """Whether links choose their blocks, and so can collide. Half duplex is then the default."""

    def __init__(self, air: AirInterface) -> None:
        self.air = air
        self.settings = air.medium.scenario.channel
        self.capacity = air.uplink
        """The blocks that other traffic leaves in each slot."""
        self.first_slots = 0
        """The slots before a first attempt is ready, which count as queueing."""
        self.feedback_slots = feedback_slots(self.settings)
        """Likewise before a HARQ repeat. LTE's 4 give a round trip of 8 ms."""
        self.grants_per_slot = (
            self.settings.grants_per_slot if self.uses("grants_per_slot") else None
        )
        self._queue = UplinkQueue(self.capacity, self.grants_per_slot)

    @classmethod
    def uses(cls, key: str) -> bool:
        """Whether it reads this key of `[channel]`."""
        return cls.reads is None or key in cls.reads

    @classmethod
    def shortage(cls, settings: ChannelSettings, links: int) -> str | None:
        """Why it cannot serve so many links at once, with the remedy; or None if it can."""
        return None

    @abstractmethod
    def schedule(self, attempt: Attempt) -> None:
        """Place an attempt, no sooner than its `ready_slot`."""

    @abstractmethod
    def longest_wait(self, slots: int, harq: int) -> int:
        """The most slots that access can add to such an attempt. The default timeout allows it."""

    def wait_behind(self, slots: int) -> int:
        """How long a link's frame of so many slots can hold up its next, beyond `longest_wait`."""
        return 0

    def on_air(self, attempt: Attempt) -> None:  # noqa: B027 (most schemes charge nothing here)
        """Take note that an attempt has been sent, and charge what its access took."""

    def charge_reservations(self, first_slot: int, end_slot: int) -> None:  # noqa: B027
        """At the run's end, charge what was set aside from one slot up to another."""

    def backlog(self, link: int) -> int:
        """The slot until which earlier frames would hold up a new one of this link's."""
        return self._queue.free_slot()

    def uniforms(self, attempt: Attempt) -> tuple[float, ...]:
        """Four random numbers from [0, 1), from the stream that the attempt's link has for this."""
        return self._uniforms(attempt.link, attempt.frame)

    def queue(self, attempt: Attempt, from_slot: int) -> None:
        """Let an attempt join the queue for the uplink's free blocks, to go from a slot on."""
        self._check_slot(attempt, from_slot)
        attempt.access_slots = from_slot - attempt.ready_slot
        # The microBS books a frame when it grants it, so that no later one holds up an earlier.
        granted_slot = from_slot - max(self.settings.grant_slots or 0, self.feedback_slots)
        if granted_slot <= self.air.next_slot:
            self._book(attempt, from_slot)
        else:
            self.air.medium.at(granted_slot * self.air.slot_ns, self._book, attempt, from_slot)

    def transmit(self, attempt: Attempt, slots: Sequence[int], block: int | None = None) -> None:
        """Send an attempt in these slots, past the queue.

        With no `block` it has blocks of its own. If the scheme `contends`, it may name its first
        block, from 0, and collides with whatever else is there. The number wraps round in a slot
        that other traffic has left fewer.
        """
        slots = self._check_slots(attempt, slots)
        shared = [] if block is None else self._shared_blocks(attempt, slots, block)
        attempt.on_air = slots
        attempt.access_slots = attempt.start_slot - attempt.ready_slot
        self.air.put_on_air(attempt, shared)

    def charge(
        self,
        attempt: Attempt,
        purpose: str,
        node: int = 0,
        *,
        block_slots: float = 0.0,
        energy_j: float = 0.0,
    ) -> None:
        """Charge what a node spent on an attempt's access. Call it from `on_air`."""
        medium = self.air.medium
        start_ns = attempt.start_slot * self.air.slot_ns
        spent = float(block_slots), float(energy_j)
        medium.charge(Cost(medium.env.now, node, purpose, start_ns, *spent, id=attempt.frame.id))

    def charge_reserved(self, first_slot: int, purpose: str, block_slots: float) -> None:
        """Charge spectrum that was set aside from a slot on. Call it from `charge_reservations`."""
        if block_slots:
            medium = self.air.medium
            start_ns = first_slot * self.air.slot_ns
            medium.charge(Cost(medium.env.now, 0, purpose, start_ns, float(block_slots)))

    @cached_property
    def _uniforms(self) -> Uniforms:
        return self.air.medium.streams("access")

    def _book(self, attempt: Attempt, from_slot: int) -> None:
        attempt.on_air = self._queue.book(from_slot, attempt.slots, attempt.blocks)
        self.air.put_on_air(attempt)

    def _shared_blocks(self, attempt: Attempt, slots: list[int], first: int) -> list[BlockSlot]:
        if not self.contends:
            raise self._error("names a block, and so needs `contends = True`")
        free = self.capacity.in_slots(slots)
        if not all(free):
            raise self._error("chose a slot that other traffic has filled; see capacity.in_slot")
        numbers = range(first, first + attempt.blocks)
        return [
            (slot, k % blocks) for slot, blocks in zip(slots, free, strict=True) for k in numbers
        ]

    def _check_slots(self, attempt: Attempt, given: Sequence[int]) -> list[int]:
        try:
            slots = list(map(index, given))
        except TypeError:
            slots = [self._check_slot(attempt, slot) for slot in given]
        if slots:
            self._check_slot(attempt, min(slots))
        if len(slots) != attempt.slots or slots != sorted(set(slots)):
            raise self._error(f"gave {shown(slots)} to a frame that needs {attempt.slots} in order")
        return slots

    def _check_slot(self, attempt: Attempt, slot: int) -> int:
        earliest = max(attempt.ready_slot, self.air.next_slot)
        if attempt.on_air:
            raise self._error(f"placed an attempt of send {attempt.frame.id} twice")
        if not hasattr(slot, "__index__") or slot < earliest:
            raise self._error(
                f"chose the slot {shown(slot)}; give a whole number from {earliest} on"
            )
        return index(slot)

    def _error(self, problem: str) -> InputError:
        return InputError(f"the access {shown(self.settings.access)} {problem}")
