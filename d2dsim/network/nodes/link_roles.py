"""A link's roles in one negotiation, with its strategy between them and what it believes."""

from collections.abc import Sequence
from typing import Any

import msgspec

from d2dsim.registries import find
from d2dsim.scenario.schema import Strategy
from protocols.core.mechanism import Mechanism
from protocols.core.messages import Ack, Message, Notice, Pass
from protocols.link.role import LinkRole, Radio
from protocols.link.strategy import Reporter
from protocols.link.worth import Worth


class StageRole(msgspec.Struct, frozen=True):
    """A link's role in one stage, and its strategy there (None if it is truthful)."""

    role: LinkRole
    reporter: Reporter | None

    def look_ahead(self) -> None:
        """Give the role the valuation that its next report will be from."""
        if self.reporter:
            self.role.worth = self.reporter.coming_claim() or self.role.worth

    def takes_turn(self) -> bool:
        """Give the role the valuation for this report. False if its strategy is to pass."""
        if self.reporter:
            if (claim := self.reporter.next_claim()) is None:
                return False
            self.role.worth = claim
        return True


class LinkRoles:
    """A fresh role for each stage. `power_w` is the power that they have been told of."""

    def __init__(
        self,
        stages: Sequence[Mechanism],
        belief: Worth,
        strategy: Strategy | None,
        radio: Radio,
        power_w: float,
    ) -> None:
        self.all: list[StageRole] = []
        self._for_message: dict[type[Message], StageRole] = {}
        self.power_w = power_w
        for stage in stages:
            if stage.link is None:
                continue
            role = stage.link()
            reporter = None
            role.worth = belief
            role.power_w = power_w
            role._d2dsim_radio = radio
            if strategy and strategy.stage in (None, stage.stage):
                rounds = None if strategy.rounds is None else frozenset(strategy.rounds)
                function = find("strategy", strategy.kind)
                options = strategy.arguments()
                reporter = Reporter(belief, function, options, rounds)
            self.all.append(StageRole(role, reporter))
            self._for_message |= dict.fromkeys(stage.messages, self.all[-1])

    def tell_power(self, power_w: float) -> None:
        """Let the roles know the link's power."""
        self.power_w = power_w
        for each in self.all:
            each.role.power_w = power_w

    def tell_belief(self, belief: Worth) -> None:
        """Let the roles know the link's valuation on its present channel."""
        for each in self.all:
            each.role.worth = belief
            if each.reporter:
                each.reporter.truth = belief

    def answer(self, request: Message) -> Message:
        """The reply to a request or a notice of the microBS."""
        stage = self._for_message[type(request)]
        role = stage.role
        if isinstance(request, Notice):
            stage.look_ahead()
            role.hear(request)
            reply: Message = Ack()
        elif stage.reporter and not stage.takes_turn():
            return Pass()
        else:
            reply = role.answer(request)
        if role.power_w != self.power_w:
            raise self.misuse_of_power(role)
        return reply

    def overhear(self, sender: int, message: Any) -> None:
        """Pass on another link's reply to a `BroadcastRequest`."""
        role = self._for_message[type(message)].role
        role.overhear(sender, message)
        if role.power_w != self.power_w:
            raise self.misuse_of_power(role)

    def misuse_of_power(self, role: LinkRole) -> TypeError:
        """The error for a role that has assigned to its `power_w`."""
        return TypeError(
            f"{type(role).__name__} assigned to self.power_w, which sets no power. The microBS "
            "orders one with settle, or the link's run yields SetPower"
        )
