"""Joins each send to what became of its copies.

The invariant checker does this for itself, so that it shares no mistake with what it checks.
"""

from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

from d2dsim.trace.records import Deliver, Drop, Header, Record, Send


@dataclass(slots=True)
class Journey:
    """A send, and the fates so far of its copies to some of its receivers."""

    send: Send
    receivers: frozenset[int]
    in_flight: set[int]
    fates: list[Deliver | Drop] = field(default_factory=list)
    """In the trace's order, the channel's duplicates included."""


class Journeys:
    """The sends that are being followed, in the order of their sending."""

    def __init__(self, header: Header) -> None:
        self._by_id: OrderedDict[int, Journey] = OrderedDict()
        self._duplicate_lag_ns = header.scenario.channel.duplicate_lag_ns

    def __iter__(self) -> Iterator[Journey]:
        return iter(self._by_id.values())

    def follow(self, send: Send, receivers: Iterable[int]) -> None:
        """Follow this send's copies to these receivers."""
        followed = frozenset(receivers)
        self._by_id[send.id] = Journey(send, followed, set(followed))

    def land(self, fate: Deliver | Drop) -> Journey | None:
        """Add a fate to its journey, and return that. None if the copy is not being followed."""
        journey = self._by_id.get(fate.id)
        if journey is None or fate.node not in journey.receivers:
            return None
        journey.fates.append(fate)
        if not fate.duplicate:
            journey.in_flight.discard(fate.node)
        return journey

    def pop_ended(self, now_ns: int) -> Iterator[Journey]:
        """Take out the earliest journeys, up to the first that can still get a copy's fate."""
        while journey := next(iter(self), None):
            last_ns = journey.fates[-1].t_ns if journey.fates else 0
            last_duplicate_ns = journey.send.t_ns + self._duplicate_lag_ns
            if journey.in_flight or now_ns <= max(last_ns, last_duplicate_ns):
                return
            yield self._by_id.pop(journey.send.id)


def whole_journeys(
    header: Header, records: Iterable[Record], receivers_of: Callable[[Send], Iterable[int]]
) -> Iterator[Journey]:
    """The journey of each send that has chosen receivers, in order, as soon as it has ended."""
    journeys = Journeys(header)
    for record in records:
        if type(record) is Send:
            yield from journeys.pop_ended(record.t_ns)
            receivers = receivers_of(record)
            if receivers:
                journeys.follow(record, receivers)
        elif type(record) is Deliver or type(record) is Drop:
            journeys.land(record)
    yield from journeys
