"""Names for a run's copies that hold in another run, where sends have other numbers.

A copy is known by its sender, block, type, poll, attempt and receiver. Those do not tell frames
outside polls apart, which all have poll 0, so the name ends with how many such copies came before.
"""

from collections import Counter
from hashlib import blake2b

from d2dsim.trace.records import Record, Send

CopyName = tuple[int, int, str, int, int, int, int]


def key_of(name: tuple[object, ...]) -> int:
    """A name in 64 bits, which are the same on every machine."""
    return int.from_bytes(blake2b(repr(name).encode(), digest_size=8).digest())


class CopyNames:
    """Names the copies of one run. It must see every record."""

    def __init__(self) -> None:
        self._sent: Counter[int] = Counter()
        self._occurrences: dict[tuple[int, int], int] = {}  # By send and receiver, unless 0.

    def observe(self, record: Record) -> None:
        """Count the copies of a send."""
        if type(record) is not Send:
            return
        for receiver in record.to:
            kind = key_of(_kind(record, receiver))
            if earlier := self._sent[kind]:
                self._occurrences[record.id, receiver] = earlier
            self._sent[kind] = earlier + 1

    def of(self, send: Send, receiver: int) -> CopyName:
        """The name of a send's copy to a receiver."""
        return (*_kind(send, receiver), self._occurrences.get((send.id, receiver), 0))


def _kind(send: Send, receiver: int) -> tuple[int, int, str, int, int, int]:
    return int(send.node), int(send.block), send.type, send.seq, send.attempt, int(receiver)
