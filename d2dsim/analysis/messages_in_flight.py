"""Follows every send to the fate of its copies, and counts as it goes.

Nine records in ten come through here, so the methods for them avoid calls to helpers.
"""

from collections import defaultdict

from d2dsim.analysis.distribution import Distribution
from d2dsim.analysis.polls import MEMBERSHIP, BlockPolls, Flight, InconsistentRecord
from d2dsim.analysis.tallies import Charges, NodeTally, Tally
from d2dsim.analysis.waits import Waits
from d2dsim.trace.fault_losses import FaultLosses
from d2dsim.trace.records import Air, Cost, Deliver, Drop, Header, Send
from protocols.core.membership import CELL_WIDE, MESSAGES, NO_POLL
from protocols.core.wire import bitmap_size, name_of

MEMBERSHIP_TYPES = frozenset(map(name_of, MESSAGES))
_BATCH = 512
_SENDS_BETWEEN_PRUNINGS = 10_000


class Flights:
    """The counts of a run's messages. A record of no known send raises InconsistentRecord."""

    def __init__(self, header: Header, polls_by_block: dict[int, BlockPolls], waits: Waits) -> None:
        self.tallies: dict[tuple[int, str, str, str], Tally] = {}
        self.nodes = [NodeTally() for _ in range(len(header.cell.links) + 1)]
        self._header_bytes = header.scenario.wire.header_bytes
        self.charges = Charges()
        self.latency = Distribution()
        self.latency_by_direction: dict[str, Distribution] = defaultdict(Distribution)
        self.latency_by_type: dict[str, Distribution] = defaultdict(Distribution)
        self.latency_by_block = {block: Distribution() for block in polls_by_block}
        self._polls_by_block = polls_by_block
        self._flights: dict[int, Flight] = {}
        self._prune_at = 0
        self._fault_losses = FaultLosses(header)
        self._crashed = waits.crashed
        self._busy_until_ns = waits.busy_until_ns
        self._links_compute = header.scenario.compute.link_ms > 0
        self._last_link = len(header.cell.links)
        self._duplicate_lag_ns = header.scenario.channel.duplicate_lag_ns

    def send(self, send: Send) -> None:
        """Count a transmission."""
        node = send.node
        to = send.to
        size = send.bytes
        seq = send.seq
        polls = self._polls_by_block.get(send.block)
        if polls is None or size < 0 or not self._can_receive(send):
            raise InconsistentRecord(f"send {send.id} has an impossible block, size or receiver")
        is_membership = seq == NO_POLL and send.type in MEMBERSHIP_TYPES
        stage = MEMBERSHIP if is_membership else polls.stage_of(seq)
        if send.block == CELL_WIDE:
            stage = "assignment"
        key = send.block, stage, send.type, _direction(send)
        tally = self.tallies.get(key) or self._new_tally(*key)
        tally.sent += 1
        tally.bytes += size
        if send.attempt > 1:
            tally.resent += 1
            tally.resent_bytes += size

        link = None
        request = None
        if node:
            link = self.nodes[node]
            request = self._flights.get(send.cause or 0)
            link.up_sent += 1
            link.up_bytes += size
        else:
            if send.cast == "unicast":
                link = self.nodes[to[0]]
                link.down_sent += 1
                link.down_bytes += size
            if send.attempt == 1:
                if seq != NO_POLL:
                    polls.poll.asked += len(to)
                if send.cast == "multicast":
                    tally.bitmap_bytes += bitmap_size(to)
        flight = Flight(send.t_ns, node, to, seq, size, len(to), tally, link, polls, request)
        self._flights[send.id] = flight
        if self._links_compute:
            self._time_computing(flight)
        if len(self._flights) > self._prune_at:
            self._prune(send.t_ns)

    def deliver(self, copy: Deliver) -> None:
        """Count a copy that arrived."""
        flight = self._flights.get(copy.id)
        if flight is None or not (flight.awaited or copy.duplicate):
            raise InconsistentRecord(f"no copy of send {copy.id} is in flight")
        tally = flight.tally
        tally.delivered += 1
        self.nodes[copy.node or flight.node].delivered += 1
        if copy.duplicate:
            tally.duplicates += 1
        else:
            flight.awaited -= 1
            tally.latencies_ns.append(copy.t_ns - flight.sent_ns)
            if len(tally.latencies_ns) == _BATCH:
                tally.flush()
        if not copy.node and flight.seq == flight.polls.seq:
            flight.polls.reply(flight, copy.t_ns)
        elif flight.arrivals_ns is not None:
            flight.arrivals_ns.setdefault(copy.node, copy.t_ns)

    def drop(self, copy: Drop) -> None:
        """Count a copy that was lost."""
        flight = self._flights.get(copy.id)
        if flight is None or not (flight.awaited or copy.duplicate):
            raise InconsistentRecord(f"send {copy.id} has no copy in flight to lose")
        reason = self._fault_losses.reason(copy, flight.node, flight.sent_ns)
        flight.tally.drops[reason] += 1
        link = copy.node or flight.node
        self.nodes[link].lost += 1
        if copy.duplicate:
            flight.tally.duplicates += 1
            return
        flight.awaited -= 1
        is_sidelink = copy.node and flight.node
        if flight.seq == flight.polls.seq and not is_sidelink:
            flight.polls.lose(flight, link, reason)

    def air(self, air: Air) -> None:
        """Count one use of the radio."""
        flight = self._flights.get(air.id)
        air_ns = air.air_ns
        access_ns = air.access_ns
        queueing_ns = air.start_ns - air.ready_ns - access_ns
        processing_ns = air.t_ns - air.start_ns - air_ns
        if flight is None or access_ns < 0 or queueing_ns < 0 or air_ns < 0 or processing_ns < 0:
            raise InconsistentRecord(f"send {air.id} cannot have been on the air then")
        flight.access_ns += access_ns
        flight.queueing_ns += queueing_ns
        flight.processing_ns += processing_ns

        tally = flight.tally
        nodes = self.nodes
        receive_j = air.receive_energy_j
        tally.airtime_ns += air_ns
        tally.transmissions += 1
        tally.block_slots += air.block_slots
        if air.collided:
            tally.collisions += 1
            tally.collided_block_slots += air.block_slots
            tally.collided_energy_j += air.energy_j
            flight.collided += (air.harq,)
        if air.harq > 1:
            flight.transmissions = air.harq
            flight.harq_ns += air.t_ns - air.ready_ns
            tally.harq_repeats += 1
            tally.harq_bits += air.bits
        else:
            tally.frame_bits += 8 * flight.bytes
            tally.first_bits += air.bits
        tally.transmit_energy_j += air.energy_j
        listening = flight.to
        if self._crashed:
            listening = tuple(node for node in listening if node not in self._crashed)
        tally.receive_energy_j += receive_j * len(listening)
        nodes[flight.node].energy_j += air.energy_j
        for receiver in listening:
            nodes[receiver].energy_j += receive_j
        if flight.link and flight.node:
            flight.link.up_airtime_ns += air_ns
        elif flight.link:
            flight.link.down_airtime_ns += air_ns

    def cost(self, cost: Cost) -> None:
        """Count a use of the radio that is no transmission."""
        self.charges.block_slots[cost.purpose] += cost.block_slots
        self.charges.energy_j[cost.purpose] += cost.energy_j
        self.charges.airtime_ns += cost.air_ns
        self.nodes[cost.node].energy_j += cost.energy_j

    def _time_computing(self, flight: Flight) -> None:
        """Work out how long a reply waited for its link's computing.

        One that is sent just as the computing ends has waited since its request came.
        """
        if not flight.node:
            flight.arrivals_ns = {}
        elif self._busy_until_ns.get(flight.node) == flight.sent_ns and flight.request:
            asked_ns = (flight.request.arrivals_ns or {}).get(flight.node, flight.sent_ns)
            flight.computing_ns = flight.sent_ns - asked_ns

    def _can_receive(self, send: Send) -> bool:
        """Whether a send's receivers all exist. Only a broadcast may have none."""
        if not send.to:
            return send.cast == "broadcast"
        lowest = 0 if send.node else 1
        return min(send.to) >= lowest and max(send.to) <= self._last_link

    def _new_tally(self, block: int, stage: str, type_name: str, direction: str) -> Tally:
        distributions = (
            self.latency,
            self.latency_by_direction[direction],
            self.latency_by_type[type_name],
            self.latency_by_block[block],
        )
        tally = Tally(block, stage, type_name, direction, self._header_bytes, distributions)
        self.tallies[block, stage, type_name, direction] = tally
        return tally

    def _prune(self, now_ns: int) -> None:
        """Forget the sends that had landed by the last pruning, as their replies have come."""
        self._flights = {number: each for number, each in self._flights.items() if not each.stale}
        busy = 0
        for flight in self._flights.values():
            flight.stale = not flight.awaited and now_ns - flight.sent_ns >= self._duplicate_lag_ns
            if not flight.stale:
                busy += 1
        self._prune_at = len(self._flights) + busy + self._last_link + _SENDS_BETWEEN_PRUNINGS


def _direction(send: Send) -> str:
    if not send.node:
        return "downlink"
    return "uplink" if send.to == (0,) else "sidelink"
