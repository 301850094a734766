"""The scenario's scripted faults, with what each did to the run."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from d2dsim.errors import printable
from d2dsim.scenario.schema import Fault
from d2dsim.tables import Cells, Table, tabulate, text_column
from d2dsim.trace.fault_losses import FaultLosses
from d2dsim.trace.journeys import Journey, Journeys
from d2dsim.trace.records import (
    Deliver,
    Drop,
    End,
    FaultChange,
    GiveUp,
    Header,
    Power,
    Record,
    Send,
)
from d2dsim.views.analysis_tables import exact_ms


@dataclass
class _Course:
    """What has come of one fault so far."""

    fault: Fault
    began: bool = False
    power_lost_w: float = 0.0
    given_up_ns: int | None = None


class FaultLog:
    """Show it every record with `observe`, and then ask for its `table`."""

    def __init__(self, header: Header) -> None:
        self._header = header
        self._courses = [_Course(fault) for fault in header.scenario.fault]
        self._losses = FaultLosses(header)
        self._lost: Counter[int | None] = Counter()
        self._power_w: dict[int, float] = {}
        self._journeys = Journeys(header)
        self._now_ns = 0
        self._has_ended = False

    def observe(self, record: Record) -> None:
        """Take the next record."""
        if not self._courses:
            return
        self._now_ns = record.t_ns
        match record:
            case Send():
                self._count(self._journeys.pop_ended(record.t_ns))
                self._journeys.follow(record, record.to)
            case Deliver() | Drop():
                self._journeys.land(record)
            case Power():
                self._power_w[record.node] = record.power_w
            case FaultChange(active=True):
                self._begin(record)
            case GiveUp():
                self._give_up(record)
            case End():
                self._has_ended = True

    def table(self) -> Table:
        """A row for each fault, numbered as the warnings number them."""
        self._count(self._journeys)
        self._journeys = Journeys(self._header)
        cells: Cells = {
            text_column("fault"): lambda k: k + 1,
            text_column("kind"): lambda k: self._courses[k].fault.kind,
            text_column("of"): lambda k: self._name(self._courses[k].fault.link),
            text_column("when"): lambda k: _when(self._courses[k].fault),
            text_column("effect"): self._effect,
        }
        return tabulate("Faults", range(len(self._courses)), cells)

    def _count(self, journeys: Iterable[Journey]) -> None:
        for journey in journeys:
            send = journey.send
            drops = (fate for fate in journey.fates if type(fate) is Drop)
            self._lost.update(self._losses.fault_behind(k, send.node, send.t_ns) for k in drops)

    def _begin(self, change: FaultChange) -> None:
        for course in self._courses:
            fault = course.fault
            if (fault.link, fault.kind) == (change.node, change.kind) and _covers(
                fault, change.t_ns
            ):
                if fault.kind == "crash" and not course.began:
                    course.power_lost_w = self._power_w.get(fault.link, 0.0)
                course.began = True

    def _give_up(self, record: GiveUp) -> None:
        for course in self._courses:
            is_cut_off = course.fault.link in (0, record.link) and _covers(
                course.fault, record.t_ns
            )
            if is_cut_off and course.given_up_ns is None:
                course.given_up_ns = record.t_ns

    def _name(self, node: int) -> str:
        links = self._header.cell.links
        if not node:
            return "the microBS"
        name = printable(links[node - 1].name[:60]) if node <= len(links) else f"link {node}"
        return name if name == f"link {node}" else f"link {node} ({name})"

    def _effect(self, number: int) -> str:
        course = self._courses[number]
        if not course.began:
            end = f"{exact_ms(self._now_ns)} ms"
            if self._has_ended:
                return f"None: the run ended before it, at {end}."
            return f"Unknown: the trace stops before it, at {end}."
        lost = self._lost[number]
        copies = {0: "No copy was", 1: "1 copy was"}.get(lost, f"{lost} copies were")
        sentences = [f"{copies} lost to it."]
        if course.power_lost_w:
            sentences.append(f"The link's power fell from {1e3 * course.power_lost_w:.4g} mW to 0.")
        if course.given_up_ns is not None:
            whom = "the link" if course.fault.link else "a link"
            sentences.append(f"The microBS gave up on {whom} at {exact_ms(course.given_up_ns)} ms.")
        return " ".join(sentences)


def _covers(fault: Fault, t_ns: int) -> bool:
    end_ns = math.inf if fault.end_ms is None else round(fault.end_ms * 1e6)
    return round(fault.start_ms * 1e6) <= t_ns < end_ns


def _when(fault: Fault) -> str:
    if fault.end_ms is None:
        return f"from {fault.start_ms:.9g} ms on"
    return f"{fault.start_ms:.9g} to {fault.end_ms:.9g} ms"
