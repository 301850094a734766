"""The microBS's side of admission: it carries out assignments, and keeps their books."""

from abc import abstractmethod
from collections.abc import Collection, Sequence

from d2dsim.network.admission.applicant import Applicant
from d2dsim.network.admission.survey import Holders, Prospects
from d2dsim.network.clock import Waiting
from d2dsim.network.ledger import Ledger
from d2dsim.network.nodes.link import LinkNode
from d2dsim.network.nodes.node import Parts, Processor
from d2dsim.network.nodes.polling_node import PollingNode
from d2dsim.network.outcomes import SentOrder
from d2dsim.scenario.stages import method_for
from d2dsim.trace import records
from d2dsim.versions import LAPSED_TAX
from protocols.assignment.methods import assign
from protocols.core.actions import Begin
from protocols.core.mechanism import Outcome
from protocols.core.membership import CELL_WIDE, Refusal

_NOT_NEEDED = Outcome("no_trade", "no link asked for a block")
_NOT_ENDED = Outcome("not_converged", "no assignment ended within the timeline")


class Assigner(PollingNode):
    """The microBS on `CELL_WIDE`. The blocks begin when `first` has ended.

    A grant that is not acknowledged may or may not have been taken. So its place stays reserved,
    and its link gets no power.
    """

    def __init__(self, parts: Parts, processor: Processor, links: Sequence[LinkNode]) -> None:
        super().__init__(parts, processor, CELL_WIDE, ())
        context = parts.context
        assert context.scenario.assignment
        self.outcome = _NOT_NEEDED
        """How the last assignment ended."""
        self.ledger = Ledger(context, CELL_WIDE)
        self.refusals: dict[int, Refusal] = {}
        """Why each link that has taken part would have no block, as of its last assignment."""
        self.applicants = {link.id: Applicant(context, parts.wire, link) for link in links}
        self._rules = context.scenario.assignment
        self._method = method_for(context.scenario)
        self._draws = parts.new_draws(context.scenario, CELL_WIDE, 0)
        self._taxes: dict[tuple[int, int], float] = {}  # Of every grant sent, by link and block.
        self._ended_rounds = 0
        self._spent_ns = 0
        self._began_ns: int | None = None  # None between assignments.
        self.first = self.env.start(self._assign_at_start())

    @property
    def busy_ns(self) -> int:
        """The time that assignments have taken so far."""
        return self._spent_ns + (0 if self._began_ns is None else self.env.now - self._began_ns)

    @property
    def rounds(self) -> int:
        """The rounds of all assignments so far."""
        return self._ended_rounds + (0 if self._began_ns is None else self.poller.rounds)

    @abstractmethod
    def _assign_at_start(self) -> Waiting[None]: ...

    @abstractmethod
    def _holders(self) -> Holders: ...

    @abstractmethod
    def _enter(self, link: int, block: int, *, acknowledged: bool) -> None:
        """Put a link that was sent a grant on its block, or else reserve its place."""

    def _assign(self, waiting: Collection[int]) -> Waiting[None]:
        """Give out the free places: first among the links that name a block, then the rest."""
        named = {link for link in waiting if self._context.scenario.block_named_by(link)}
        for links in (named, {*waiting} - named):
            holders = self._holders()
            if links and min(map(len, holders.values())) < self._rules.links_per_block:
                self._began_ns = self.env.now
                yield from self._negotiate(tuple(sorted(links)), holders)
                self._spent_ns = self.busy_ns
                self._began_ns = None

    def _negotiate(self, links: tuple[int, ...], holders: Holders) -> Waiting[None]:
        poller = self.poller
        survey = self._parts.sensor.survey(links, set().union(*holders.values()))
        prospects = Prospects(self._context, self._parts.presence, self._rules, survey, holders)
        poller.restart(links, len(links))
        self.refusals |= {link: "undecided" for link in links if link not in self.refusals}
        if self.outcome is _NOT_NEEDED:
            self.outcome = _NOT_ENDED
        for link, sinr_per_w in zip(links, survey.sinr_per_w, strict=True):
            self.applicants[link].prepare(self._method, sinr_per_w, poller.seq + 1)
        market = prospects.market()
        market.given_up = poller.given_up
        market.wire = self._wire.format
        if LAPSED_TAX not in self._context.uncorrected:
            market.earlier_taxes = self._taxes
        role = assign(market, self._method, self._rules.options)
        self.outcome, acknowledged = yield from self.carry_out(role)

        self._ended_rounds += poller.rounds
        self.refusals |= prospects.refusals() | dict.fromkeys(poller.given_up, "no_answer")
        for link, grant in market.grants.items():
            self._taxes[link, grant.block] = 0.0 - grant.transfer
            if link in acknowledged:
                self.ledger.paid += grant.transfer
            else:
                self.ledger.debts[link] = SentOrder(poller.seq, grant)
            self._enter(link, grant.block, acknowledged=link in acknowledged)
        if self._sink:
            ending = self.outcome.status, self.outcome.reason, poller.rounds
            self._sink(records.AssignmentEnd(self.env.now, 0, *ending))

    def _begin(self, action: Begin) -> None:
        if self._sink:
            self._sink(records.Stage(self.env.now, 0, action.stage, CELL_WIDE))

    AT_ONCE = {**PollingNode.AT_ONCE, Begin: _begin}


class SnapshotAssigner(Assigner):
    """Assigns all the links at the start, and never again."""

    def __init__(self, parts: Parts, processor: Processor, links: Sequence[LinkNode]) -> None:
        super().__init__(parts, processor, links)
        self._places: dict[int, list[int]] = {block.id: [] for block in parts.context.cell.blocks}

    def receive(self, frame: records.Send) -> None:
        self.poller.receive(frame)

    def admitted_to(self, block: int) -> tuple[int, ...]:
        """The links that acknowledged a grant of this block."""
        return tuple(sorted({*self._places[block]} - self.ledger.debts.keys()))

    def _assign_at_start(self) -> Waiting[None]:
        yield from self._assign(self.applicants)
        for applicant in self.applicants.values():
            applicant.listens = False

    def _holders(self) -> Holders:
        return self._places

    def _enter(self, link: int, block: int, *, acknowledged: bool) -> None:
        self._places[block].append(link)
