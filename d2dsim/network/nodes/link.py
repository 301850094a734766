"""A link: it answers polls, applies orders, keeps its own books, and may act on its own.

It acts on each poll at most once. A repeated request gets the same reply again, and one from an
earlier poll is ignored. A request that arrives while it is computing waits its turn, and is ignored
too if a later poll has overtaken it by then.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from numbers import Real
from typing import Any, NamedTuple

import msgspec
from msgspec.structs import replace

from d2dsim.errors import shown
from d2dsim.network.clock import Alarm, Phase, Waiting, to_ns
from d2dsim.network.membership.link_side import Member, Membership
from d2dsim.network.nodes.activity import Activity
from d2dsim.network.nodes.draws import Draws
from d2dsim.network.nodes.knowledge import Knowledge
from d2dsim.network.nodes.link_roles import LinkRoles, StageRole
from d2dsim.network.nodes.node import Node, Parts, Processor
from d2dsim.network.nodes.transmitter import Transmitter
from d2dsim.network.outcomes import LinkOutcome
from d2dsim.trace.records import Admit, Late, Send
from d2dsim.versions import AGE_OF_REPORTS
from d2dsim.world.cell import Link
from protocols.core.actions import Role, SetPower, Transmit
from protocols.core.mechanism import Mechanism, runs_alone
from protocols.core.membership import CELL_WIDE, NO_POLL, RollCall, RollCallReply
from protocols.core.messages import Ack, BroadcastRequest, Message, Order, Pass
from protocols.core.number_formats import NumberFormat
from protocols.core.registry import options_for
from protocols.core.wire import EXACT, Cast
from protocols.link.worth import Worth

_TO_CENTER = (0,)


class _Start(msgspec.Struct, frozen=True, gc=False):
    """A negotiation as a link sees it: its polls' numbers, and when its channel was sounded."""

    polls: range
    t_ns: int


_NOT_STARTED = _Start(range(1, 1), 0)


class Tenure(NamedTuple):
    """The terms on which a link is in the cell, which assembly chooses."""

    membership: Callable[[Member], Membership]
    transmitter: type[Transmitter]
    starts_on: NumberFormat = EXACT
    """The powers that it can start from. A start that has to be ordered must fit an order."""
    starts_warm: bool = False
    """Whether each negotiation goes on from the powers of the last."""


class LinkNode(Node):
    """One link. Its roles start each negotiation from `first_w`."""

    def __init__(self, parts: Parts, link: Link, truth: Worth, tenure: Tenure) -> None:
        super().__init__(parts, link.id, link.block or CELL_WIDE, Processor())
        context = parts.context
        parts.wire.connect_link(self)
        has_start = link.block and context.stages[0].stage == "exchange"
        self.first_w = tenure.starts_on.down(link.start_w or 0.0) if has_start else 0.0
        self.knowledge = Knowledge(context, parts.sensor, parts.wire.format, link.id, truth)
        self.acts_alone = False
        """Whether its role has a `run`."""
        self.receive_cell_wide: Callable[[Send], None] = self.ignore
        """Takes the frames of an assignment. The link's `Applicant` sets it."""
        # Attributes that are first set later would make Python look up all of them more slowly.
        self._mechanism = context.mechanism
        self._tenure = tenure
        self._coming = _NOT_STARTED
        self._current = _NOT_STARTED
        self._roles = LinkRoles((), truth, None, self.knowledge, self.first_w)
        self._seq = 0
        self._attempt = 0
        self._reply: Message = Pass()
        self._overheard: dict[int, int] = {}  # The latest poll from each other link.
        self._compute_ns = to_ns(context.scenario.compute.link_ms)
        self._backlog: list[Send] = []
        self.membership = tenure.membership(self)
        self.transmitter = tenure.transmitter(
            context, parts.presence, link.id, self.membership, self.first_w
        )

    @property
    def last_order(self) -> int:
        """The poll of the last order that it applied."""
        return self.transmitter.last_order

    def sound(self, sinr_per_w: float) -> None:
        """Take the channel as it is now. A role that runs throughout reports from it at once."""
        self.knowledge.sound(sinr_per_w)
        if self._mechanism.continuous and self._current is not _NOT_STARTED:
            self._current = replace(self._current, t_ns=self.env.now)
            self._roles.tell_belief(self._valuation())

    def prepare(self, polls: range) -> None:
        """Begin a negotiation with these polls. A role that only answers starts when asked."""
        self._coming = _Start(polls, self.env.now)
        if self._mechanism.links_may_run and self.id not in self._parts.presence.crashed:
            self._take_roles()

    def receive(self, frame: Send) -> None:
        if not self.membership.lets_through(frame):
            return
        if frame.block == CELL_WIDE:
            self.receive_cell_wide(frame)
        elif frame.seq == NO_POLL:
            self.activity.put(frame)
        elif self._processor.busy_until_ns > self.env.now:
            self._put_off(frame)
        elif frame.seq not in self._current.polls and not self._joins(frame.seq):
            self.ignore(frame)
        elif frame.node:
            self._overhear(frame)
        elif self._is_new(frame):
            self._answer(frame)
        elif frame.seq == self._seq:
            self._send_reply(frame)
        else:
            self.ignore(frame)

    def take_block(self, grant: Send) -> bool:
        """Obey a grant, and say whether it could: on a timeline, one can come too late."""
        if not self.membership.can_take(grant):
            return False
        self.block_id = grant.payload.block
        self._parts.presence.block_of[self.id] = self.block_id
        if self._sink:
            self._sink(Admit(self.env.now, self.id, grant.id, self.block_id))
        self.transmitter.pay_for_block(grant)
        self.membership.take(grant)
        return True

    def new_roles(self, stages: Sequence[Mechanism]) -> LinkRoles:
        """Fresh roles in these stages, under the link's strategy."""
        strategy = self._context.scenario.strategy_of(self.id)
        return LinkRoles(stages, self._valuation(), strategy, self.knowledge, self.first_w)

    def ignore(self, frame: Send) -> None:
        """Record that a frame came too late to count."""
        if self._sink:
            self._sink(Late(self.env.now, self.id, frame.id))

    def go_off_air(self) -> None:
        """Stop transmitting, with no order to do so."""
        self.transmitter.go_off_air()

    def follow_membership(self) -> None:
        """Bring the power and the roles into line with a change of the link's membership."""
        self.transmitter.follow_membership()
        if self.acts_alone or self._mechanism.continuous:  # Other roles know only their orders.
            self._roles.tell_power(self.transmitter.power_w)
        if not self.membership.on_block:
            self.activity.stop()

    def crash(self) -> None:
        """Fall silent for good. The wire sees to it that nothing arrives any more."""
        self._parts.presence.crashed.add(self.id)
        self.membership.crash()
        self.go_off_air()
        self.activity.stop()

    def outcome(self) -> LinkOutcome:
        """The link as it is now."""
        return self.transmitter.outcome(self.knowledge.truth)

    @cached_property
    def _draws(self) -> Draws:  # type: ignore[override]
        return self._parts.new_draws(self._context.scenario, self.block_id, self.id)

    def _valuation(self) -> Worth:
        """What its strategy takes for the truth."""
        return self.knowledge.belief

    def _joins(self, poll: int) -> bool:
        """Begin the coming negotiation if this poll is one of its own, and say whether it is."""
        is_coming = poll in self._coming.polls
        if is_coming:
            self._take_roles()
        return is_coming

    def _take_roles(self) -> None:
        """Begin the coming negotiation."""
        self._roles = self.new_roles(self._context.stages)
        self._current = self._coming
        self._overheard.clear()
        if self._mechanism.links_may_run and runs_alone(self._roles.all[-1].role):
            self._start_running(self._roles.all[-1])

    def _start_running(self, own: StageRole) -> None:
        """Start a role's `run`, in the place of any earlier one."""
        self.activity.stop()
        if self.transmitter.sets_own_power:
            self._roles.tell_power(self.transmitter.power_w)
        watchdog = self._parts.watchdog
        watchdog.self_timed = True
        self.acts_alone = True
        self.knowledge.measures_afresh = True
        self.activity = Activity(watchdog, f"link {self.id}'s {type(own.role).__name__}")
        self.activity.running = True
        self.env.start(self.carry_out(self._run(own, self.activity)))

    def _run(self, own: StageRole, activity: Activity) -> Role[None]:
        """The role's `run`, for as long as it is not stopped, with its strategy applied."""
        run: Any = type(own.role).run  # type: ignore[attr-defined]
        role = run(own.role, **options_for(run, self._context.scenario.protocol.options))
        result = None
        while activity.running:
            own.look_ahead()
            try:
                action = role.send(result)
            except StopIteration:
                break
            finally:
                if own.role.power_w != self._roles.power_w:
                    raise self._roles.misuse_of_power(own.role)
            activity.count_action()
            passes = type(action) is Transmit and not own.takes_turn()
            result = None if passes else (yield action)
        activity.stop()

    def _transmit_report(self, transmit: Transmit) -> Waiting[None]:
        activity = self.activity
        if self._compute_ns:
            transmit = Transmit(self._wire.frozen(transmit.message), transmit.to)
            yield self.compute(self._compute_ns)
        if activity.running:
            self._transmit(transmit)

    def _set_power(self, action: SetPower) -> None:
        power_w = action.power_w
        limit_w = self._context.scenario.radio.max_power_w
        if not (isinstance(power_w, Real) and 0 <= power_w <= limit_w):
            raise self.activity.error(
                f"sets {shown(power_w)} W; a power is from 0 to {limit_w:g} W"
            )
        if self._mechanism.sets_own_power is False:
            raise self.activity.error(
                "sets its own power, though its Mechanism says that none does"
            )
        measured_ns = max(self.knowledge.sensed_ns, self._current.t_ns)
        self.transmitter.set_power(float(power_w), measured_ns)
        self._roles.tell_power(self.transmitter.power_w)

    def _is_new(self, frame: Send) -> bool:
        return frame.seq > self._seq

    def _answer(self, frame: Send) -> None:
        """Act on a new request, and reply: at once, or when a report has been worked out."""
        self._seq = frame.seq
        self._attempt = 0
        kind = type(frame.payload)
        if kind is Order:
            self._obey(frame)
            self._reply = Ack()
        elif kind is RollCall:
            self._reply = RollCallReply(self.last_order)
        else:
            self._reply = self._roles.answer(frame.payload)
        if self._compute_ns and type(self._reply) not in (Ack, RollCallReply):
            self._reply = self._wire.frozen(self._reply)
            computed = self.compute(self._compute_ns, frame.id)
            computed.callbacks.append(partial(self._reply_if_there, frame))
        else:
            self._send_reply(frame)

    def _obey(self, order: Send) -> None:
        renews_books = self._mechanism.continuous or self.last_order < self._current.polls.start
        self.transmitter.apply(order, self._roles.power_w, self._measured_ns(), renews_books)
        self._roles.tell_power(order.payload.power_w)

    def _measured_ns(self) -> int:
        """When the channel was measured, for an order that comes now."""
        sensed_ns = self.knowledge.sensed_ns
        if sensed_ns < 0 or AGE_OF_REPORTS in self._context.uncorrected:
            return self._current.t_ns
        if self._tenure.starts_warm:
            return sensed_ns  # Until it measures again, it goes on from its last powers.
        return max(sensed_ns, self._current.t_ns)

    def _send_reply(self, request: Send) -> None:
        self._attempt += 1
        to: tuple[int, ...] = _TO_CENTER
        cast: Cast = "unicast"
        if isinstance(request.payload, BroadcastRequest) and type(self._reply) is not Pass:
            to, cast = self._everyone()
        self._reply = self._wire.send(
            self.id, to, request.block, request.seq, self._reply, self._attempt, request.id, cast
        ).payload

    def _reply_if_there(self, request: Send, _computed: object) -> None:
        if self.membership.present:
            self._send_reply(request)

    def _put_off(self, frame: Send) -> None:
        """Keep a frame until the link has finished computing."""
        if not self._backlog:
            wait_ns = self._processor.busy_until_ns - self.env.now
            Alarm(self.env, wait_ns, Phase.NODE, self._catch_up)
        self._backlog.append(frame)

    def _catch_up(self, _alarm: Alarm) -> None:
        backlog = self._backlog
        self._backlog = []
        latest = max((frame.seq for frame in backlog if not frame.node), default=0)
        for frame in backlog if self.membership.present else ():
            if not frame.node and frame.seq < latest:
                self.ignore(frame)
            else:
                self.receive(frame)

    def _overhear(self, frame: Send) -> None:
        latest = self._overheard.get(frame.node, 0)
        if frame.seq > latest:
            self._overheard[frame.node] = frame.seq
            self._roles.overhear(frame.node, frame.payload)
        elif frame.seq < latest:
            self.ignore(frame)

    AT_ONCE = {**Node.AT_ONCE, SetPower: _set_power}
    OVER_TIME = {**Node.OVER_TIME, Transmit: _transmit_report}
