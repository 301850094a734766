"""The built-in channels and kinds of access, by name, and the making of a run's channel."""

from collections.abc import Sequence

from d2dsim.network.channels.delay import Bernoulli, GilbertElliott, Ideal
from d2dsim.network.channels.medium import Channel, Medium
from d2dsim.network.channels.radio import RadioChannel
from d2dsim.network.channels.radio.access_schemes import Configured, Contention, Granted, Request
from d2dsim.registries import ACCESSES, CHANNELS, find
from d2dsim.scenario.defaults import is_radio, lease_ms
from d2dsim.trace.records import Allowance, ChannelTraits, Send, Sink
from protocols.core.registry import options_for

CHANNELS.reserve(
    {
        "ideal": Ideal,
        "bernoulli": Bernoulli,
        "gilbert_elliott": GilbertElliott,
        "radio": RadioChannel,
    }
)
ACCESSES.reserve(
    {"granted": Granted, "request": Request, "configured": Configured, "contention": Contention}
)


class TracedChannel(Channel):
    """A user's channel, whose answers go into the trace, so that it replays without the channel."""

    def __init__(self, medium: Medium, channel: Channel, sink: Sink) -> None:
        super().__init__(medium)
        self.has_spectrum = bool(channel.has_spectrum)
        self._channel = channel
        self._sink = sink
        scenario = medium.scenario
        lease = lease_ms(scenario) if scenario.timeline else None
        sink(ChannelTraits(0, 0, self.has_spectrum, bool(is_radio(scenario)), lease))

    def carry(self, frame: Send) -> None:
        self._channel.carry(frame)

    def timeout_ns(self, requests: Sequence[Send], reply_bytes: int) -> int:
        timeout_ns = round(self._channel.timeout_ns(requests, reply_bytes))
        self._sink(Allowance(self.now_ns, 0, timeout_ns))
        return timeout_ns

    def queue_ms(self, sender: int) -> float:
        return self._channel.queue_ms(sender)

    def on_run_end(self) -> None:
        self._channel.on_run_end()


def make_channel(medium: Medium) -> Channel:
    """The channel of a run. In a run with a trace, a user's own is traced."""
    channel = named_channel(medium)
    settings = medium.scenario.channel
    is_built_in = settings.model in CHANNELS.built_in and settings.access in ACCESSES.built_in
    if is_built_in or medium.sink is None:
        return channel
    return TracedChannel(medium, channel, medium.sink)


def named_channel(medium: Medium) -> Channel:
    """The channel that the scenario names."""
    settings = medium.scenario.channel
    model = find("channel", settings.model)
    if model is Bernoulli and not (settings.loss or settings.jitter_ms or settings.duplicate):
        return Ideal(medium)  # The same trace, without drawing numbers that change nothing.
    channel: Channel = model(medium, **options_for(model, settings.options))
    return channel
