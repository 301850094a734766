"""The sensor: all that the nodes learn of the world. No role sees the world itself.

Every answer is a record, and goes into the trace. A replay feeds those records back, and so needs
no random generator. `[sensing]` adds its errors here, to each link's measurements of its own gain.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import cached_property, partial
from typing import Protocol, TypeVar

import numpy as np

from d2dsim.network.context import Context
from d2dsim.network.limits import equal_powers_w, outlook_on
from d2dsim.network.presence import Presence
from d2dsim.random_streams import NumberedStreams
from d2dsim.trace import records
from d2dsim.world.cell import Block
from d2dsim.world.geometry import Floats
from d2dsim.world.interferers import equal_share_w
from d2dsim.world.units import from_db
from d2dsim.world.world import BlockGains, World
from protocols.core.membership import CELL_WIDE

Measured = TypeVar("Measured", bound=records.Record)
Sounded = TypeVar("Sounded", records.Negotiation, records.Sounding)


class Probe(Protocol):
    """The source of what a node measures now: `take` in a run, and the trace in a replay."""

    def __call__(
        self, kind: type[Measured], t_ns: int, node: int, take: Callable[[], Measured], /
    ) -> Measured: ...


def live(_kind: type[Measured], _t_ns: int, _node: int, take: Callable[[], Measured]) -> Measured:
    """The probe of a run, which asks the world."""
    return take()


class Sensor:
    """The measurements of a cell's nodes.

    With `follows_clock` they are of the world as it is now, and otherwise as it was at time 0.
    With `mean`, gains are means over the fading.
    """

    def __init__(
        self,
        context: Context,
        world: World,
        presence: Presence,
        probe: Probe,
        *,
        follows_clock: bool,
        mean: bool,
    ) -> None:
        self.gain_to_bs = [0.0, *(from_db(link.bs_gain_db) for link in context.cell.links)]
        """Each link's mean gain to the microBS, by id, as it was last sounded."""
        self.on_sounding: list[Callable[[Sequence[int]], None]] = []
        """Each is called with the links whose `gain_to_bs` has just been sounded."""
        self._context = context
        self._env = context.env
        self._world = world
        self._presence = presence
        self._probe = probe
        self._follows_clock = follows_clock
        self._mean = mean
        self._spread_db = context.scenario.sensing.error_db
        self._measurements: Counter[int] = Counter()

    @property
    def world_changes(self) -> bool:
        """Whether anything moves or fades, so that measurements go out of date."""
        return self._world.changes

    def measure(self, kind: type[Measured], node: int, take: Callable[[], Measured]) -> Measured:
        """Ask the world, which only `take` may do, and put the answer in the trace."""
        record = self._probe(kind, self._env.now, node, take)
        if self._context.sink:
            self._context.sink(record)
        return record

    def own_channel(self, link: int, error_db: float | None) -> records.Sense:
        """A link's own gain, with this error or a new one, and its interference on air now."""
        return self.measure(records.Sense, link, partial(self._own_channel, link, error_db))

    def errors_db(self, links: tuple[int, ...]) -> Iterable[tuple[int, float]]:
        """Each link with the error of a new measurement of its gain; none if sensing is exact."""
        if not (self._spread_db and links):
            return ()
        found = self.measure(records.SensingError, 0, partial(self._errors, links))
        return zip(found.links, found.error_db, strict=True)

    def cross_gains(self, link: int) -> records.CrossGains:
        """A link's gains to the microBS and to the other receivers on its block."""
        return self.measure(records.CrossGains, link, partial(self._cross_gains, link))

    def surroundings(self, link: int) -> object:
        """A value that changes whenever a link's `cross_gains` can have changed."""
        return self._neighbors(link), self._t_ms if self._world.changes else 0.0

    def sound_block(self, block: Block, kind: type[Sounded], **fields: int) -> Sounded:
        """The channels of all the links on a block. The control channel adapts to them."""
        sounding = self.measure(kind, 0, partial(self._sounding, block, kind, fields))
        self._follow(sounding.links, sounding.gain_to_bs)
        return sounding

    def sound_newcomer(self, link: int, block: int) -> None:
        """Record that a link has come, and let the control channel adapt to it."""
        joined = self.measure(records.Presence, link, partial(self._newcomer, link, block))
        self._follow([link], [joined.gain_to_bs or 0.0])

    def survey(self, links: tuple[int, ...], holders: Collection[int]) -> records.Survey:
        """Some waiting links' channels on every block. `holders` have a place already."""
        survey = self.measure(records.Survey, 0, partial(self._survey, links, holders))
        self._follow(links, survey.gain_to_bs)
        return survey

    @property
    def _t_ms(self) -> float:
        """The time of the gains that a node measures now."""
        return self._env.now / 1e6 if self._follows_clock else 0.0

    def _follow(self, links: Sequence[int], gain_to_bs: Sequence[float]) -> None:
        for link, gain in zip(links, gain_to_bs, strict=True):
            self.gain_to_bs[link] = gain
        for adapt in self.on_sounding:
            adapt(links)

    def _neighbors(self, link: int) -> tuple[int, ...]:
        """The links on a link's block, itself included."""
        return self._presence.on_block[self._presence.block_of[link]]

    def _gains_on(self, block: int) -> BlockGains:
        links = self._presence.on_block[block]
        return self._world.gains_at(block, links, self._t_ms, mean=self._mean)

    @cached_property
    def _error_streams(self) -> NumberedStreams:
        return NumberedStreams(self._context.scenario.seed, "sensing")

    def _new_errors_db(self, link: int, count: int = 1) -> Floats:
        """The errors of a link's next measurement. No other link's measuring moves them."""
        if not self._spread_db:
            return np.zeros(count)
        self._measurements[link] += 1
        generator = self._error_streams.at(0, self._measurements[link], link)
        return self._spread_db * generator.standard_normal(count)

    def _errors(self, links: tuple[int, ...]) -> records.SensingError:
        errors_db = tuple(float(self._new_errors_db(link)[0]) for link in links)
        return records.SensingError(self._env.now, 0, links, errors_db)

    def _own_channel(self, link: int, error_db: float | None) -> records.Sense:
        if error_db is None:
            error_db = float(self._new_errors_db(link)[0])
        links = self._neighbors(link)
        row = links.index(link)
        gains = self._gains_on(self._presence.block_of[link])
        power_w = np.array([self._presence.power_w[each] for each in links])
        gain = float(gains.own[row]) * from_db(error_db)
        interference_w = float(gains.outside_w[row] + gains.cross[row] @ power_w)
        return records.Sense(self._env.now, link, gain, interference_w)

    def _cross_gains(self, link: int) -> records.CrossGains:
        links = self._neighbors(link)
        own = links.index(link)
        gains = self._gains_on(self._presence.block_of[link])
        to_links = gains.cross[:, own].tolist()
        return records.CrossGains(
            self._env.now,
            link,
            to=(0, *links[:own], *links[own + 1 :]),
            gains=(float(gains.to_bs[own]), *to_links[:own], *to_links[own + 1 :]),
        )

    def _sounding(self, block: Block, kind: type[Sounded], fields: dict[str, int]) -> Sounded:
        gains = self._gains_on(block.id)
        interference_w = gains.interference_w(self._pilot_powers_w(block, gains))
        return kind(
            t_ns=self._env.now,
            node=0,
            links=self._presence.on_block[block.id],
            gain=tuple(gains.own.tolist()),
            interference_w=tuple(interference_w.tolist()),
            gain_to_bs=tuple(gains.to_bs.tolist()),
            cellular_gain=float(gains.cellular_to_bs),
            block=block.id,
            **fields,
        )

    def _pilot_powers_w(self, block: Block, gains: BlockGains) -> Floats:
        """The equal powers at which links sound a block, within any floor of an assignment."""
        scenario = self._context.scenario
        if scenario.assignment:
            cell = self._context.cell
            outlook = outlook_on(scenario, cell, block, gains.to_bs, gains.cellular_to_bs)
            return equal_powers_w(scenario, block.budget_w, outlook)
        count = len(gains.own)
        return np.full(count, equal_share_w(scenario, block.budget_w, count))

    def _newcomer(self, link: int, block: int) -> records.Presence:
        # A link that waits for a block has the same path to the microBS on any.
        links = (link,) if block == CELL_WIDE else self._presence.on_block[block]
        gains = self._world.gains_at(block or 1, links, self._t_ms, mean=True)
        return records.Presence(self._env.now, link, "join", float(gains.to_bs[links.index(link)]))

    def _survey(self, links: tuple[int, ...], holders: Collection[int]) -> records.Survey:
        gains = self._world.lone_gains(links, self._t_ms, mean=self._mean)
        errors_db = np.array([self._new_errors_db(link, gains.own.shape[1]) for link in links])
        measured = gains.own * 10 ** (errors_db / 10)
        sinr_per_w = measured / (self._context.cell.noise_w + gains.outside_w)
        everyone = sorted({*links, *holders})
        within = defaultdict(list)
        for link, areas in zip(
            everyone, self._world.reuse_areas(everyone, self._t_ms), strict=True
        ):
            for area in areas:
                within[area].append(link)
        return records.Survey(
            self._env.now,
            0,
            links=links,
            sinr_per_w=tuple(map(tuple, sinr_per_w.tolist())),
            gain_to_bs=tuple(gains.to_bs.tolist()),
            cellular_gain=tuple(gains.cellular_to_bs.tolist()),
            neighbors=tuple(sorted({tuple(group) for group in within.values() if group[1:]})),
        )
