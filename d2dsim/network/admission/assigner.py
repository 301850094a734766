"""The microBS's side of admission: it carries out assignments, and keeps their books."""

from abc import abstractmethod
from collections.abc import Collection, Sequence

from d2dsim.network.admission.survey import Holders, Prospects
from d2dsim.network.channels.medium import Medium
from d2dsim.network.clock import Waiting
from d2dsim.network.nodes.draws import NewDraws
from d2dsim.network.nodes.link import LinkNode
from d2dsim.network.nodes.polling_node import PollingNode
from d2dsim.network.outcomes import SentOrder
from d2dsim.scenario.stages import method_for
from d2dsim.trace import records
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

    def __init__(self, medium: Medium, links: Sequence[LinkNode], new_draws: NewDraws) -> None:
        scenario = medium.scenario
        assert scenario.assignment
        super().__init__(medium, CELL_WIDE, (), (method_for(scenario),))
        self.outcome = _NOT_NEEDED
        """That of the last assignment."""
        self.debts: dict[int, SentOrder] = {}
        """The grants that are in doubt."""
        self.refusals: dict[int, Refusal] = {}
        """Why each link that has taken part would have no block, as of its last assignment."""
        self.paid = 0.0
        self._ended_rounds = 0
        self._links = links
        self._rules = scenario.assignment
        self._draw_source = new_draws(scenario, CELL_WIDE, 0)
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
        named = {link for link in waiting if self._medium.scenario.block_named_by(link)}
        for links in (named, {*waiting} - named):
            holders = self._holders()
            if links and min(map(len, holders.values())) < self._rules.links_per_block:
                self._began_ns = self.env.now
                yield from self._negotiate(tuple(sorted(links)), holders)
                self._spent_ns = self.busy_ns
                self._began_ns = None

    def _negotiate(self, links: tuple[int, ...], holders: Holders) -> Waiting[None]:
        poller = self.poller
        (method,) = self.stages
        prospects = Prospects(self._medium, self._rules, links, holders)
        poller.restart(links, len(links))
        self.refusals |= {link: "undecided" for link in links if link not in self.refusals}
        if self.outcome is _NOT_NEEDED:
            self.outcome = _NOT_ENDED
        for link, sinr_per_w in zip(links, prospects.survey.sinr_per_w, strict=True):
            self._links[link - 1].applicant.prepare(method, sinr_per_w, poller.seq + 1)
        market = prospects.market()
        market.given_up = poller.given_up
        role = assign(market, method, self._rules.options)
        self.outcome, acknowledged = yield from self.carry_out(role)

        self._ended_rounds += poller.rounds
        self.refusals |= prospects.refusals() | dict.fromkeys(poller.given_up, "no_answer")
        for link, grant in market.grants.items():
            if link in acknowledged:
                self.paid += grant.transfer
            else:
                self.debts[link] = SentOrder(poller.seq, grant)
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

    def __init__(self, medium: Medium, links: Sequence[LinkNode], new_draws: NewDraws) -> None:
        super().__init__(medium, links, new_draws)
        self._places: dict[int, list[int]] = {block.id: [] for block in medium.cell.blocks}

    def receive(self, frame: records.Send) -> None:
        self.poller.receive(frame)

    def admitted_to(self, block: int) -> tuple[int, ...]:
        """The links that acknowledged a grant of this block."""
        return tuple(sorted({*self._places[block]} - self.debts.keys()))

    def _assign_at_start(self) -> Waiting[None]:
        yield from self._assign([link.id for link in self._links])
        for link in self._links:
            link.applicant.listens = False

    def _holders(self) -> Holders:
        return self._places

    def _enter(self, link: int, block: int, *, acknowledged: bool) -> None:
        self._places[block].append(link)
