"""Running counts of messages, and how they add up to the figures of an analysis."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from d2dsim.analysis.analysis_result import Overhead, RadioUse, Traffic
from d2dsim.analysis.distribution import Distribution
from protocols.core.messages import Ack
from protocols.core.wire import name_of


@dataclass(slots=True)
class Tally:
    """The messages of one type, in one direction, in one stage of one block."""

    block: int
    stage: str
    type: str
    direction: str
    header_bytes: int
    """What the header of each of them counts as."""
    distributions: tuple[Distribution, ...]
    """The distributions to which these messages' latencies are added."""
    latencies_ns: list[int] = field(default_factory=list)
    drops: Counter[str] = field(default_factory=Counter)
    sent: int = 0
    bytes: int = 0
    resent: int = 0
    resent_bytes: int = 0
    bitmap_bytes: int = 0
    delivered: int = 0
    duplicates: int = 0
    airtime_ns: int = 0
    transmissions: int = 0
    harq_repeats: int = 0
    collisions: int = 0
    collided_block_slots: int = 0
    collided_energy_j: float = 0.0
    block_slots: int = 0
    frame_bits: int = 0
    first_bits: int = 0
    harq_bits: int = 0
    transmit_energy_j: float = 0.0
    receive_energy_j: float = 0.0

    def flush(self) -> None:
        """Move the latencies to the distributions. Batching keeps a delivery to one append."""
        for distribution in self.distributions:
            distribution.extend(self.latencies_ns)
        self.latencies_ns.clear()


@dataclass(slots=True)
class NodeTally:
    """The counts of one link's sends, and of unicasts to it. The microBS has only `energy_j`."""

    up_sent: int = 0
    up_bytes: int = 0
    up_airtime_ns: int = 0
    down_sent: int = 0
    down_bytes: int = 0
    down_airtime_ns: int = 0
    delivered: int = 0
    lost: int = 0
    energy_j: float = 0.0


@dataclass(slots=True)
class Charges:
    """The whole cell's uses of the radio that were charged apart from transmissions."""

    block_slots: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    energy_j: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    airtime_ns: int = 0


def traffic_figures(tallies: Sequence[Tally], charges: Charges | None = None) -> dict[str, Any]:
    """The fields of an analysis that are sums over these tallies."""
    charges = charges or Charges()
    radio = _radio(tallies, charges)
    drops = sum((each.drops for each in tallies), Counter())
    return {
        "messages": _traffic(tallies, charges.airtime_ns),
        "by_type": _grouped(tallies, "type", _traffic),
        "by_direction": _grouped(tallies, "direction", _traffic),
        "by_stage": _grouped(tallies, "stage", _traffic),
        "overhead": _overhead(tallies),
        "overhead_by_type": _grouped(tallies, "type", _overhead),
        "drops": dict(drops.most_common()),
        "radio": radio,
        "control_energy_j": radio.transmit_energy_j + radio.receive_energy_j if radio else 0.0,
    }


def _grouped(
    tallies: Iterable[Tally], key: str, summary: Callable[[Sequence[Tally]], object]
) -> dict[str, object]:
    """A summary of the tallies for each value of their attribute `key`."""
    groups = defaultdict(list)
    for tally in tallies:
        groups[getattr(tally, key)].append(tally)
    return {name: summary(group) for name, group in groups.items()}


def _traffic(tallies: Sequence[Tally], charged_ns: int = 0) -> Traffic:
    return Traffic(
        sent=sum(each.sent for each in tallies),
        resent=sum(each.resent for each in tallies),
        bytes=sum(each.bytes for each in tallies),
        delivered=sum(each.delivered for each in tallies),
        lost=sum(each.drops.total() for each in tallies),
        duplicates=sum(each.duplicates for each in tallies),
        airtime_ms=(sum(each.airtime_ns for each in tallies) + charged_ns) / 1e6,
    )


def _overhead(tallies: Sequence[Tally]) -> Overhead:
    """Split the bytes sent into payload, headers, acknowledgements and retransmissions."""
    payload = 0
    headers = 0
    acknowledgements = 0
    for tally in tallies:
        first_bytes = tally.bytes - tally.resent_bytes
        if tally.type == name_of(Ack):
            acknowledgements += first_bytes
        else:
            header_bytes = (tally.sent - tally.resent) * tally.header_bytes + tally.bitmap_bytes
            headers += header_bytes
            payload += first_bytes - header_bytes
    return Overhead(
        payload_bytes=payload,
        header_bytes=headers,
        acknowledgement_bytes=acknowledgements,
        retransmission_bytes=sum(each.resent_bytes for each in tallies),
    )


def _radio(tallies: Sequence[Tally], charges: Charges) -> RadioUse | None:
    """The use of the radio; None if nothing was put on the air."""
    if not (charges.block_slots or any(each.transmissions for each in tallies)):
        return None
    sending_j = math.fsum(each.transmit_energy_j for each in tallies)
    return RadioUse(
        transmissions=sum(each.transmissions for each in tallies),
        harq_repeats=sum(each.harq_repeats for each in tallies),
        block_slots=sum(each.block_slots for each in tallies) + sum(charges.block_slots.values()),
        frame_bits=sum(each.frame_bits for each in tallies),
        lower_layer_bits=sum(each.first_bits - each.frame_bits for each in tallies),
        harq_bits=sum(each.harq_bits for each in tallies),
        transmit_energy_j=sending_j + math.fsum(charges.energy_j.values()),
        receive_energy_j=math.fsum(each.receive_energy_j for each in tallies),
        collisions=sum(each.collisions for each in tallies),
        charged_block_slots={name: each for name, each in charges.block_slots.items() if each},
        charged_energy_j={name: each for name, each in charges.energy_j.items() if each},
        collided_block_slots=sum(each.collided_block_slots for each in tallies),
        collided_energy_j=math.fsum(each.collided_energy_j for each in tallies),
    )
