"""The built-in channels and kinds of access, by name."""

from d2dsim.network.channels.delay import Bernoulli, GilbertElliott, Ideal
from d2dsim.network.channels.medium import Channel, Medium
from d2dsim.network.channels.radio import RadioChannel
from d2dsim.network.channels.radio.access_schemes import Configured, Contention, Granted, Request
from d2dsim.registries import ACCESSES, CHANNELS, find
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


def make_channel(medium: Medium) -> Channel:
    """The channel that the scenario names."""
    settings = medium.scenario.channel
    model = find("channel", settings.model)
    if model is Bernoulli and not (settings.loss or settings.jitter_ms or settings.duplicate):
        return Ideal(medium)  # The same trace, without drawing numbers that change nothing.
    channel: Channel = model(medium, **options_for(model, settings.options))
    return channel
