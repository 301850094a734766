"""What a link can measure of the world. No role sees the world itself."""

from collections.abc import Mapping
from types import MappingProxyType

import numpy as np

from d2dsim.network.medium import Medium
from d2dsim.trace.records import CrossGains, Sense
from d2dsim.world.world import BlockGains


class LinkRadio:
    """One link's measurements: of the moment, or their means over the fading."""

    def __init__(self, medium: Medium, link: int) -> None:
        self.id, self._medium = link, medium
        self._gains: Mapping[int, float] = {}
        self._gains_were_for: object = None

    def sense(self) -> tuple[float, float, float]:
        """The link's own gain, and the noise and the interference at its receiver in watts."""
        sensed = self._medium.measure(Sense, self.id, self._sense)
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
        links, nodes = self._links(), self._medium.links
        gains, row = self._block_gains(), links.index(self.id)
        from_links_w = gains.cross[row] @ np.array([nodes[link - 1].power_w for link in links])
        interference_w = float(gains.outside_w[row] + from_links_w)
        return Sense(self._medium.env.now, self.id, float(gains.own[row]), interference_w)

    def _cross_gains(self) -> CrossGains:
        links, gains = self._links(), self._block_gains()
        own = links.index(self.id)
        found = gains.cross[:, own].tolist()
        to = (0, *links[:own], *links[own + 1 :])
        gains_to = (float(gains.to_bs[own]), *found[:own], *found[own + 1 :])
        return CrossGains(self._medium.env.now, self.id, to, gains_to)

    def _block(self) -> int:
        return self._medium.cell.links[self.id - 1].block or 0

    def _links(self) -> tuple[int, ...]:
        return self._medium.present[self._block()]

    def _block_gains(self) -> BlockGains:
        medium, timeline = self._medium, self._medium.scenario.timeline
        t_ms = medium.env.now / 1e6 if timeline else 0.0
        mean = timeline is not None and timeline.knowledge == "mean"
        return medium.world.gains_at(self._block(), self._links(), t_ms, mean=mean)
