"""A position in a trace: the nodes' records must follow the trace, and their draws come from it."""

from collections.abc import Callable
from typing import NoReturn, TypeVar

from d2dsim.replaying.differences import Difference, brief, compare
from d2dsim.trace.reader import Trace
from d2dsim.trace.records import Draw, Measure, Noise, Record, Sink, name_of

Expected = TypeVar("Expected", bound=Record)


class Stopped(Exception):
    """The trace differs from the run, or has run out."""


class TraceCursor:
    """`next` is the record that is due, and `observer` sees every record that is passed."""

    def __init__(self, trace: Trace, observer: Sink) -> None:
        self.difference: Difference | None = None
        self.passed = 0
        self.on_advance: Callable[[], None] = lambda: None
        self._trace = trace
        self._records = iter(trace)
        self._observer = observer
        self.next = next(self._records, None)

    def match(self, record: Record) -> None:
        """The sink of a replay: pass the next record if it is this one."""
        if self.next is None or self.difference:
            raise Stopped
        if difference := compare(record, self.next, self._trace.line, self._trace.header.version):
            self.difference = difference
            raise Stopped
        self.skip()
        self.on_advance()

    def skip(self) -> None:
        """Pass the next record unchecked."""
        assert self.next is not None
        self._observer(self.next)
        self.passed += 1
        self.next = next(self._records, None)

    def peek(self, kind: type[Expected], fits: Callable[[Expected], bool], what: str) -> Expected:
        """The next record, which must be of this kind and fit."""
        if not isinstance(self.next, kind) or not fits(self.next):
            self.refuse(what)
        return self.next

    def measured(
        self, kind: type[Expected], t_ns: int, node: int, _take: Callable[[], Expected]
    ) -> Expected:
        """The probe of a replay: what the physical layer gave is an input, like the deliveries."""
        what = f"a {name_of(kind)} record of node {node} at t_ns = {t_ns}"
        found = self.peek(kind, lambda found: (found.t_ns, found.node) == (t_ns, node), what)
        if isinstance(found, Measure) and len(found.interference_w) != self._trace.last_node:
            self.refuse("a measure record with an entry for each link")
        return found

    def refuse(self, expected: str) -> NoReturn:
        """Stop, because the next record is not what `expected` describes."""
        self.note_difference(expected)
        raise Stopped

    def note_difference(self, expected: str) -> None:
        """Keep the next record as the first difference, unless the trace has run out."""
        if self.next is not None and not self.difference:
            self.difference = Difference(self._trace.line, "", expected, brief(self.next))


class RecordedDraws:
    """Gives a mechanism the draws that it had."""

    def __init__(self, cursor: TraceCursor) -> None:
        self._cursor = cursor

    def choose(self, among: int) -> int:
        what = f"a draw from 0 to {among - 1}"
        return self._cursor.peek(Draw, lambda draw: 0 <= draw.value < among, what).value

    def normals(self, count: int) -> tuple[float, ...]:
        what = f"noise of {count} values"
        return self._cursor.peek(Noise, lambda noise: len(noise.values) == count, what).values
