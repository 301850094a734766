"""The air interface: the slots, rates and decoder that every kind of access shares."""

from collections.abc import Callable, Sequence

from d2dsim.network.channels.medium import Medium
from d2dsim.network.channels.radio.attempt import Attempt
from d2dsim.network.channels.radio.decoding import BlockSlot, Decoder, SharedDecoder
from d2dsim.network.channels.radio.link_adaptation import LinkAdaptation
from d2dsim.network.channels.radio.resources import Capacity
from d2dsim.network.clock import to_ns
from d2dsim.trace.records import Send

_NEVER_MS = 1e12


class AirInterface:
    """Where attempts go once they have their slots. It calls `decode` when each has been received.

    A link may spread a frame over `link_blocks`. If links `contend`, their frames can overlap.
    """

    def __init__(
        self,
        medium: Medium,
        decode: Callable[[Send, Attempt], None],
        *,
        link_blocks: int,
        contend: bool,
    ) -> None:
        settings = medium.scenario.channel
        self.medium = medium
        self.slot_ns = 1_000_000 >> (settings.numerology or 0)
        self.processing_slots = settings.processing_slots or 0
        self.first_scored_slot = -(-medium.scored_from_ns // self.slot_ns)
        """The first slot after a timeline's warm-up."""
        self.uplink = Capacity(settings.uplink_blocks, settings.background_load)
        self.downlink = Capacity(settings.downlink_blocks, settings.background_load)
        self.rates = LinkAdaptation(medium, min(link_blocks, self.uplink.least))
        half_duplex = contend if settings.half_duplex is None else settings.half_duplex
        self.decoder = Decoder(medium, self.rates)
        if contend or half_duplex:
            self.decoder = SharedDecoder(
                medium, self.rates, capture=settings.capture, half_duplex=half_duplex
            )
        self._decode = decode

    @property
    def next_slot(self) -> int:
        """The first slot that starts now or later."""
        return -(-self.medium.env.now // self.slot_ns)

    def slot_from(self, t_ms: float) -> int:
        """The first slot that starts at a time or later."""
        return -(-to_ns(min(t_ms, _NEVER_MS)) // self.slot_ns)

    def put_on_air(self, attempt: Attempt, shared: Sequence[BlockSlot] = ()) -> None:
        """Take an attempt that has its slots. `shared` has the places where it may collide."""
        frame = attempt.frame
        if self.medium.outages.spans:
            cause = self.medium.outages.cause
            start_ns = attempt.on_air[0] * self.slot_ns
            attempt.fault = cause(frame.node, frame.t_ns) or cause(frame.node, start_ns)
        if frame.node and not attempt.fault:
            self.decoder.note(attempt, shared)
        decoded_ns = (attempt.on_air[-1] + 1 + self.processing_slots) * self.slot_ns
        self.medium.at(decoded_ns, self._decode, frame, attempt)
