"""The microBS as a SimPy process: it hosts one block's role and carries out its actions."""

from collections.abc import Generator
from typing import Any, Protocol

import simpy

from d2dsim.network.medium import Medium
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
from protocols.core.mechanism import Outcome
from protocols.core.messages import Message, Pass


class Draws(Protocol):
    """The source of a mechanism's random draws."""

    def choose(self, among: int) -> int:
        """An integer from 0 to `among` - 1."""

    def normals(self, count: int) -> tuple[float, ...]:
        """Standard normal numbers."""


class SeededDraws:
    """Draws from one block's streams. The target is the cell's, and so has the cell's seed."""

    def __init__(self, scenario: Scenario, block: int) -> None:
        self._mechanism = stream(scenario.seed, "mechanism", block)
        self._target = stream(scenario.cell_seed, "target", block)

    def choose(self, among: int) -> int:
        return int(self._mechanism.random() * among)

    def normals(self, count: int) -> tuple[float, ...]:
        return tuple(self._target.standard_normal(count).tolist())


class CenterNode:
    """The microBS on one block. `process` ends when the role does."""

    outcome: Outcome
    ended_ns: int

    def __init__(
        self, medium: Medium, block: Block, market: Market, role: Role[Outcome], draw_source: Draws
    ) -> None:
        self.block = block
        self.market = market
        self.poller = Poller(medium, block)
        self.exchange_began: tuple[int, int] | None = None
        """How many polls and rounds had gone before the exchange, if one began."""
        self.draws = 0
        """How often the role chose among two things or more."""
        self._env, self._sink, self._draw_source = medium.env, medium.sink, draw_source
        self.process = medium.env.process(self._host(role))

    def _host(self, role: Role[Outcome]) -> Generator[simpy.Event, Any, None]:
        result: object = None
        while True:
            try:
                action = role.send(result)
            except StopIteration as stop:
                self.outcome, self.ended_ns = stop.value, self._env.now
                return
            match action:
                case Collect(request, links):
                    result = _reports((yield from self.poller.poll("collect", request, links)))
                case Sample(request):
                    result = _reports((yield from self.poller.sample(request)))
                case Announce(notice, links):
                    result = set((yield from self.poller.poll("announce", notice, links)))
                case Command(orders):
                    result = set((yield from self.poller.poll("order", orders, None)))
                case _:
                    result = self._do_at_once(action)

    def _do_at_once(self, action: Action) -> object:
        now, block = self._env.now, self.block.id
        result: Any = None
        record: records.Record
        match action:
            case Note(name, values):
                record = records.Note(now, 0, name, values, block)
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
                    self.exchange_began = self.poller.seq, self.poller.rounds
                result = set(self.block.links) - self.poller.given_up.keys()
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
