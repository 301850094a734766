"""What a link believes of its channel, apart from what is true of it."""

from collections.abc import Mapping
from types import MappingProxyType

from d2dsim.network.context import Context
from d2dsim.network.sensor import Sensor
from d2dsim.world.units import from_db
from protocols.core.wire import WireFormat
from protocols.link.worth import Worth


class Knowledge:
    """One link's measurements. Its roles report from `belief`, and it is scored by `truth`."""

    def __init__(
        self, context: Context, sensor: Sensor, wire: WireFormat, link: int, truth: Worth
    ) -> None:
        self.id = link
        self.wire = wire
        self.error_db = 0.0
        """By how much the link overrated its own gain when its channel was last sounded."""
        self.measures_afresh = False
        """Whether each `sense` has an error of its own. A polled link keeps its negotiation's."""
        self.sensed_ns = -1
        """When a role last measured the link's own channel, if one has."""
        self._context = context
        self._sensor = sensor
        self._truth = truth
        self._sinr_per_w = truth.profile.sinr_per_w
        self._cross_gains: Mapping[int, float] = {}
        self._surroundings: object = None

    @property
    def now_ms(self) -> float:
        """The link's clock."""
        return self._context.env.now / 1e6

    @property
    def truth(self) -> Worth:
        """Its true valuation, on its channel as that was last sounded."""
        if self._truth.profile.sinr_per_w != self._sinr_per_w:
            self._truth = self._truth.at(self._sinr_per_w)
        return self._truth

    @property
    def belief(self) -> Worth:
        """Its valuation on the channel that it measured then."""
        if not self.error_db:
            return self.truth
        return self._truth.at(self._sinr_per_w * from_db(self.error_db))

    def sound(self, sinr_per_w: float) -> None:
        """Take in the link's channel as it is now."""
        self._sinr_per_w = sinr_per_w

    def sense(self) -> tuple[float, float, float]:
        """The link's own gain as it measures it, and its noise and interference in watts."""
        sensed = self._sensor.own_channel(self.id, None if self.measures_afresh else self.error_db)
        self.sensed_ns = sensed.t_ns
        return sensed.gain, self._context.cell.noise_w, sensed.interference_w

    def gains_to_others(self) -> Mapping[int, float]:
        """Its gains to the other receivers. They are measured again if they can have changed."""
        surroundings = self._sensor.surroundings(self.id)
        if surroundings != self._surroundings:
            found = self._sensor.cross_gains(self.id)
            self._cross_gains = MappingProxyType(dict(zip(found.to, found.gains, strict=True)))
            self._surroundings = surroundings
        return self._cross_gains
