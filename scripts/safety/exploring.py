"""Runs every fault pattern of a case, shortest first, and judges each run."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import d2dsim
from d2dsim import simulation
from d2dsim.network.assembly import Network
from d2dsim.network.schedules.timeline import TimelineSchedule
from d2dsim.scoring.score import ScoredRun
from d2dsim.trace.records import End, Header, Record, Send, Sink
from d2dsim.world.site import Site
from safety.checks import Watch, guarded
from safety.draws import Table
from safety.patterns import Pattern, network_for, next_faults, with_crashes


class Findings(NamedTuple):
    """How many patterns were run, up to the first that failed, if one did."""

    patterns: int
    failing: Pattern = ()
    problems: tuple[str, ...] = ()


class Explorer:
    """The runs of one scenario."""

    def __init__(self, scenario: Table) -> None:
        self._scenario = scenario

    def __getstate__(self) -> Table:
        return {"_scenario": self._scenario}  # A worker works the rest out for itself.

    @cached_property
    def header(self) -> Header:
        return simulation.prepare(d2dsim.load_scenario(self._scenario))

    def starts(self) -> list[Pattern]:
        """Every pattern of one fault."""
        return [(fault,) for fault in next_faults((), self.run(())[0])]

    def explore(self, length: int, start: Pattern) -> Findings:
        """Run the patterns of exactly `length` faults that begin with `start`."""
        count = 0
        for count, pattern in enumerate(self._patterns(length, start), 1):
            if problems := self.run(pattern, scored=length <= 1)[1]:
                return Findings(count, pattern, tuple(problems))
        return Findings(count)

    def _patterns(self, length: int, start: Pattern) -> Iterator[Pattern]:
        if len(start) == length:
            yield start
            return
        for fault in next_faults(start, self.run(start)[0]):
            yield from self._patterns(length, (*start, fault))

    def run(
        self, pattern: Pattern, *, scored: bool = False, sink: Sink | None = None
    ) -> tuple[list[Record], list[str]]:
        """The records of a run, and all that was wrong with it. Scoring doubles its cost."""
        records: list[Record] = []
        problems: list[str] = []

        def observe(record: Record) -> None:
            records.append(record)
            watch.observe(record)
            if sink:
                sink(record)

        with guarded(problems):
            header = with_crashes(self.header, pattern)
            watch = Watch(header)
            network = network_for(header, pattern, observe, self._site)
            if scored:
                ScoredRun(network).finish()
            else:
                network.run()
                watch.observe(End(network.env.now, 0, _books(network)))
            problems += watch.problems()
            if _promises_ideal(network, pattern, records) and _outcome(network) != self._ideal:
                problems.append(
                    f"outcome: {_outcome(network)}; on the ideal channel, {self._ideal}"
                )
        return records, problems

    @cached_property
    def _site(self) -> Site:
        """No fault changes it, so the runs of a case share it."""
        return Site(self.header.scenario, self.header.cell)

    @cached_property
    def _ideal(self) -> object:
        ideal = self._scenario | {"channel": {"model": "ideal"}}
        return _outcome(simulation.negotiate(Explorer(ideal).header, None))


def _promises_ideal(network: Network, pattern: Pattern, records: list[Record]) -> bool:
    """Retries hide the channel from one negotiation, but nobody repeats a copy between links."""
    if network.context.scenario.timeline or network.centers[0].poller.given_up:
        return False
    overheard = {each.id for each in records if type(each) is Send and each.node and each.to[1:]}
    missed = (fault for fault in pattern if fault.kind in ("lose", "late") and fault.receiver)
    return not any(fault.send in overheard for fault in missed)


def _outcome(network: Network) -> object:
    orders = [
        [(entry.to_w, entry.amount) for entry in link.transmitter.books] for link in network.links
    ]
    return network.centers[0].outcome, orders


def _books(network: Network) -> dict[str, Any]:
    """The part of a result that the invariants read, from the nodes themselves."""
    counters, (center,), (schedule,) = network.wire.counters, network.centers, network.schedules
    paid = schedule.paid() if isinstance(schedule, TimelineSchedule) else center.market.paid
    counts = {name: getattr(counters, name) for name in ("sent", "bytes", "delivered", "lost")}
    return {
        "status": center.outcome.status,
        "timeline" if network.context.scenario.timeline else "center": {"paid": paid},
        "messages": counts | {"in_flight": counters.in_flight},
        "links": [
            {"id": link.id, "transfer": math.fsum(entry.amount for entry in link.transmitter.books)}
            for link in network.links
        ],
        "unsettled": [
            {"link": link, "applied": network.links[link - 1].last_order == order.seq}
            for link, order in schedule.unacknowledged().items()
        ],
    }
