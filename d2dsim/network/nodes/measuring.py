"""What the nodes can measure of the world. No role sees the world itself."""

from collections.abc import Callable, Mapping
from types import MappingProxyType

import numpy as np

from d2dsim.network.channels.medium import Measured, Medium
from d2dsim.network.limits import equal_powers_w, outlook_on
from d2dsim.trace.records import CrossGains, Presence, Sense
from d2dsim.world.cell import Block
from d2dsim.world.interferers import equal_share_w
from d2dsim.world.world import BlockGains


class LinkRadio:
    """One link's measurements: of the moment, or their means over the fading."""

    def __init__(self, medium: Medium, link: int) -> None:
        self.id = link
        self._medium = medium
        self.sensed_ns = -1
        """When it last measured its own channel, if it has."""
        self._gains: Mapping[int, float] = {}
        self._gains_were_for: object = None

    @property
    def now_ms(self) -> float:
        """The link's clock."""
        return self._medium.env.now / 1e6

    def sense(self) -> tuple[float, float, float]:
        """The link's own gain, and the noise and the interference at its receiver in watts."""
        sensed = self._medium.measure(Sense, self.id, self._sense)
        self.sensed_ns = sensed.t_ns
        return sensed.gain, self._medium.cell.noise_w, sensed.interference_w

    def gains_to_others(self) -> Mapping[int, float]:
        """They are measured again only if they can have changed."""
        medium = self._medium
        moment = self._links(), medium.scenario.timeline and medium.world.changes and medium.env.now
        if moment != self._gains_were_for:
            found = medium.measure(CrossGains, self.id, self._cross_gains)
            self._gains = MappingProxyType(dict(zip(found.to, found.gains, strict=True)))
            self._gains_were_for = moment
        return self._gains

    def _sense(self) -> Sense:
        links = self._links()
        power_w = self._medium.power_w
        gains = self._block_gains()
        row = links.index(self.id)
        from_links_w = gains.cross[row] @ np.array([power_w[link] for link in links])
        interference_w = float(gains.outside_w[row] + from_links_w)
        return Sense(self._medium.env.now, self.id, float(gains.own[row]), interference_w)

    def _cross_gains(self) -> CrossGains:
        links = self._links()
        gains = self._block_gains()
        own = links.index(self.id)
        found = gains.cross[:, own].tolist()
        to = (0, *links[:own], *links[own + 1 :])
        gains_to = (float(gains.to_bs[own]), *found[:own], *found[own + 1 :])
        return CrossGains(self._medium.env.now, self.id, to, gains_to)

    def _block(self) -> int:
        return self._medium.block_of[self.id]

    def _links(self) -> tuple[int, ...]:
        return self._medium.present[self._block()]

    def _block_gains(self) -> BlockGains:
        return _known_gains(self._medium, self._block())


def measure_block(medium: Medium, block: Block, record: Callable[..., Measured]) -> Measured:
    """The channels of a block's links, as the record that this function makes."""
    links = medium.present[block.id]
    gains = _known_gains(medium, block.id)
    equal_w = np.full(len(links), equal_share_w(medium.scenario, block.budget_w, len(links)))
    if medium.scenario.assignment:
        outlook = outlook_on(medium.scenario, medium.cell, block, gains.to_bs, gains.cellular_to_bs)
        equal_w = equal_powers_w(medium.scenario, block.budget_w, outlook)
    return record(
        t_ns=medium.env.now,
        node=0,
        links=links,
        gain=tuple(gains.own.tolist()),
        interference_w=tuple(gains.interference_w(equal_w).tolist()),
        gain_to_bs=tuple(gains.to_bs.tolist()),
        cellular_gain=float(gains.cellular_to_bs),
        block=block.id,
    )


def sound_on_joining(medium: Medium, block: int, link: int) -> None:
    """Record that a link has come, and let the control channel adapt to its gain to the microBS."""

    def take() -> Presence:
        # Where blocks are assigned it is on none yet, and any one has its path to the microBS.
        links = medium.present[block] if block else (link,)
        now = medium.env.now
        gains = medium.world.gains_at(block or 1, links, now / 1e6, mean=True)
        return Presence(now, link, "join", float(gains.to_bs[links.index(link)]))

    medium.sound([link], [medium.measure(Presence, link, take).gain_to_bs or 0.0])


def moment_known(medium: Medium) -> tuple[float, bool]:
    """The time of the gains that nodes can know now, and whether those are means."""
    if timeline := medium.scenario.timeline:
        return medium.env.now / 1e6, timeline.knowledge == "mean"
    return 0.0, False


def _known_gains(medium: Medium, block: int) -> BlockGains:
    """The gains among the links that are on a block now, as far as those can know them."""
    t_ms, mean = moment_known(medium)
    return medium.world.gains_at(block, medium.present[block], t_ms, mean=mean)
