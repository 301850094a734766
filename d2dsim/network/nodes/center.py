"""The microBS on one block: it runs the negotiations that its schedule gives it."""

import math
from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

from msgspec.structs import replace

from d2dsim.network.clock import Waiting
from d2dsim.network.membership.center_side import Audience
from d2dsim.network.negotiation import Bookkeeper, Negotiation
from d2dsim.network.nodes.activity import Activity
from d2dsim.network.nodes.link import LinkNode
from d2dsim.network.nodes.node import Node, Parts, Processor
from d2dsim.network.nodes.polling import Replies
from d2dsim.network.nodes.polling_node import PollingNode
from d2dsim.network.outcomes import EndedNegotiation, SentOrder
from d2dsim.network.sensor import Sounded
from d2dsim.trace import records
from d2dsim.versions import NEVER_JOINED
from d2dsim.world.cell import Block
from protocols.core.actions import (
    Begin,
    Charge,
    Perturb,
    Receive,
    Received,
    Role,
    Sample,
    Transmit,
)
from protocols.core.mechanism import Outcome
from protocols.core.membership import NO_POLL, JoinRequest, LeaveRequest
from protocols.core.wire import Cast

_IDLE = Outcome("no_trade", "no link uses the block")
_NOT_ENDED = Outcome("not_converged", "no negotiation ended within the timeline")


class Errand(NamedTuple):
    """An action by which a schedule does something that takes time, between two of a role's."""

    steps: Waiting[None]


class CenterNode(PollingNode):
    """The microBS on one block.

    `market` is that of the latest negotiation, and `outcome` that of the last one that ended.
    `links` has every link of the cell, so that the schedule can start them and the scorer read
    them. The microBS's role reaches a link only by a message.
    """

    def __init__(
        self,
        parts: Parts,
        processor: Processor,
        block: Block,
        links: list[LinkNode],
        *,
        takes_newcomers: bool,
    ) -> None:
        super().__init__(parts, processor, block.id, block.links)
        self.block = block
        self.links = links
        self.audience = Audience(parts.presence, block.id)
        """Whom it transmits to. A timeline's schedule puts its roster here."""
        counts_absent = NEVER_JOINED in parts.context.uncorrected
        has_links = block.links if counts_absent else parts.presence.on_block[block.id]
        self.outcome = _NOT_ENDED if has_links else _IDLE
        self._takes_newcomers = takes_newcomers
        self._bookkeeper = Bookkeeper(parts.context, parts.sensor, parts.wire.format)
        self._ended_ns = 0
        self._held: list[records.Send] = []
        self._held_for: Collection[int] = ()
        self.listen()

    @property
    def can_have_links(self) -> bool:
        """Whether the block has links, or may yet be assigned some."""
        return bool(self.block.links) or self._takes_newcomers

    @property
    def is_idle(self) -> bool:
        """Whether no link has been on the block so far."""
        return self.outcome is _IDLE

    def take_in(self, links: Iterable[int]) -> None:
        """Count among the block's links some that have come to it."""
        self.block = replace(self.block, links=tuple(sorted({*self.block.links, *links})))
        if self.is_idle:
            self.outcome = _NOT_ENDED

    def receive(self, frame: records.Send) -> None:
        if frame.seq != NO_POLL:
            self.poller.receive(frame)
        elif type(frame.payload) in (JoinRequest, LeaveRequest):
            self.audience.receive(frame)
        elif frame.node in self._held_for:
            self._held.append(frame)
        else:
            self.activity.put(frame)

    def hold_back(self, links: Collection[int]) -> None:
        """Keep these links' own messages from the role for now, and hand it those kept so far."""
        held = self._held
        self._held = []
        self._held_for = links
        for frame in held:
            self.activity.put(frame)

    def listen(self) -> None:
        """Keep the links' own messages from now on, for the role that is about to start."""
        role = self._context.mechanism.center
        name = f"the microBS's {getattr(role, '__name__', 'role')}"
        self.activity = Activity(self._parts.watchdog, name)
        self.activity.running = role is not None and self.can_have_links

    def sound(self, kind: type[Sounded], **fields: int) -> Sounded:
        """Have the links on the block measure their channels, and go by those from now on."""
        sounding = self._parts.sensor.sound_block(self.block, kind, **fields)
        noise_w = self._context.cell.noise_w
        channels = zip(sounding.links, sounding.gain, sounding.interference_w, strict=True)
        self.let_measure(sounding.links)
        for link, gain, interference_w in channels:
            self.links[link - 1].sound(gain / (noise_w + interference_w))
        return sounding

    def let_measure(self, links: tuple[int, ...]) -> None:
        """Give each of these links the error of a new measurement of its gain, if there are any."""
        for link, error_db in self._parts.sensor.errors_db(links):
            self.links[link - 1].knowledge.error_db = error_db

    def open(self, negotiation: Negotiation) -> None:
        """Start the books of a negotiation."""
        self._negotiation = self._bookkeeper.under_floor(negotiation)
        first_w = {link: self.links[link - 1].first_w for link in negotiation.links}
        self.market, self.settings = self._bookkeeper.open_market(self._negotiation, first_w)
        self.market.given_up = self.poller.given_up
        self._draws = self._parts.new_draws(self._context.scenario, self.block.id, 0)
        self._exchange_began: tuple[int, int] | None = None

    def follow(self, negotiation: Negotiation, power_w: dict[int, float]) -> None:
        """Bring the open market up to date with its links, their powers and the budget."""
        self._negotiation = self._bookkeeper.under_floor(negotiation)
        fresh, _ = self._bookkeeper.open_market(self._negotiation, power_w)
        self.market.follow(fresh)
        self.market.given_up = self.poller.given_up

    def negotiate(self, role: Role[Outcome]) -> Waiting[None]:
        """Carry out the microBS's role in the negotiation that is open."""
        self.end((yield from self.carry_out(role)))

    def end(self, outcome: Outcome) -> None:
        """End the negotiation now."""
        self.outcome = outcome
        self._ended_ns = self.env.now
        self.activity.stop()

    def unacknowledged(self) -> dict[int, SentOrder]:
        """The orders of the latest negotiation that are in doubt."""
        orders = self.market.unacknowledged.items()
        return {link: SentOrder(self.poller.given_up[link], order) for link, order in orders}

    def as_ended(self, asked: frozenset[int]) -> EndedNegotiation:
        """The latest negotiation with its links as they are now, for the scorer."""
        present = self._parts.presence.on_block[self.block.id]
        return EndedNegotiation(
            block=replace(self._negotiation.block, links=self.block.links),
            market=self.market,
            outcome=self.outcome,
            ended_ns=self._ended_ns,
            rounds=self.poller.rounds,
            exchange_began=self._exchange_began,
            asked=asked,
            given_up=frozenset(self.poller.given_up),
            present=present,
            outlook=self._bookkeeper.outlook(self._negotiation, present),
            links={k: self.links[k - 1].outcome() for k in {*present, *self.market.links}},
        )

    def _sample(self, action: Sample) -> Replies:
        return self._round(self.poller.sample(action.request))

    def _perturb(self, action: Perturb) -> tuple[float, ...]:
        normals = self._draws.normals(action.count)
        if self._sink:
            self._sink(records.Noise(self.env.now, 0, normals, self.block.id))
        return normals

    def _begin(self, action: Begin) -> set[int]:
        if action.stage == "exchange":
            self._exchange_began = self.poller.seq, self.poller.rounds
        if self._sink:
            budget_w = self._negotiation.block.budget_w
            lowered_w = budget_w if budget_w < self.block.budget_w else None
            self._sink(records.Stage(self.env.now, 0, action.stage, self.block.id, lowered_w))
        return set(self.market.links) - self.poller.given_up.keys()

    def _receive_report(self, action: Receive) -> Waiting[Received | None]:
        frame = yield from self.activity.wait(action.timeout_ms, for_message=True)
        if frame and self._compute_ns:
            yield self.compute(self._compute_ns, frame.id)
        return Received(frame.node, frame.payload) if frame else None

    def _charge(self, charge: Charge) -> None:
        link = charge.link
        amount = float(charge.amount)
        is_known = self._parts.presence.has_come(self.block.id, link)
        if not (self._context.mechanism.continuous and is_known):
            raise self.activity.error(f"yields {charge}; it needs a continuous protocol's link")
        if not math.isfinite(amount):
            raise self.activity.error(f"yields {charge}; the amount must be finite")
        if self.market.is_prepaid or link not in self.market.links:  # It may have just left.
            return
        if self._sink:
            self._sink(records.Charge(self.env.now, 0, link, amount, self.block.id))
        self.links[link - 1].transmitter.charge(amount)

    def _everyone(self) -> tuple[tuple[int, ...], Cast]:
        return self.audience.address_all()

    def _only(self, node: Any) -> tuple[tuple[int, ...], Cast]:
        receiver = super()._only(node)
        self.audience.address(node)
        return receiver

    AT_ONCE = {
        **Node.AT_ONCE,
        Transmit: Node._transmit,
        Charge: _charge,
        Perturb: _perturb,
        Begin: _begin,
    }
    OVER_TIME = {
        **Node.OVER_TIME,
        **PollingNode.OVER_TIME,
        Receive: _receive_report,
        Sample: _sample,
        Errand: lambda _node, errand: errand.steps,
    }
