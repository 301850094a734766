"""The four built-in kinds of uplink access, on the interface that users get."""

import math
from collections import Counter

from d2dsim.errors import InputError
from d2dsim.network.channels.radio.access import Access
from d2dsim.network.channels.radio.air_interface import AirInterface
from d2dsim.network.channels.radio.attempt import Attempt
from d2dsim.network.channels.radio.occasions import Occasions
from d2dsim.network.channels.radio.resources import Capacity
from d2dsim.scenario.schema import ChannelSettings

_OCCASION_BLOCK_SLOTS = 1 / 36
"""36 links share one block of LTE's uplink control channel for their requests."""
_GRANT_BITS = 43
_GRANT_SIZES = (36, 72, 144, 288)
"""The resource elements of 1, 2, 4 and 8 control channel elements."""
_ELEMENTS_A_BLOCK_SLOT = 168
_MOST_DOUBLINGS = 5


class Granted(Access):
    """The best case: the microBS knows of a frame at once, and grants it for free."""

    reads = ("grant_slots", "link_blocks")

    def __init__(self, air: AirInterface) -> None:
        super().__init__(air)
        self.first_slots = self.settings.grant_slots or 0
        self.feedback_slots = self.first_slots

    def schedule(self, attempt: Attempt) -> None:
        self.queue(attempt, attempt.ready_slot)

    def longest_wait(self, slots: int, harq: int) -> int:
        return 0


class Request(Access):
    """A link sends a scheduling request at its next occasion, and is then granted its frame.

    A HARQ repeat is granted unasked.
    """

    reads = ("access_slots", "grant_slots", "grants_per_slot", "link_blocks")

    def __init__(self, air: AirInterface) -> None:
        super().__init__(air)
        self._occasions = Occasions(air, self.settings.access_slots)
        self._handshake = 1 + air.processing_slots + (self.settings.grant_slots or 0)

    def schedule(self, attempt: Attempt) -> None:
        if attempt.harq > 1:
            self.queue(attempt, attempt.ready_slot)
        else:
            occasion = self._occasions.next(attempt.link, attempt.ready_slot)
            self.queue(attempt, occasion + self._handshake)

    def longest_wait(self, slots: int, harq: int) -> int:
        return 0 if harq > 1 else self._occasions.period - 1 + self._handshake

    def on_air(self, attempt: Attempt) -> None:
        if attempt.harq == 1:
            energy_j = self.settings.link_power_w * self.air.slot_ns / 1e9
            self.charge(attempt, "request", attempt.link, energy_j=energy_j)
        _charge_grants(self, attempt, attempt.slots)

    def charge_reservations(self, first_slot: int, end_slot: int) -> None:
        occasions = self._occasions.count(first_slot, end_slot)
        self.charge_reserved(first_slot, "occasions", occasions * _OCCASION_BLOCK_SLOTS)


class Configured(Access):
    """Each link owns one block in every period, so a frame of k slots takes k periods.

    A HARQ repeat is also granted any block that nobody owns.
    """

    reads = ("access_slots",)

    def __init__(self, air: AirInterface) -> None:
        super().__init__(air)
        self._owned = Occasions(air, self.settings.access_slots)
        if shortage := self.shortage(self.settings, self._owned.most_at_once):
            raise InputError(f'channel.access = "configured": {shortage}')
        self._own_from: Counter[int] = Counter()  # The slot from which each link's blocks are free.
        self._granted: Counter[int] = Counter()  # The spare blocks that are taken in each slot.
        self._unowned: dict[int, int] = {}  # The blocks that each period has left for repeats.
        self._grants: dict[Attempt, int] = {}
        self._used_before_warm_up = 0
        self._used = 0

    @classmethod
    def shortage(cls, settings: ChannelSettings, links: int) -> str | None:
        capacity = Capacity(settings.uplink_blocks, settings.background_load)
        blocks = capacity.before(settings.access_slots)
        if links <= blocks:
            return None
        return (
            f"{links:,} links each need a block of their own, and a period has {blocks:,}. Raise "
            f"channel.access_slots to {math.ceil(links / capacity.mean):,}, or add uplink_blocks."
        )

    def schedule(self, attempt: Attempt) -> None:
        link = attempt.link
        first_own = self._owned.next(link, max(attempt.ready_slot, self._own_from[link]))
        own = range(first_own, first_own + attempt.slots * self._owned.period, self._owned.period)
        spare = [] if attempt.harq == 1 else self._spare_slots(attempt, own)
        slots = sorted([*own, *spare])[: attempt.slots]
        for slot in slots:
            if slot in own:
                self._own_from[link] = slot + 1
            else:
                self._granted[slot] += 1
                self._unowned[slot // self._owned.period] -= 1
        self.transmit(attempt, slots)
        if not attempt.fault:
            self._grants[attempt] = sum(slot not in own for slot in slots)

    def longest_wait(self, slots: int, harq: int) -> int:
        """A first attempt may also have to let an earlier slot of its link's go."""
        period = self._owned.period
        spare = self.capacity.mean - self._owned.at_start / period
        if harq == 1:
            return (slots + 1) * period - slots
        return 0 if spare >= 1 else slots * period

    def wait_behind(self, slots: int) -> int:
        return (slots - 1) * self._owned.period

    def backlog(self, link: int) -> int:
        return self._own_from[link] - self._owned.period

    def on_air(self, attempt: Attempt) -> None:
        grants = self._grants.pop(attempt)
        _charge_grants(self, attempt, grants)
        self._used += attempt.slots - grants
        if attempt.start_slot < self.air.first_scored_slot:
            self._used_before_warm_up += attempt.slots - grants

    def charge_reservations(self, first_slot: int, end_slot: int) -> None:
        is_warm_up = first_slot < self.air.first_scored_slot
        used = self._used_before_warm_up if is_warm_up else self._used - self._used_before_warm_up
        unused = self._owned.count(first_slot, end_slot) - used
        self.charge_reserved(first_slot, "unused blocks", max(unused, 0))

    def _spare_slots(self, attempt: Attempt, own: range) -> list[int]:
        """The first slots with a block that nobody owns, before the link's own blocks would do."""
        for slot in [slot for slot in self._granted if slot < self.air.next_slot]:
            del self._granted[slot]
        slots: list[int] = []
        taken: Counter[int] = Counter()
        for slot in range(attempt.ready_slot, own[-1]):
            period = slot // self._owned.period
            if slot not in own and self._is_spare(slot) and taken[period] < self._left_in(period):
                slots.append(slot)
                taken[period] += 1
                if len(slots) == attempt.slots:
                    break
        return slots

    def _left_in(self, period: int) -> int:
        """The blocks of a period that neither other traffic, nor an owner, nor a repeat has.

        Other traffic makes way for an owned block, and takes another of the period in its place.
        """
        if period not in self._unowned:
            first = period * self._owned.period
            end = first + self._owned.period
            blocks = self.capacity.before(end) - self.capacity.before(first)
            self._unowned[period] = blocks - self._owned.count(first, end)
        return self._unowned[period]

    def _is_spare(self, slot: int) -> bool:
        return self.capacity.in_slot(slot) > self._owned.owners(slot) + self._granted[slot]


class Contention(Access):
    """A link takes a random block in a random slot of the window, and stays on it until it is done.

    Each HARQ repeat doubles the window. A link sends one frame at a time.
    """

    reads = ("access_slots", "capture", "link_blocks")
    contends = True

    def __init__(self, air: AirInterface) -> None:
        super().__init__(air)
        self._busy_until: Counter[int] = Counter()

    def schedule(self, attempt: Attempt) -> None:
        capacity = self.capacity
        opens = max(attempt.ready_slot, self._busy_until[attempt.link])
        first = capacity.before(opens)
        choices = max(capacity.before(opens + self._window(attempt.harq)) - first, 1)
        position = first + int(self.uniforms(attempt)[0] * choices)
        slots = capacity.open_slots(capacity.slot_of(position), attempt.slots)
        self._busy_until[attempt.link] = slots[-1] + 1
        self.transmit(attempt, slots, block=position - capacity.before(slots[0]))

    def longest_wait(self, slots: int, harq: int) -> int:
        return self._window(harq) - 1

    def backlog(self, link: int) -> int:
        return self._busy_until[link] - self._window(self.settings.harq_attempts)

    def _window(self, harq: int) -> int:
        return self.settings.access_slots << min(harq - 1, _MOST_DOUBLINGS)


def _charge_grants(access: Access, attempt: Attempt, grants: int) -> None:
    """Charge the microBS for grants, each in the smallest size that the link's rate allows."""
    if not grants:
        return
    air = access.air
    rate = air.rates.down_bits[attempt.link] / air.rates.symbols
    elements = next((k for k in _GRANT_SIZES if k * rate >= _GRANT_BITS), _GRANT_SIZES[-1])
    block_slots = grants * elements / _ELEMENTS_A_BLOCK_SLOT
    energy_j = air.rates.bs_block_w * block_slots * air.slot_ns / 1e9
    access.charge(attempt, "grants", block_slots=block_slots, energy_j=energy_j)
