"""Whether each receiver decodes an attempt: alone on its blocks, or among others."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from d2dsim.network.channels.medium import Medium
from d2dsim.network.channels.radio.attempt import Attempt
from d2dsim.network.channels.radio.link_adaptation import LinkAdaptation
from d2dsim.world.block_errors import block_error_rate

Losses = dict[int, str]
"""The receivers that missed an attempt, each with the reason."""
BlockSlot = tuple[int, int]
"""A slot, and the number of a block in it."""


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

    def note(self, attempt: Attempt, shared: Sequence[BlockSlot]) -> None:
        """Take note that a link will send. `shared` has the places where others may send too."""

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
    draws: dict[int, tuple[float, float]] = field(default_factory=dict)
    """At each node, its power over the noise, and its luck. One fade serves all frames there."""
    mean_sinrs: dict[int, float] | None = None
    """At the other links of its resource block, once one of them has needed it."""


class _Block(list[_Signal]):
    """The signals on one block in one slot."""

    totals: dict[int, float] | None = None
    """Their total power at each node that has listened."""


class _Company(NamedTuple):
    """A signal with what it meets: the senders in each of its slots, and its shared blocks."""

    signal: _Signal
    senders: list[set[int]]
    shared: Sequence[BlockSlot]
    blocks: list[_Block]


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
        self._on_air: dict[Attempt, _Company] = {}
        self._senders: dict[int, set[int]] = defaultdict(set)  # By slot.
        self._blocks: dict[BlockSlot, _Block] = defaultdict(_Block)

    def note(self, attempt: Attempt, shared: Sequence[BlockSlot]) -> None:
        signal = _Signal(attempt)
        link = attempt.link
        senders = [self._senders[slot] for slot in attempt.on_air]
        blocks = [self._blocks[place] for place in shared]
        for in_slot in senders:
            in_slot.add(link)
        for block in blocks:
            block.append(signal)
        self._on_air[attempt] = _Company(signal, senders, shared, blocks)

    def decode(self, attempt: Attempt) -> Reception:
        frame = attempt.frame
        if not frame.node:
            return super().decode(attempt)
        company = self._on_air.pop(attempt)
        # No new frame can join these slots, and those that share them hold their own references.
        for slot in attempt.on_air:
            self._senders.pop(slot, None)
        for place in company.shared:
            self._blocks.pop(place, None)

        collided = max(map(len, company.blocks), default=1) > 1
        losses = {}
        for receiver, mean_sinr in zip(frame.to, self._rates.mean_sinrs(frame), strict=True):
            if reason := self._loss(company, receiver, mean_sinr, collided):
                losses[receiver] = reason
        return Reception(losses, collided)

    def _loss(
        self, company: _Company, receiver: int, mean_sinr: float, collided: bool
    ) -> str | None:
        if receiver and self._half_duplex and any(receiver in each for each in company.senders):
            return "half_duplex"
        sinr, luck = self._draw(company.signal, receiver, mean_sinr)
        attempt = company.signal.attempt
        if self._fails(attempt, sinr, luck):
            return "block_error"
        if not collided:
            return None
        if self._capture and not self._fails(attempt, self._sinr(company, receiver, sinr), luck):
            return None
        return "collision"

    def _sinr(self, company: _Company, receiver: int, alone: float) -> float:
        """The SINR whose capacity is the mean over a signal's blocks, among the others on them."""
        nats = 0.0
        for block in company.blocks:
            others = self._total(block, receiver) - alone if len(block) > 1 else 0.0
            nats += math.log1p(alone / (1 + max(others, 0.0)))
        return math.expm1(nats / len(company.blocks))

    def _total(self, block: _Block, receiver: int) -> float:
        if block.totals is None:
            block.totals = {}
        if receiver not in block.totals:
            block.totals[receiver] = math.fsum([self._power(each, receiver) for each in block])
        return block.totals[receiver]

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
