"""Each link's recurring slot: its occasion to send a request, or the block that it owns."""

import heapq
from collections import defaultdict

from d2dsim.network.channels.radio.air_interface import AirInterface


class Occasions:
    """One slot in every `period` for each link that takes part in the signalling.

    The links that are there at time 0 are spread evenly over the period. One that comes later gets
    the slot that the fewest have then, and keeps it until it leaves for good. So a longer run
    changes nothing for the earlier links.
    """

    def __init__(self, air: AirInterface, period: int) -> None:
        self.period = period
        self._visits = {
            link.id: [(air.slot_from(a), air.slot_from(b)) for a, b in link.visits_ms]
            for link in air.medium.signalling_links
            if link.visits_ms
        }
        first = [link for link, visits in self._visits.items() if visits[0][0] == 0]
        self.at_start = len(first)
        self.most_at_once = len(first)
        self._offsets = {link: place * period // len(first) for place, link in enumerate(first)}
        self._place_later_links()
        self._holders = defaultdict(list)
        for link, offset in self._offsets.items():
            self._holders[offset].append(link)

    def next(self, link: int, slot: int) -> int:
        """A link's first slot from this one on."""
        return slot + (self._offsets[link] - slot) % self.period

    def owners(self, slot: int) -> int:
        """How many links have this slot."""
        stays = (self._visits[link] for link in self._holders[slot % self.period])
        return sum(visits[0][0] <= slot < visits[-1][1] for visits in stays)

    def count(self, first_slot: int, end_slot: int) -> int:
        """How many such slots the links had in a span, while they were there."""
        return sum(
            len(range(self.next(link, max(joins, first_slot)), min(leaves, end_slot), self.period))
            for link, visits in self._visits.items()
            for joins, leaves in visits
        )

    def _place_later_links(self) -> None:
        load = [0] * self.period
        leaving: list[tuple[float, int]] = []
        for link, visits in sorted(self._visits.items(), key=lambda entry: entry[1][0][0]):
            while leaving and leaving[0][0] <= visits[0][0]:
                load[heapq.heappop(leaving)[1]] -= 1
            if link not in self._offsets:
                self._offsets[link] = load.index(min(load))
            load[self._offsets[link]] += 1
            heapq.heappush(leaving, (visits[-1][1], self._offsets[link]))
            self.most_at_once = max(self.most_at_once, len(leaving))
