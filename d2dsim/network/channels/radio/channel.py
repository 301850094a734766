"""The radio channel itself: HARQ, the accounting and the default timeout."""

import math
from collections.abc import Sequence

from d2dsim.network.channels.delay import Bernoulli, GilbertElliott
from d2dsim.network.channels.medium import Channel, Medium
from d2dsim.network.channels.radio.access import Access
from d2dsim.network.channels.radio.air_interface import AirInterface
from d2dsim.network.channels.radio.attempt import Attempt
from d2dsim.network.channels.radio.decoding import Losses
from d2dsim.network.channels.radio.resources import DownlinkQueue
from d2dsim.registries import find
from d2dsim.scenario.schema import ChannelSettings
from d2dsim.trace.records import Air, Send
from protocols.core.messages import BroadcastRequest
from protocols.core.registry import options_for


class RadioChannel(Channel):
    """A slotted control channel with a downlink and an uplink of a few resource blocks each."""

    has_spectrum = True
    uses_preset = True
    reads = tuple(
        key
        for key in ChannelSettings.__struct_fields__
        if key not in Bernoulli.reads + GilbertElliott.reads
    )

    def __init__(self, medium: Medium) -> None:
        super().__init__(medium)
        kind: type[Access] = find("access", self.settings.access)
        link_blocks = self.settings.link_blocks if kind.uses("link_blocks") else 1
        self._air = AirInterface(
            medium, self._decode, link_blocks=link_blocks, contend=kind.contends
        )
        self._access = kind(self._air, **options_for(kind, self.settings.options))
        self._downlink = DownlinkQueue(self._air.downlink)
        self._rates = self._air.rates
        self._slot_ns = self._air.slot_ns

    def carry(self, frame: Send) -> None:
        self._begin(frame, (1, frame.t_ns))

    def queue_ms(self, sender: int) -> float:
        free_slot = self._access.backlog(sender) if sender else self._downlink.free_slot()
        return (free_slot * self._slot_ns - self.medium.env.now) / 1e6

    def on_run_end(self) -> None:
        last_slot = self._air.next_slot
        scored_slot = min(self._air.first_scored_slot, last_slot)
        for first_slot, end_slot in ((0, scored_slot), (scored_slot, last_slot)):
            if first_slot < end_slot:
                self._access.charge_reservations(first_slot, end_slot)

    def timeout_ns(self, requests: Sequence[Send], reply_bytes: int) -> int:
        """The time to clear both queues, with every HARQ attempt of one request and its reply."""
        rates = self._rates
        reply_bits = rates.bits(reply_bytes)
        is_broadcast = isinstance(requests[0].payload, BroadcastRequest)

        def shape(link: int) -> tuple[int, int]:
            if is_broadcast:
                return rates.broadcast_shape(reply_bits)
            return rates.uplink_shape(link, reply_bits)

        down = [rates.downlink_block_slots(frame.to, rates.bits(frame.bytes)) for frame in requests]
        up = [shape(link) for frame in requests for link in frame.to]
        # Every other block may be in a poll of its own, with all its links.
        blocks = self.medium.present.items()
        others = [link for block, links in blocks if block != requests[0].block for link in links]
        down_load = sum(down) + sum(rates.downlink_block_slots((k,), reply_bits) for k in others)
        queues = down_load / self._air.downlink.mean + self._time_to_clear(
            [*up, *map(shape, others)]
        )

        request = math.ceil(max(down) / self._air.downlink.mean)
        request += self._air.processing_slots + self._access.feedback_slots
        request *= self.settings.harq_attempts if requests[0].cast == "unicast" else 1
        # A broadcast has no repeats. Under contention, waiting for their windows would cost much.
        attempts = 1 if is_broadcast and self._access.contends else self.settings.harq_attempts
        longest = max(slots for slots, _ in up)
        reply = sum(self._attempt_slots(longest, harq) for harq in range(1, attempts + 1))
        reply += self._wait_behind_unasked(requests)
        # A quarter more on the queues leaves room for the other links' retransmissions.
        return (math.ceil(1.25 * queues) + request + reply + 1) * self._slot_ns

    def _wait_behind_unasked(self, requests: Sequence[Send]) -> int:
        """The slots that a reply can wait behind a frame that its link's role has just sent."""
        if not self.medium.unasked_bytes:
            return 0
        bits = self._rates.bits(self.medium.unasked_bytes)
        links = (link for frame in requests for link in frame.to)
        return self._access.wait_behind(max(self._rates.uplink_shape(k, bits)[0] for k in links))

    def _time_to_clear(self, shapes: Sequence[tuple[int, int]]) -> float:
        """The slots that the uplink needs for these frames, by its blocks and by its grants."""
        by_blocks = sum(slots * blocks for slots, blocks in shapes) / self._access.capacity.mean
        by_grants = sum(slots for slots, _ in shapes) / (self._access.grants_per_slot or math.inf)
        return max(by_blocks, by_grants)

    def _attempt_slots(self, slots: int, harq: int) -> int:
        """The longest that a link's attempt takes if it does not queue."""
        access = self._access
        waiting = self._lead_slots(harq) + math.ceil(access.longest_wait(slots, harq))
        return waiting + access.capacity.stretched(slots) + self._air.processing_slots

    def _lead_slots(self, harq: int) -> int:
        return self._access.feedback_slots if harq > 1 else self._access.first_slots

    def _begin(self, frame: Send, turn: tuple[int, int]) -> None:
        """Size and place an attempt. `turn` is its number, and when it began to wait."""
        harq, ready_ns = turn
        bits = self._rates.bits(frame.bytes)
        slot = self._air.next_slot
        if frame.node:
            slots, blocks = self._rates.shape(frame, bits)
            slot += self._lead_slots(harq)
            size = slots * blocks
            self._access.schedule(Attempt(frame, harq, ready_ns, slot, bits, slots, blocks, size))
        else:
            size = self._rates.downlink_block_slots(frame.to, bits)
            on_air = self._downlink.book(slot, size)
            slots = len(on_air)
            self._air.put_on_air(Attempt(frame, harq, ready_ns, slot, bits, slots, 1, size, on_air))

    def _decode(self, frame: Send, attempt: Attempt) -> None:
        medium = self.medium
        if attempt.fault:
            medium.lose(frame, (frame.to, attempt.fault))
            return
        losses, collided = self._air.decoder.decode(attempt)
        medium.account(frame, self._record(attempt, collided))
        if frame.node:
            self._access.on_air(attempt)
        if losses:
            medium.arrive(frame, [node for node in frame.to if node not in losses])
            self._repeat_or_lose(attempt, losses)
        else:
            medium.arrive(frame, frame.to)

    def _repeat_or_lose(self, attempt: Attempt, losses: Losses) -> None:
        frame = attempt.frame
        now = self.medium.env.now
        if frame.cast == "unicast" and attempt.harq < self.settings.harq_attempts:
            # The uplink adds the wait for the NACK by itself.
            again_ns = now if frame.node else now + self._access.feedback_slots * self._slot_ns
            self.medium.at(again_ns, self._begin, frame, (attempt.harq + 1, now))
            return
        for receiver, reason in losses.items():
            self.medium.lose(frame, ((receiver,), reason))

    def _record(self, attempt: Attempt, collided: bool) -> Air:
        frame = attempt.frame
        air_ns = attempt.slots * self._slot_ns
        if frame.node:
            energy_j = self.settings.link_power_w * attempt.slots * self._slot_ns / 1e9
        else:
            energy_j = self._rates.bs_block_w * attempt.block_slots * self._slot_ns / 1e9
        return Air(
            self.medium.env.now,
            frame.node,
            frame.id,
            attempt.ready_ns,
            attempt.start_slot * self._slot_ns,
            air_ns,
            attempt.block_slots,
            attempt.bits,
            energy_j,
            self.settings.receive_power_w * air_ns / 1e9,
            attempt.harq,
            attempt.access_slots * self._slot_ns,
            collided,
        )
