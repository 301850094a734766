"""Whether each receiver decodes an attempt: alone on its blocks, or among others."""

import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from d2dsim.network.channels.medium import Medium
from d2dsim.network.channels.radio.attempt import Attempt
from d2dsim.network.channels.radio.link_adaptation import LinkAdaptation
from d2dsim.world.block_errors import block_error_rate

Losses = dict[int, str]
"""The receivers that missed an attempt, each with the reason."""


class Reception(NamedTuple):
    """How an attempt fared."""

    losses: Losses
    collided: bool = False
    """Whether it shared a block with another, whatever came of that."""


class Decoder:
    """Each attempt has its blocks to itself, and a Rayleigh draw of its own at each receiver."""

    def __init__(self, medium: Medium, rates: LinkAdaptation) -> None:
        self._rates = rates
        self._uniforms = medium.streams("channel")

    def note(self, attempt: Attempt, blocks: Sequence[Sequence[int]]) -> None:
        """Take note that a link will send, on these shared blocks in each slot if on any."""

    def decode(self, attempt: Attempt) -> Reception:
        """The fate of an attempt whose last slot is over."""
        frame = attempt.frame
        losses = {}
        for receiver, mean_sinr in zip(frame.to, self._rates.mean_sinrs(frame), strict=True):
            fade, luck, _, _ = self._uniforms(receiver or frame.node, frame)
            if self._fails(attempt, -mean_sinr / attempt.blocks * math.log1p(-fade), luck):
                losses[receiver] = "block_error"
        return Reception(losses)

    def _fails(self, attempt: Attempt, sinr: float, luck: float) -> bool:
        symbols = attempt.block_slots * self._rates.symbols
        return luck < block_error_rate(attempt.bits, symbols, sinr)


@dataclass(eq=False, slots=True)
class _Signal:
    """A link's attempt on the air."""

    attempt: Attempt
    slots: list["_Slot"] = field(default_factory=list)
    blocks: list["_Block"] = field(default_factory=list)
    """Its shared block-slots."""
    mean_sinrs: dict[int, float] | None = None
    """At the other links of its resource block, once one of them has needed it."""
    draws: dict[int, tuple[float, float]] = field(default_factory=dict)
    """At each node, its power over the noise, and its luck. One fade serves all frames there."""


@dataclass(slots=True)
class _Block:
    """One block in one slot: its signals, and their total power at each node that has listened."""

    signals: list[_Signal] = field(default_factory=list)
    totals: dict[int, float] = field(default_factory=dict)


@dataclass(slots=True)
class _Slot:
    """The links that send in a slot, and its shared blocks."""

    senders: set[int] = field(default_factory=set)
    blocks: dict[int, _Block] = field(default_factory=dict)


class SharedDecoder(Decoder):
    """Links' attempts interfere on a shared block, and a link may be deaf while it sends.

    With `capture`, the others' powers add to the noise, and so the stronger frame may survive. An
    attempt of several block-slots is decoded on the mean of their capacities. The cell has no
    paths between links on different resource blocks, so there an overlap is always a loss.
    """

    def __init__(
        self, medium: Medium, rates: LinkAdaptation, *, capture: bool, half_duplex: bool
    ) -> None:
        super().__init__(medium, rates)
        self._medium = medium
        self._capture = capture
        self._half_duplex = half_duplex
        self._signals: dict[Attempt, _Signal] = {}
        self._slots: dict[int, _Slot] = {}
        self._slot_numbers: list[int] = []  # A heap of its keys.

    def note(self, attempt: Attempt, blocks: Sequence[Sequence[int]]) -> None:
        signal = _Signal(attempt)
        self._signals[attempt] = signal
        for number in attempt.on_air:
            if number not in self._slots:
                self._slots[number] = _Slot()
                heapq.heappush(self._slot_numbers, number)
            slot = self._slots[number]
            slot.senders.add(attempt.link)
            signal.slots.append(slot)
        for slot, in_slot in zip(signal.slots, blocks, strict=False):
            for number in in_slot:
                if number not in slot.blocks:
                    slot.blocks[number] = _Block()
                slot.blocks[number].signals.append(signal)
                signal.blocks.append(slot.blocks[number])

    def decode(self, attempt: Attempt) -> Reception:
        frame = attempt.frame
        if not frame.node:
            return super().decode(attempt)
        signal = self._signals.pop(attempt)
        self._forget_before(attempt.on_air[-1])
        collided = any(len(block.signals) > 1 for block in signal.blocks)
        losses = {}
        for receiver, mean_sinr in zip(frame.to, self._rates.mean_sinrs(frame), strict=True):
            if reason := self._loss(signal, receiver, mean_sinr, collided):
                losses[receiver] = reason
        return Reception(losses, collided)

    def _loss(self, signal: _Signal, receiver: int, mean_sinr: float, collided: bool) -> str | None:
        if receiver and self._half_duplex and any(receiver in k.senders for k in signal.slots):
            return "half_duplex"
        sinr, luck = self._draw(signal, receiver, mean_sinr)
        if self._fails(signal.attempt, sinr, luck):
            return "block_error"
        if collided and not (self._capture and self._is_captured(signal, receiver, sinr, luck)):
            return "collision"
        return None

    def _is_captured(self, signal: _Signal, receiver: int, sinr: float, luck: float) -> bool:
        nats = 0.0
        for block in signal.blocks:
            if receiver not in block.totals:
                block.totals[receiver] = math.fsum(self._power(k, receiver) for k in block.signals)
            nats += math.log1p(sinr / (1 + max(block.totals[receiver] - sinr, 0.0)))
        return not self._fails(signal.attempt, math.expm1(nats / len(signal.blocks)), luck)

    def _power(self, signal: _Signal, receiver: int) -> float:
        """A signal's power over the noise at any node; infinite if the cell has no such path."""
        frame = signal.attempt.frame
        if receiver in signal.draws:
            return signal.draws[receiver][0]
        if not receiver:
            return self._draw(signal, receiver, self._rates.up_sinr[frame.node])[0]
        if signal.mean_sinrs is None:
            others = {*self._medium.present.get(frame.block, ()), *frame.to} - {0, frame.node}
            sinrs = self._rates.sinrs_between_links(frame, others)
            signal.mean_sinrs = dict(zip(others, sinrs, strict=True))
        if receiver not in signal.mean_sinrs:
            return math.inf
        return self._draw(signal, receiver, signal.mean_sinrs[receiver])[0]

    def _draw(self, signal: _Signal, receiver: int, mean_sinr: float) -> tuple[float, float]:
        if receiver not in signal.draws:
            attempt = signal.attempt
            fade, luck, _, _ = self._uniforms(receiver or attempt.link, attempt.frame)
            signal.draws[receiver] = (-mean_sinr / attempt.blocks * math.log1p(-fade), luck)
        return signal.draws[receiver]

    def _forget_before(self, slot: int) -> None:
        """Drop the past from the table. A signal that is still to be decoded holds its slots."""
        while self._slot_numbers and self._slot_numbers[0] < slot:
            del self._slots[heapq.heappop(self._slot_numbers)]
