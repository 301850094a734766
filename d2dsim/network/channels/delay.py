"""Channels with a fixed delay and unlimited capacity: ideal, Bernoulli and Gilbert-Elliott."""

from collections.abc import Callable, Sequence
from typing import ClassVar

from d2dsim.network.channels.medium import Channel, Medium
from d2dsim.network.clock import to_ns
from d2dsim.trace.records import Send

_TIMEOUT_MARGIN_NS = 1_000_000


class Ideal(Channel):
    """Every copy arrives after `delay_ms`."""

    reads: ClassVar[tuple[str, ...]] = ("delay_ms",)

    def __init__(self, medium: Medium) -> None:
        super().__init__(medium)
        self._delay_ns = to_ns(self.settings.delay_ms)
        self._jitter_ns = 0
        self._at = medium.at
        self._arrive = medium.arrive

    def carry(self, frame: Send) -> None:
        self._at(frame.t_ns + self._delay_ns, self._arrive, frame, frame.to)

    def timeout_ns(self, requests: Sequence[Send], reply_bytes: int) -> int:
        return 2 * (self._delay_ns + self._jitter_ns) + _TIMEOUT_MARGIN_NS


class Bernoulli(Ideal):
    """Each copy is lost, delayed and duplicated independently of all others."""

    reads: ClassVar[tuple[str, ...]] = ("delay_ms", "jitter_ms", "duplicate", "loss")
    _REASON = "loss"

    def __init__(self, medium: Medium) -> None:
        super().__init__(medium)
        self._jitter_ns = to_ns(self.settings.jitter_ms)
        self._uniforms = medium.streams("channel")

    def carry(self, frame: Send) -> None:
        due_ns = frame.t_ns + self._delay_ns
        jitter_ns = self._jitter_ns
        for receiver in frame.to:
            link = receiver or frame.node
            alone = (receiver,)
            # All four are always drawn, so a change of one setting moves no other draw.
            state, luck, first, again = self._uniforms(link, frame)
            arrival_ns = due_ns + round(first * jitter_ns)
            if luck < self._loss(link, frame, state):
                self._at(arrival_ns, self.medium.lose, frame, (alone, self._REASON))
                continue
            self._at(arrival_ns, self._arrive, frame, alone)
            if again < self.settings.duplicate:
                # Given that it is below the threshold, this ratio is uniform too.
                second = first + (1 - first) * again / self.settings.duplicate
                arrival_ns = due_ns + round(second * jitter_ns)
                self._at(arrival_ns, self.medium.arrive_again, frame, alone)

    def _loss(self, link: int, frame: Send, uniform: float) -> float:
        """The chance that the link's next copy is lost."""
        return self.settings.loss


class GilbertElliott(Bernoulli):
    """Each link is in a good or a bad state, which steps once for each copy to or from it."""

    reads = (
        "delay_ms",
        "jitter_ms",
        "duplicate",
        "good_to_bad",
        "bad_to_good",
        "loss_good",
        "loss_bad",
    )
    _REASON = "burst"

    def __init__(self, medium: Medium) -> None:
        super().__init__(medium)
        self._bad: dict[int, bool] = {}
        self.choose_state: Callable[[int, Send, bool], bool] | None = None
        """If set, it is given each step's link, frame and outcome, and has the last word."""

    def _loss(self, link: int, frame: Send, uniform: float) -> float:
        enter = self.settings.good_to_bad
        leave = self.settings.bad_to_good
        was_bad = self._bad.get(link)
        chance = enter / (enter + leave) if was_bad is None else 1 - leave if was_bad else enter
        bad = uniform < chance
        if self.choose_state:
            bad = self.choose_state(link, frame, bad)
        self._bad[link] = bad
        return self.settings.loss_bad if bad else self.settings.loss_good
