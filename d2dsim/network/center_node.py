"""The microBS as a SimPy process: it hosts one block's role and carries out its actions."""

from collections.abc import Callable, Generator
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import simpy

from d2dsim.network.market_setup import open_market, outlook_of
from d2dsim.network.medium import Medium
from d2dsim.network.negotiation_outcomes import EndedNegotiation, SentOrder
from d2dsim.network.polling import Poller
from d2dsim.random_streams import stream
from d2dsim.scenario.schema import Scenario
from d2dsim.trace import records
from d2dsim.world.cell import Block
from protocols.center.market import Market
from protocols.core.actions import (
    Action,
    Announce,
    Begin,
    Choose,
    Collect,
    Command,
    Note,
    Perturb,
    Role,
    Sample,
)
from protocols.core.mechanism import Mechanism, Outcome
from protocols.core.messages import Message, Pass
from protocols.negotiation import negotiate


class Draws(Protocol):
    """The source of a mechanism's random draws."""

    def choose(self, among: int) -> int:
        """An integer from 0 to `among` - 1."""

    def normals(self, count: int) -> tuple[float, ...]:
        """Standard normal numbers."""


class SeededDraws:
    """Draws from one block's streams. The target is the cell's, and so has the cell's seed."""

    def __init__(self, scenario: Scenario, block: int) -> None:
        self._scenario, self._block = scenario, block

    @cached_property
    def _mechanism(self) -> np.random.Generator:
        return stream(self._scenario.seed, "mechanism", self._block)

    @cached_property
    def _target(self) -> np.random.Generator:
        return stream(self._scenario.cell_seed, "target", self._block)

    def choose(self, among: int) -> int:
        return int(self._mechanism.random() * among)

    def normals(self, count: int) -> tuple[float, ...]:
        return tuple(self._target.standard_normal(count).tolist())


class CenterNode:
    """The microBS on one block. `process` ends when its negotiation does."""

    market: Market
    outcome: Outcome

    def __init__(
        self,
        medium: Medium,
        block: Block,
        stages: tuple[Mechanism, ...],
        new_draws: Callable[[Scenario, int], Draws],
    ) -> None:
        self.block = block
        self.poller = Poller(medium, block)
        self.draws = 0
        """How often the role chose among two things or more."""
        self._medium, self._env, self._sink = medium, medium.env, medium.sink
        self._stages, self._new_draws = stages, new_draws
        self._exchange_began: tuple[int, int] | None = None
        self._ended_ns = 0
        self.process = medium.env.process(self._run())

    def last_negotiation(self) -> EndedNegotiation:
        """The last negotiation that ended, for the scorer."""
        return self._as_ended()

    def unacknowledged(self) -> dict[int, SentOrder]:
        """The orders that are in doubt now."""
        orders = self.market.unacknowledged.items()
        return {link: SentOrder(self.poller.given_up[link], order) for link, order in orders}

    def _run(self) -> Generator[simpy.Event, Any, None]:
        self.market, settings = open_market(self._medium, self.block)
        yield from self._host(negotiate(self.market, self._stages, settings))

    def _host(self, role: Role[Outcome]) -> Generator[simpy.Event, Any, None]:
        self._draw_source = self._new_draws(self._medium.scenario, self.block.id)
        self._exchange_began = None
        self.market.given_up = self.poller.given_up
        poll = self.poller.poll
        result: object = None
        while True:
            try:
                action = self._resume(role, result)
            except StopIteration as stop:
                self.outcome, self._ended_ns = stop.value, self._env.now
                return
            match action:
                case Collect():
                    result = _reports((yield from poll("collect", action.request, action.links)))
                case Command():
                    result = set((yield from poll("order", action.orders, None)))
                case Sample():
                    result = _reports((yield from self.poller.sample(action.request)))
                case Announce():
                    result = set((yield from poll("announce", action.notice, action.links)))
                case _:
                    result = self._do_at_once(action)

    def _resume(self, role: Role[Outcome], result: object) -> Action:
        return role.send(result)

    def _as_ended(self) -> EndedNegotiation:
        medium, present = self._medium, self._medium.present[self.block.id]
        return EndedNegotiation(
            block=self.block,
            market=self.market,
            outcome=self.outcome,
            ended_ns=self._ended_ns,
            rounds=self.poller.rounds,
            exchange_began=self._exchange_began,
            asked=frozenset(self.market.links),
            given_up=frozenset(self.poller.given_up),
            present=present,
            outlook=outlook_of(medium, self.block, present),
            links={k: medium.links[k - 1].outcome() for k in {*present, *self.market.links}},
        )

    def _do_at_once(self, action: Action) -> object:
        now, block = self._env.now, self.block.id
        result: Any = None
        record: records.Record
        match action:
            case Note(name, values):
                record = records.Note(now, 0, name, self._medium.frozen(values), block)
            case Choose(among):
                if among < 1:
                    raise ValueError(f"Choose({among}) leaves nothing to choose from")
                result = self._draw_source.choose(among)
                self.draws += among > 1
                record = records.Draw(now, 0, among, result, block)
            case Perturb(count):
                result = self._draw_source.normals(count)
                record = records.Noise(now, 0, result, block)
            case Begin(stage):
                if stage == "exchange":
                    self._exchange_began = self.poller.seq, self.poller.rounds
                result = set(self.market.links) - self.poller.given_up.keys()
                record = records.Stage(now, 0, stage, block)
            case _:
                raise TypeError(f"a microBS role yielded {action!r}, which is not an action")
        if self._sink:
            self._sink(record)
        return result


def _reports(replies: dict[int, Message]) -> dict[int, Message]:
    if Pass not in map(type, replies.values()):  # The usual case, and no copy is needed.
        return replies
    return {link: reply for link, reply in replies.items() if type(reply) is not Pass}
