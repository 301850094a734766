"""One attempt at sending a frame."""

from collections.abc import Sequence

import msgspec

from d2dsim.trace.records import Send


class Attempt(msgspec.Struct, eq=False):
    """One transmission of a frame, from the moment that it is ready. HARQ may make several.

    It needs `slots` slots, and `blocks` resource blocks in each. `harq` counts from 1.
    """

    frame: Send
    harq: int
    ready_ns: int
    ready_slot: int
    """The first slot in which it could go, if it had no wait for access."""
    bits: int
    slots: int
    blocks: int
    block_slots: int
    on_air: Sequence[int] = ()
    """Its slots, once it is placed."""
    access_slots: int = 0
    """The part of its wait that was for access, and not behind other frames."""
    fault: str | None = None
    """The scripted fault that keeps it off the air, if one does."""

    @property
    def link(self) -> int:
        """The id of its sender."""
        return self.frame.node

    @property
    def start_slot(self) -> int:
        """Where it would start if it had no gaps. So the gaps count as waiting."""
        return self.on_air[-1] + 1 - len(self.on_air)
