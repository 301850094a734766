"""A link's side of a mechanism."""

from abc import ABC, abstractmethod
from typing import Any

from protocols.core.messages import Message, Notice
from protocols.link.worth import Worth


class LinkRole(ABC):
    """A link's side of a mechanism. Its host keeps the two attributes up to date."""

    worth: Worth
    """The valuation to report from in this round: the true one, unless the link is lying."""
    power_w: float
    """The link's transmit power now."""

    @abstractmethod
    def answer(self, request: Any) -> Message:
        """Report on a request. Called once for each, however many copies arrive."""

    def hear(self, notice: Notice) -> None:  # noqa: B027 (most mechanisms announce nothing)
        """Take note of an announcement."""
