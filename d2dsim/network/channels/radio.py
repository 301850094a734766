"""The `radio` channel: an LTE or NR control plane with slots, queues, fading and HARQ.

A frame waits for a grant if it goes up, queues for resource blocks, is on the air for whole slots,
and is decoded `processing_slots` later. A frame between links is queued like one that goes up.
docs/guide/channels.md works through a timeline.
"""

import heapq
import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from d2dsim.network.channels.delay import Bernoulli, GilbertElliott
from d2dsim.network.channels.medium import Channel, Medium
from d2dsim.scenario.schema import ChannelSettings
from d2dsim.trace.records import Air, Send
from d2dsim.world.block_errors import block_error_rate, outage_rate
from d2dsim.world.units import noise_w
from protocols.core.messages import BroadcastRequest

_BLOCK_KHZ = 180
_NR_SHORT_BITS = 3824


class _Booking(NamedTuple):
    """One attempt's place on the air."""

    harq: int
    ready_ns: int
    first_slot: int
    slots: int
    block_slots: int
    bits: int


class _Downlink:
    """First come, first served. A frame takes all the blocks that are free, slot after slot."""

    def __init__(self, blocks: int) -> None:
        self._blocks = blocks
        self._next_free = 0  # Counted in blocks times slots.

    def free_slot(self) -> int:
        return self._next_free // self._blocks

    def book(self, earliest_slot: int, block_slots: int) -> tuple[int, int]:
        start = max(self._next_free, earliest_slot * self._blocks)
        self._next_free = start + block_slots
        first_slot = start // self._blocks
        return first_slot, (self._next_free - 1) // self._blocks - first_slot + 1


class _Uplink:
    """First come, first served. A link has the power for one block, and keeps it until done."""

    def __init__(self, blocks: int) -> None:
        self._free_from = [0] * blocks

    def free_slot(self) -> int:
        return self._free_from[0]

    def book(self, earliest_slot: int, block_slots: int) -> tuple[int, int]:
        first_slot = max(self._free_from[0], earliest_slot)
        heapq.heapreplace(self._free_from, first_slot + block_slots)
        return first_slot, block_slots


class RadioChannel(Channel):
    """Each attempt is decoded, or not, on a Rayleigh draw of its own at each receiver."""

    has_spectrum = True
    uses_preset = True
    reads = tuple(
        key
        for key in ChannelSettings.__struct_fields__
        if key not in Bernoulli.reads + GilbertElliott.reads
    )

    def __init__(self, medium: Medium) -> None:
        super().__init__(medium)
        settings = self.settings
        radio = medium.scenario.radio
        numerology = settings.numerology or 0
        self._slot_ns = 1_000_000 >> numerology
        self._symbols = settings.symbols_per_block or 0
        self._grant = settings.grant_slots or 0
        self._processing = settings.processing_slots or 0
        self._header_bytes = settings.header_bytes or 0
        self._downlink = _Downlink(settings.downlink_blocks)
        self._uplink = _Uplink(settings.uplink_blocks)

        floor_db = radio.noise_figure_db + settings.interference_margin_db
        self._floor_w = noise_w(radio.noise_dbm_hz, floor_db, _BLOCK_KHZ << numerology)
        self._bs_block_w = settings.bs_power_w / settings.downlink_blocks
        nodes = range(len(medium.cell.links) + 1)
        self._down_sinr, self._up_sinr, self._down_bits, self._up_bits = (
            [0.0 for _ in nodes] for _ in range(4)
        )
        self._broadcast_bits = self._bits_per_block(0.0)
        self._device_gains = lru_cache(len(medium.cell.blocks))(medium.world.device_gains)
        self._follow(nodes)
        medium.on_sounding.append(self._follow)

    def _follow(self, links: Sequence[int]) -> None:
        """Adapt to these links' gains to the microBS, which have just been sounded."""
        self._sounded_ms = self.medium.env.now / 1e6
        for link in links:
            per_w = self.medium.gain_to_bs[link] / self._floor_w
            self._down_sinr[link] = self._bs_block_w * per_w
            self._up_sinr[link] = self.settings.link_power_w * per_w
            self._down_bits[link] = self._bits_per_block(self._down_sinr[link])
            self._up_bits[link] = self._bits_per_block(self._up_sinr[link])

    def _bits_per_block(self, mean_sinr: float) -> float:
        """Link adaptation: the rate whose Rayleigh outage is the target, within the limits."""
        settings = self.settings
        rate = outage_rate(mean_sinr, settings.block_error_target)
        rate = min(max(rate, settings.min_bits_per_symbol), settings.max_bits_per_symbol)
        return rate * self._symbols

    def _bits(self, frame_bytes: int) -> int:
        bits = 8 * (frame_bytes + self._header_bytes)
        return bits + (16 if self.settings.preset == "nr" and bits <= _NR_SHORT_BITS else 24)

    def _block_slots(self, frame: Send, bits: int) -> int:
        if frame.node and frame.cast == "broadcast":
            return math.ceil(bits / self._broadcast_bits)
        if frame.node and frame.to[0]:
            return math.ceil(bits / self._bits_per_block(self._mean_sinrs(frame)[0]))
        if frame.node:
            return math.ceil(bits / self._up_bits[frame.node])
        return math.ceil(bits / min(map(self._down_bits.__getitem__, frame.to)))

    def carry(self, frame: Send) -> None:
        self._queue(frame, (1, frame.t_ns))

    def queue_ms(self, sender: int) -> float:
        free_slot = (self._uplink if sender else self._downlink).free_slot()
        return (free_slot * self._slot_ns - self.medium.env.now) / 1e6

    def _queue(self, frame: Send, attempt: tuple[int, int]) -> None:
        harq, ready_ns = attempt
        bits = self._bits(frame.bytes)
        block_slots = self._block_slots(frame, bits)
        next_slot = -(-self.medium.env.now // self._slot_ns)
        if frame.node:
            first_slot, slots = self._uplink.book(next_slot + self._grant, block_slots)
        else:
            first_slot, slots = self._downlink.book(next_slot, block_slots)
        booking = _Booking(harq, ready_ns, first_slot, slots, block_slots, bits)
        decoded_ns = (first_slot + slots + self._processing) * self._slot_ns
        self.medium.at(decoded_ns, self._decode, frame, booking)

    def _decode(self, frame: Send, booking: _Booking) -> None:
        medium = self.medium
        now = self.medium.env.now
        start_ns = booking.first_slot * self._slot_ns
        outages = medium.outages
        if cause := outages.cause(frame.node, frame.t_ns) or outages.cause(frame.node, start_ns):
            medium.lose(frame, (frame.to, cause))
            return
        medium.account(frame, self._air(frame, booking))

        symbols = booking.block_slots * self._symbols
        decoded = []
        missed = []
        for receiver, mean_sinr in zip(frame.to, self._mean_sinrs(frame), strict=True):
            fade, luck, _, _ = self.uniforms(receiver or frame.node)
            sinr = -mean_sinr * math.log1p(-fade)
            if luck < block_error_rate(booking.bits, symbols, sinr):
                missed.append(receiver)
            else:
                decoded.append(receiver)
        medium.arrive(frame, decoded)
        if missed and frame.cast == "unicast" and booking.harq < self.settings.harq_attempts:
            # The NACK takes as long as a grant, which the uplink's queue adds by itself.
            again_ns = now if frame.node else now + self._grant * self._slot_ns
            medium.at(again_ns, self._queue, frame, (booking.harq + 1, now))
        elif missed:
            medium.lose(frame, (missed, "block_error"))

    def _mean_sinrs(self, frame: Send) -> list[float]:
        """At each receiver. A link's frame names the microBS first, if at all."""
        if not frame.node:
            return [self._down_sinr[link] for link in frame.to]
        sinrs, others = (
            ([], frame.to) if frame.to[0] else ([self._up_sinr[frame.node]], frame.to[1:])
        )
        if others:
            links = tuple(sorted({frame.node, *others, *self.medium.present[frame.block]}))
            gains = self._device_gains(frame.block, links, self._sounded_ms)
            to_others = gains[np.searchsorted(links, others), links.index(frame.node)].tolist()
            sinrs += [self.settings.link_power_w * gain / self._floor_w for gain in to_others]
        return sinrs

    def _air(self, frame: Send, booking: _Booking) -> Air:
        air_ns = booking.slots * self._slot_ns
        block_w = self.settings.link_power_w if frame.node else self._bs_block_w
        return Air(
            self.medium.env.now,
            frame.node,
            frame.id,
            booking.ready_ns,
            booking.first_slot * self._slot_ns,
            air_ns,
            booking.block_slots,
            booking.bits,
            block_w * booking.block_slots * self._slot_ns / 1e9,
            self.settings.receive_power_w * air_ns / 1e9,
            booking.harq,
        )

    def timeout_ns(self, requests: Sequence[Send], reply_bytes: int) -> int:
        """The time to clear both queues, with every HARQ attempt of one request and its reply."""
        settings = self.settings
        reply_bits = self._bits(reply_bytes)
        broadcast = isinstance(requests[0].payload, BroadcastRequest)

        def up_slots(link: int) -> int:
            return math.ceil(
                reply_bits / (self._broadcast_bits if broadcast else self._up_bits[link])
            )

        down = [self._block_slots(frame, self._bits(frame.bytes)) for frame in requests]
        up = [up_slots(link) for frame in requests for link in frame.to]
        # Every other block may be in a poll of its own, with all its links.
        blocks = self.medium.present.items()
        others = [link for block, links in blocks if block != requests[0].block for link in links]
        down_load = sum(down) + sum(math.ceil(reply_bits / self._down_bits[k]) for k in others)
        up_load = sum(up) + sum(map(up_slots, others))

        queues = down_load / settings.downlink_blocks + up_load / settings.uplink_blocks
        turnaround = self._processing + self._grant
        request = math.ceil(max(down) / settings.downlink_blocks) + turnaround
        request *= settings.harq_attempts if requests[0].cast == "unicast" else 1
        reply = (max(up) + turnaround) * settings.harq_attempts
        # A quarter more on the queues leaves room for the other links' retransmissions.
        return (math.ceil(1.25 * queues) + request + reply + 1) * self._slot_ns
