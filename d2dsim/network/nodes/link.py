"""A link: it answers polls, applies orders, keeps its own books, and may act on its own.

It acts on each poll at most once. A repeated request gets the same reply again, and one from an
earlier poll is ignored. A request that arrives while it is computing waits its turn, and is ignored
too if a later poll has overtaken it by then.
"""

from collections.abc import Sequence
from functools import partial
from numbers import Real
from typing import Any

import msgspec
from msgspec.structs import replace

from d2dsim.errors import shown
from d2dsim.network.admission.applicant import Applicant
from d2dsim.network.channels.medium import Medium
from d2dsim.network.clock import Alarm, Phase, Waiting, to_ns
from d2dsim.network.membership.lease import Lease
from d2dsim.network.nodes.activity import Activity
from d2dsim.network.nodes.draws import NewDraws
from d2dsim.network.nodes.link_roles import LinkRoles, StageRole
from d2dsim.network.nodes.measuring import LinkRadio
from d2dsim.network.nodes.node import Node
from d2dsim.network.nodes.transmitter import Transmitter
from d2dsim.network.outcomes import LinkOutcome, LinkStatus
from d2dsim.trace.records import Admit, Late, Send
from d2dsim.versions import AGE_OF_REPORTS
from d2dsim.world.cell import Link
from protocols.core.actions import Role, SetPower, Transmit
from protocols.core.mechanism import Mechanism, runs_alone
from protocols.core.membership import NO_POLL, RollCall, RollCallReply
from protocols.core.messages import Ack, BroadcastRequest, Message, Order, Pass
from protocols.core.registry import options_for
from protocols.core.wire import Cast
from protocols.link.worth import Worth

_TO_CENTER = (0,)


class _Start(msgspec.Struct, frozen=True):
    """A negotiation as a link sees it: its polls' numbers, and when its channel was sounded."""

    first_poll: int
    last_poll: int
    t_ns: int


_NOT_STARTED = _Start(1, 0, 0)


class LinkNode(Node):
    """One link. Its roles start each negotiation from `first_w`. In a timeline it has a `lease`."""

    def __init__(
        self,
        medium: Medium,
        link: Link,
        stages: Sequence[Mechanism],
        truth: Worth,
        new_draws: NewDraws,
        history: list[LinkStatus],
    ) -> None:
        super().__init__(medium, link.id, link.block or 0, stages)
        medium.links.append(self)
        self.first_w = link.start_w or 0.0 if stages[0].stage == "exchange" and link.block else 0.0
        self.acts_alone = False
        """Whether its role has a `run`."""
        self._truth = truth
        self._sinr_per_w = truth.profile.sinr_per_w
        self._radio = LinkRadio(medium, link.id)
        self._new_draws = new_draws
        self._seq = self._attempt = 0
        # Attributes that are first set later would make Python look up all of them more slowly.
        self._reply: Message = Pass()
        self._roles = LinkRoles((), truth, None, self._radio, self.first_w)
        self._overheard: dict[int, int] = {}  # The latest poll from each other link.
        self._coming = self._current = _NOT_STARTED
        self._compute_ns = to_ns(medium.scenario.compute.link_ms)
        self._backlog: list[Send] = []
        self.lease = None
        if medium.scenario.timeline:
            granted = stages[-1].center is not None and link.id not in medium.unmanaged
            self.lease = Lease(medium, link, self, granted=granted)
        self.transmitter = Transmitter(medium, link.id, self.lease, history, self.first_w)
        if medium.scenario.assignment:
            self.applicant = Applicant(medium, self)

    @property
    def truth(self) -> Worth:
        """Its true valuation, on the channel that it last reported from."""
        if self._truth.profile.sinr_per_w != self._sinr_per_w:
            self._truth = self._truth.at(self._sinr_per_w)
        return self._truth

    @property
    def last_order(self) -> int:
        """The poll of the last order that it applied."""
        return self.transmitter.last_order

    def sound(self, sinr_per_w: float) -> None:
        """Take the channel as it is now, to report from."""
        self._sinr_per_w = sinr_per_w
        if self.stages[-1].continuous and self._current is not _NOT_STARTED:
            self._current = replace(self._current, t_ns=self.env.now)
            self._roles.tell_truth(self._valuation())

    def prepare(self, polls: range) -> None:
        """Begin a negotiation with these polls. A role that only answers starts when asked."""
        self._coming = _Start(polls[0], polls[-1], self.env.now)
        if self.stages[-1].links_may_run and self.id not in self._medium.crashed:
            self._take_roles()

    def receive(self, frame: Send) -> None:
        if self.lease and not self.lease.lets_through(frame):
            return None
        if not frame.block:
            return self.applicant.receive(frame)
        if frame.seq == NO_POLL:
            return self.activity.put(frame) if self.acts_alone else None
        if self._compute_ns and self._medium.busy_until_ns[self.id] > self.env.now:
            return self._put_off(frame)
        if not self._current.first_poll <= frame.seq <= self._current.last_poll:
            if not self._coming.first_poll <= frame.seq <= self._coming.last_poll:
                return self.ignore(frame)
            self._take_roles()
        if frame.node:
            return self._overhear(frame)
        if self._is_new(frame):
            self._seq, self._attempt, self._reply = frame.seq, 0, self._act_on(frame)
            if self._compute_ns and type(self._reply) not in (Ack, RollCallReply):
                self._reply = self._medium.frozen(self._reply)
                computed = self.compute(self._compute_ns, frame.id)
                return computed.callbacks.append(partial(self._reply_if_there, frame))
        elif frame.seq < self._seq:
            return self.ignore(frame)
        return self._send_reply(frame)

    def take_block(self, grant: Send) -> bool:
        """Obey a grant, and say whether it could: in a timeline, one can come too late."""
        if self.lease and not self.lease.can_take(grant):
            return False
        self.block_id = self._medium.block_of[self.id] = grant.payload.block
        if self._sink:
            self._sink(Admit(self.env.now, self.id, grant.id, self.block_id))
        self.transmitter.enter(grant)
        if self.lease:
            self.lease.take(grant)
        else:
            self._medium.set_present(self.block_id, self.id, True)
        return True

    def new_roles(self, stages: Sequence[Mechanism]) -> LinkRoles:
        """Fresh roles in these stages, under the link's strategy."""
        strategy = self._medium.scenario.strategy_of(self.id)
        return LinkRoles(stages, self._valuation(), strategy, self._radio, self.first_w)

    def ignore(self, frame: Send) -> None:
        """Record that a frame came too late to count."""
        if self._sink:
            self._sink(Late(self.env.now, self.id, frame.id))

    def go_off_air(self) -> None:
        """Stop transmitting, with no order to do so."""
        self.transmitter.go_off_air()

    def follow_lease(self) -> None:
        """Its lease has changed its state."""
        self.transmitter.follow_lease()
        if self._current is not _NOT_STARTED and (self.acts_alone or self.stages[-1].continuous):
            self._roles.tell_power(self.transmitter.power_w)
        if self.acts_alone and self.lease and not self.lease.on_block:
            self.activity.stop()

    def crash(self) -> None:
        """Fall silent for good. The medium sees to it that nothing arrives any more."""
        self._medium.crashed.add(self.id)
        if self.lease:
            self.lease.crash()
        self.go_off_air()
        if self.acts_alone:
            self.activity.stop()

    def outcome(self) -> LinkOutcome:
        """The link as it is now."""
        return self.transmitter.outcome(self.truth)

    def _valuation(self) -> Worth:
        """What its strategy takes for the truth."""
        return self.truth

    def _take_roles(self) -> None:
        """Begin the coming negotiation."""
        self._current, self._roles = self._coming, self.new_roles(self.stages)
        self._overheard.clear()
        if self.stages[-1].links_may_run and runs_alone((own := self._roles.all[-1]).role):
            if self.acts_alone:
                self.activity.stop()
            else:
                self._draw_source = self._new_draws(self._medium.scenario, self.block_id, self.id)
            if self.transmitter.sets_own_power:
                self._roles.tell_power(self.transmitter.power_w)
            self.activity = Activity(self._medium, f"link {self.id}'s {type(own.role).__name__}")
            self.acts_alone = self.activity.running = self._medium.self_timed = True
            self.env.start(self.carry_out(self._run(own, self.activity)))

    def _run(self, own: StageRole, activity: Activity) -> Role[None]:
        """The role's `run`, for as long as it is not stopped, with its strategy applied."""
        run: Any = type(own.role).run  # type: ignore[attr-defined]
        role = run(own.role, **options_for(run, self._medium.scenario.protocol.options))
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
            result = None if type(action) is Transmit and not own.takes_turn() else (yield action)
        activity.stop()

    def _transmit_report(self, transmit: Transmit) -> Waiting[None]:
        activity = self.activity
        if self._compute_ns:
            transmit = Transmit(self._medium.frozen(transmit.message), transmit.to)
            yield self.compute(self._compute_ns)
        if activity.running:
            self._transmit(transmit)

    def _set_power(self, action: SetPower) -> None:
        power_w = action.power_w
        limit_w = self._medium.scenario.radio.max_power_w
        if not (isinstance(power_w, Real) and 0 <= power_w <= limit_w):
            raise self.activity.error(
                f"sets {shown(power_w)} W; a power is from 0 to {limit_w:g} W"
            )
        if self.stages[-1].sets_own_power is False:
            raise self.activity.error(
                "sets its own power, though its Mechanism says that none does"
            )
        self.transmitter.set_power(float(power_w), max(self._radio.sensed_ns, self._current.t_ns))
        self._roles.tell_power(self.transmitter.power_w)

    def _is_new(self, frame: Send) -> bool:
        return frame.seq > self._seq

    def _act_on(self, frame: Send) -> Message:
        request = frame.payload
        if type(request) is Order:
            renews_books = self.stages[-1].continuous or self.last_order < self._current.first_poll
            self.transmitter.apply(frame, self._roles.power_w, self._measured_ns(), renews_books)
            self._roles.tell_power(request.power_w)
            return Ack()
        if type(request) is RollCall:
            return RollCallReply(self.last_order)
        return self._roles.answer(request)

    def _measured_ns(self) -> int:
        """When the channel was measured, for an order that comes now."""
        timeline = self._medium.scenario.timeline
        sensed_ns = self._radio.sensed_ns
        if sensed_ns < 0 or AGE_OF_REPORTS in self._medium.uncorrected:
            return self._current.t_ns
        if timeline and timeline.warm_start and self.stages[-1].starts_warm:
            return sensed_ns  # Until it measures again, it goes on from its last powers.
        return max(sensed_ns, self._current.t_ns)

    def _send_reply(self, request: Send) -> None:
        self._attempt += 1
        to: tuple[int, ...] = _TO_CENTER
        cast: Cast = "unicast"
        if isinstance(request.payload, BroadcastRequest) and type(self._reply) is not Pass:
            to, cast = self._everyone()
        self._reply = self._medium.send(
            self.id, to, request.block, request.seq, self._reply, self._attempt, request.id, cast
        ).payload

    def _reply_if_there(self, request: Send, _computed: object) -> None:
        if self.transmitter.present:
            self._send_reply(request)

    def _put_off(self, frame: Send) -> None:
        """Keep a frame until the link has finished computing."""
        if not self._backlog:
            wait_ns = self._medium.busy_until_ns[self.id] - self.env.now
            Alarm(self.env, wait_ns, Phase.NODE, self._catch_up)
        self._backlog.append(frame)

    def _catch_up(self, _alarm: Alarm) -> None:
        backlog = self._backlog
        self._backlog = []
        latest = max((frame.seq for frame in backlog if not frame.node), default=0)
        for frame in backlog if self.transmitter.present else ():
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
