"""An analysis as lines and tables, the same for the terminal and for the report."""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from msgspec.structs import astuple

from d2dsim.analysis.analysis_result import Analysis, CriticalPath, Spread, Traffic, Welfare

PATH_PARTS = ("queueing", "transmission", "processing", "timeouts", "computing", "unknown", "idle")
_USUAL_PARTS = PATH_PARTS[:4]
BYTE_PARTS = ("payload", "headers", "acknowledgements", "retransmissions")
_MOST_LINKS = 30
_MOST_STRAGGLERS = 5
_MOST_NAMED = 4


class Table(NamedTuple):
    """Rows under headings. The first `left` columns are text. `units` has one for each column."""

    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[object]]
    left: int = 1
    units: Sequence[str] = ()


def exact_ms(t_ns: int) -> str:
    """Nanoseconds as milliseconds with no digit lost, so that printed parts add up."""
    return f"{t_ns // 10**6}.{t_ns % 10**6:06}".rstrip("0").rstrip(".")


def part_ns(path: CriticalPath, part: str) -> int:
    """The time of one of PATH_PARTS."""
    return int(getattr(path, f"{part}_ns"))


def shown_parts(paths: Collection[CriticalPath]) -> list[str]:
    """The parts that polls always have, and those others that any of these paths has."""
    return [k for k in PATH_PARTS if k in _USUAL_PARTS or any(part_ns(p, k) for p in paths)]


def summary(analysis: Analysis) -> Iterator[tuple[str, str]]:
    """The headline figures, as labelled lines."""
    messages = analysis.messages
    status = _status(analysis)
    yield "Run", f"{analysis.protocol} on the {analysis.channel} channel: {status}"
    counts = f"rounds: {analysis.rounds}; timeouts: {analysis.timeouts}"
    yield "Time", f"{exact_ms(analysis.duration_ns)} ms; {counts}"
    for wait in analysis.slowest_rounds[:1]:
        when = f"{wait.duration_ms:.9g} ms from {wait.start_ms:.9g} ms"
        yield "Slowest round", f"{when}, waiting for {named_links(wait.links)} ({wait.cause})"
    yield (
        "Messages",
        f"{messages.sent} sent in {messages.bytes} bytes, {messages.resent} of them again; "
        f"{messages.delivered} copies delivered, {messages.lost} lost",
    )
    if analysis.drops:
        yield "Drops", ", ".join(f"{reason}: {count}" for reason, count in analysis.drops.items())
    if radio := analysis.radio:
        yield (
            "Radio",
            f"{messages.airtime_ms:.9g} ms of airtime in {radio.transmissions} transmissions, "
            f"{radio.harq_repeats} of them HARQ repeats",
        )
        yield (
            "Energy",
            f"{analysis.control_energy_j * 1e3:.5g} mJ, "
            f"{analysis.center_energy_j * 1e3:.5g} mJ of it at the microBS",
        )
    true = analysis.coupled_welfare
    equal = analysis.equal_power_welfare
    if true is not None:
        mean = "" if equal is None else f" on average; equal power gives {equal:.6g}"
        yield "True welfare", f"{true:.6g}{mean}"
    if analysis.net_welfare is not None and analysis.control_khz is not None:
        yield (
            "Net welfare",
            f"{analysis.net_welfare:.6g}, with {analysis.control_khz:.4g} kHz of control",
        )
    if welfare := analysis.welfare:
        when_ms = welfare.time_to_99_ms
        reached = "not reached" if when_ms is None else f"first reached at {when_ms:.9g} ms"
        last = f"{welfare.final:.6g} at the end, with interference held constant"
        yield "Welfare", f"99% of the optimum ({welfare.optimum:.6g}) {reached}; {last}"
    elif equal is None:
        yield "Welfare", f"left out: {analysis.welfare_unavailable}"


def named_links(links: Sequence[int]) -> str:
    """For example `link 3`, `links 3, 7` or `20 links`."""
    if len(links) > _MOST_NAMED:
        return f"{len(links)} links"
    return f"{'link' if len(links) == 1 else 'links'} {', '.join(map(str, links))}"


def block_name(block: int) -> str:
    """What to call a record's block. Block 0 has the cell-wide frames."""
    return f"block {block}" if block else "assignment"


def slowest_rounds(analysis: Analysis) -> Table:
    """A row for each of the slowest rounds."""
    headings = ["from ms", "took ms", "waited for", "cause", "explanation"]
    rows: list[list[object]] = [
        [f"{k.start_ms:.9g}", f"{k.duration_ms:.9g}", named_links(k.links), k.cause, k.explanation]
        for k in analysis.slowest_rounds
    ]
    if len(analysis.blocks) > 1 or analysis.assignment:
        headings.insert(2, "block")
        for row, wait in zip(rows, analysis.slowest_rounds, strict=True):
            row.insert(2, wait.block or block_name(wait.block))
    return Table("Slowest rounds", headings, rows, left=len(headings))


def details(analysis: Analysis) -> Iterator[Table]:
    """The tables of one analysis. Those with nothing to show are left out."""
    tables = _path, _bytes, _traffic, _times, _stragglers, _blocks, _links
    return (table for make in tables if (table := make(analysis)).rows)


def side_by_side(named: Sequence[tuple[str, Analysis]]) -> Table:
    """A column for each trace."""
    parts = shown_parts([analysis.critical_path for _, analysis in named])
    columns = [dict(_comparable(analysis, parts)) for _, analysis in named]
    types = dict.fromkeys(name for _, analysis in named for name in analysis.by_type)
    for column, (_, analysis) in zip(columns, named, strict=True):
        for name in types:
            column[f"{name} sent"] = analysis.by_type[name].sent if name in analysis.by_type else 0
    rows = [[label, *(column[label] for column in columns)] for label in columns[0]]
    known = [row for row in rows if any(cell is not None for cell in row[1:])]
    return Table("Side by side", ["", *(name for name, _ in named)], known)


def _comparable(analysis: Analysis, parts: list[str]) -> Iterator[tuple[str, object]]:
    messages = analysis.messages
    latency = analysis.latency
    radio = analysis.radio
    yield from {"protocol": analysis.protocol, "channel": analysis.channel}.items()
    yield from {"status": _status(analysis), "links": len(analysis.links)}.items()
    yield "duration ms", exact_ms(analysis.duration_ns)
    for part in parts:
        yield f"  {part} ms", exact_ms(part_ns(analysis.critical_path, part))
    yield "rounds", analysis.rounds
    yield "mean round ms", analysis.round_time and analysis.round_time.mean_ms
    yield "slowest round ms", analysis.round_time and analysis.round_time.max_ms
    yield "  its cause", analysis.slowest_rounds[0].cause if analysis.slowest_rounds else None
    yield "true welfare", analysis.coupled_welfare
    yield "  of equal power", analysis.equal_power_welfare
    yield "  net of signalling", analysis.net_welfare
    yield "control kHz", analysis.control_khz
    yield "welfare in the paper's model", analysis.welfare and analysis.welfare.final
    yield "99% of welfare at ms", _time_to_99(analysis.welfare)
    yield from {"messages": messages.sent, "copies lost": messages.lost}.items()
    yield "bytes", messages.bytes
    yield from zip((f"  {part}" for part in BYTE_PARTS), astuple(analysis.overhead), strict=True)
    yield "median latency ms", latency and latency.p50_ms
    yield "p99 latency ms", latency and latency.p99_ms
    yield "airtime ms", radio and messages.airtime_ms
    yield "control energy mJ", radio and analysis.control_energy_j * 1e3


def _status(analysis: Analysis) -> str:
    if analysis.damage:
        return "damaged trace"
    return str(analysis.status) if analysis.complete else "incomplete trace"


def _time_to_99(welfare: Welfare | None) -> object:
    return welfare and ("never" if welfare.time_to_99_ms is None else welfare.time_to_99_ms)


def _share(part: int, whole: int) -> str | None:
    return f"{part / whole:.1%}" if whole else None


def _path(analysis: Analysis) -> Table:
    where = f" of block {analysis.critical_block}" if analysis.blocks[1:] else ""
    path = analysis.critical_path
    times_ns = {part: part_ns(path, part) for part in shown_parts([path])}
    rows = [[k, exact_ms(t_ns), _share(t_ns, analysis.duration_ns)] for k, t_ns in times_ns.items()]
    return Table(f"Critical path{where}", ["part", "ms", "share"], rows)


def _bytes(analysis: Analysis) -> Table:
    parts = zip(BYTE_PARTS, astuple(analysis.overhead), strict=True)
    rows = [[part, size, _share(size, analysis.messages.bytes)] for part, size in parts]
    return Table("Bytes", ["part", "bytes", "share"], rows)


def _traffic(analysis: Analysis) -> Table:
    def cells(each: Traffic) -> list[object]:
        airtime = [each.airtime_ms] if analysis.radio else []
        return [each.sent, each.resent, each.bytes, each.delivered, each.lost, *airtime]

    groups = {
        "type": analysis.by_type,
        "direction": analysis.by_direction,
        "stage": analysis.by_stage,
    }
    rows = [[by, name, *cells(each)] for by in groups for name, each in groups[by].items()]
    headings = ["by", "", "sent", "resent", "bytes", "delivered", "lost"]
    if analysis.radio:
        headings.append("airtime ms")
    return Table("Messages", headings, rows, left=2)


def _times(analysis: Analysis) -> Table:
    spreads: dict[str, Spread | None] = {"latency": analysis.latency}
    spreads |= {f"{name} latency": each for name, each in analysis.latency_by_direction.items()}
    spreads |= {f"{name} round": each for name, each in analysis.round_time_by_stage.items()}
    rows = [[name, *astuple(each)[:-1]] for name, each in spreads.items() if each]
    title = "Latency and time per round, in ms"
    if any(each and not each.exact for each in spreads.values()):
        title += " (percentiles to four digits)"
    return Table(title, ["", "count", "mean", "min", "p50", "p90", "p99", "max"], rows)


def _stragglers(analysis: Analysis) -> Table:
    slow = analysis.stragglers()
    headings = ["link", "name", "held ms", "missed deadlines", "given up"]
    rows: list[list[object]] = [
        [link.id, link.name, link.held_ms, link.missed_deadlines, "yes" if link.given_up else "no"]
        for link in slow[:_MOST_STRAGGLERS]
    ]
    if analysis.radio:  # A weak path is the usual reason why a link's frames are slow or lost.
        headings.append("gain to microBS dB")
        for row, link in zip(rows, slow, strict=False):
            row.append(link.bs_gain_db)
    title = "Links that held polls up" + _some_of(len(rows), len(slow), "the worst")
    return Table(title, headings, rows, left=2)


def _blocks(analysis: Analysis) -> Table:
    blocks = [block for block in (analysis.assignment, *analysis.blocks) if block]
    parts = shown_parts([block.critical_path for block in blocks])
    rows = [
        [
            block.id or block_name(block.id),
            block.rounds,
            exact_ms(block.duration_ns),
            *(exact_ms(part_ns(block.critical_path, part)) for part in parts),
            block.messages.sent,
            block.messages.bytes,
            block.messages.lost,
            _time_to_99(block.welfare),
        ]
        for block in blocks
    ]
    headings = ["block", "rounds", "ms", *parts, "sent", "bytes", "lost", "99% at ms"]
    return Table("Blocks", headings, rows if len(rows) > 1 else [])


def _links(analysis: Analysis) -> Table:
    links = analysis.links
    if len(links) > _MOST_LINKS:
        links = tuple(sorted(links, key=lambda k: -k.up_bytes - k.down_bytes)[:_MOST_LINKS])
    headings = ["link", "name", "sent", "bytes", "from microBS", "its bytes", "copies lost"]
    rows: list[list[object]] = [
        [k.id, k.name, k.up_sent, k.up_bytes, k.down_sent, k.down_bytes, k.lost] for k in links
    ]
    if analysis.radio:
        headings += ["airtime ms", "energy mJ"]
        for row, link in zip(rows, links, strict=True):
            row += [link.up_airtime_ms + link.down_airtime_ms, link.control_energy_j * 1e3]
    title = "Links" + _some_of(len(rows), len(analysis.links), "the busiest")
    return Table(title, headings, rows, left=2)


def _some_of(shown: int, count: int, which: str) -> str:
    return f" ({which} {shown} of {count}; analyze --json lists all)" if shown < count else ""
