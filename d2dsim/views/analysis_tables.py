"""An analysis as lines and tables, the same for the terminal and for the report."""

from collections.abc import Callable, Collection, Iterator, Sequence

from msgspec.structs import astuple

from d2dsim.analysis.analysis_result import (
    Analysis,
    BlockAnalysis,
    CriticalPath,
    RadioUse,
    Spread,
    Welfare,
)
from d2dsim.tables import Cells, Column, Table, tabulate, text_column
from d2dsim.views.radio_costs import RadioCost, radio_costs
from d2dsim.views.wording import Facts, digits, duration, percent

PATH_PARTS = (
    "access",
    "queueing",
    "transmission",
    "processing",
    "timeouts",
    "computing",
    "unknown",
    "idle",
)
_USUAL_PARTS = ("transmission", "timeouts")
"""The parts that every channel has. A 0 for any other may only mean that it is not modelled."""
BYTE_PARTS = ("payload", "headers", "acknowledgements", "retransmissions")
_MOST_LINKS = 30
_MOST_STRAGGLERS = 5
_MOST_NAMED = 4


def exact_ms(t_ns: int) -> str:
    """Nanoseconds as milliseconds with no digit lost, so that printed parts add up."""
    return f"{t_ns // 10**6}.{t_ns % 10**6:06}".rstrip("0").rstrip(".")


def part_ns(path: CriticalPath, part: str) -> int:
    """The time of one of PATH_PARTS."""
    return int(getattr(path, f"{part}_ns"))


def shown_parts(paths: Collection[CriticalPath]) -> list[str]:
    """The parts that polls always have, and those others that any of these paths has."""
    return [k for k in PATH_PARTS if k in _USUAL_PARTS or any(part_ns(p, k) for p in paths)]


def path_in_words(path: CriticalPath) -> str:
    """For example `access 96 ms, transmission 14 ms`. It is empty if no time passed."""
    times_ns = {part: part_ns(path, part) for part in PATH_PARTS}
    return ", ".join(f"{part} {duration(t_ns / 1e6)}" for part, t_ns in times_ns.items() if t_ns)


def summary(analysis: Analysis) -> Facts:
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
    yield from _radio(analysis)
    yield "Settings", analysis.settings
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


def _radio(analysis: Analysis) -> Facts:
    """A user's channel may charge only some of these costs."""
    radio = analysis.radio
    if radio is None:
        return
    airtime = f"{analysis.messages.airtime_ms:.9g} ms of airtime"
    if radio.transmissions:
        repeats = f"{radio.harq_repeats} of them HARQ repeats"
        collided = f"; {radio.collisions} collided" if radio.collisions else ""
        yield "Radio", f"{airtime} in {radio.transmissions} transmissions, {repeats}{collided}"
    elif analysis.messages.airtime_ms:
        yield "Radio", airtime
    if radio.block_slots:
        yield "Spectrum", f"{digits(radio.block_slots, 6)} block-slots"
    if analysis.control_energy_j:
        yield (
            "Energy",
            f"{analysis.control_energy_j * 1e3:.5g} mJ, "
            f"{analysis.center_energy_j * 1e3:.5g} mJ of it at the microBS",
        )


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
    cells: Cells = {
        text_column("from ms"): lambda k: f"{k.start_ms:.9g}",
        text_column("took ms"): lambda k: f"{k.duration_ms:.9g}",
    }
    if len(_parts_of_cell(analysis)) > 1:
        cells[text_column("block")] = lambda k: k.block or block_name(k.block)
    cells[text_column("waited for")] = lambda k: named_links(k.links)
    cells[text_column("cause")] = lambda k: k.cause
    cells[text_column("explanation")] = lambda k: k.explanation
    return tabulate("Slowest rounds", analysis.slowest_rounds, cells)


def details(analysis: Analysis) -> Iterator[Table]:
    """The tables of one analysis. Those with nothing to show are left out."""
    tables = _path, _bytes, _spectrum, _traffic, _times, _stragglers, _blocks, _links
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
    notes = [f"Settings of {name}: {analysis.settings}." for name, analysis in named]
    if len({analysis.settings for _, analysis in named}) == 1:
        notes = [f"Settings: {named[0][1].settings}."]
    if len({analysis.equal_power_welfare is None for _, analysis in named}) > 1:
        notes.append(
            "A timeline's true welfare is a mean over time, and a snapshot's is at its end."
        )
    return Table("", [text_column(""), *(Column(name) for name, _ in named)], known, notes)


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
    yield "airtime ms", messages.airtime_ms or None
    yield "spectrum block-slots", radio.block_slots or None if radio else None
    yield "  for uplink access", _access_block_slots(radio) if radio else None
    yield "collisions", radio.collisions if radio and radio.transmissions else None
    yield "control energy mJ", analysis.control_energy_j * 1e3 or None


def _access_block_slots(radio: RadioUse) -> float | None:
    charged = [each for purpose, each in radio.charged_block_slots.items() if purpose != "frames"]
    return sum(charged) if charged or radio.transmissions else None


def _status(analysis: Analysis) -> str:
    if analysis.damage:
        return "damaged trace"
    return str(analysis.status) if analysis.complete else "incomplete trace"


def _time_to_99(welfare: Welfare | None) -> object:
    return welfare and ("never" if welfare.time_to_99_ms is None else welfare.time_to_99_ms)


def _parts_of_cell(analysis: Analysis) -> list[BlockAnalysis]:
    """The blocks, after the assignment if there was one."""
    return [part for part in (analysis.assignment, *analysis.blocks) if part]


def _share(part: float, whole: float) -> str | None:
    return percent(part / whole, 1) if whole else None


def _path(analysis: Analysis) -> Table:
    where = f" of block {analysis.critical_block}" if analysis.blocks[1:] else ""
    path = analysis.critical_path
    cells: Cells = {
        text_column("part"): str,
        Column("ms"): lambda part: exact_ms(part_ns(path, part)),
        Column("share"): lambda part: _share(part_ns(path, part), analysis.duration_ns),
    }
    return tabulate(f"Critical path{where}", shown_parts([path]), cells)


def _bytes(analysis: Analysis) -> Table:
    parts = zip(BYTE_PARTS, astuple(analysis.overhead), strict=True)
    rows = [[part, size, _share(size, analysis.messages.bytes)] for part, size in parts]
    return Table("Bytes", [text_column("part"), Column("bytes"), Column("share")], rows)


def _spectrum(analysis: Analysis) -> Table:
    radio = analysis.radio
    costs = radio_costs(radio) if radio else []
    cells: Cells = {text_column("purpose"): lambda k: k.purpose}
    if radio and radio.block_slots:
        cells[Column("block-slots")] = lambda k: k.block_slots
        cells[Column("share")] = lambda k: (
            k.block_slots and _share(k.block_slots, radio.block_slots)
        )
    if analysis.control_energy_j:
        cells[Column("energy mJ")] = lambda k: k.energy_j and k.energy_j * 1e3
    if radio and len(costs) > 1:
        costs.append(RadioCost("in all", radio.block_slots, analysis.control_energy_j))
    return tabulate("Spectrum and energy", costs, cells)


def _traffic(analysis: Analysis) -> Table:
    groups = {
        "type": analysis.by_type,
        "direction": analysis.by_direction,
        "stage": analysis.by_stage,
    }
    fields = ["sent", "resent", "bytes", "delivered", "lost"]
    if analysis.radio and analysis.radio.transmissions:
        fields.append("airtime_ms")
    columns = [text_column("by"), text_column(""), *(Column(k.replace("_", " ")) for k in fields)]
    rows = [
        [by, name, *(getattr(traffic, field) for field in fields)]
        for by, group in groups.items()
        for name, traffic in group.items()
    ]
    return Table("Messages", columns, rows)


def _times(analysis: Analysis) -> Table:
    spreads: dict[str, Spread | None] = {"latency": analysis.latency}
    spreads |= {f"{name} latency": each for name, each in analysis.latency_by_direction.items()}
    spreads |= {f"{name} round": each for name, each in analysis.round_time_by_stage.items()}
    rows = [[name, *astuple(each)[:-1]] for name, each in spreads.items() if each]
    title = "Latency and time per round, in ms"
    if any(each and not each.exact for each in spreads.values()):
        title += " (percentiles to four digits)"
    figures = map(Column, ["count", "mean", "min", "p50", "p90", "p99", "max"])
    return Table(title, [text_column(""), *figures], rows)


def _stragglers(analysis: Analysis) -> Table:
    slow = analysis.stragglers()
    worst = slow[:_MOST_STRAGGLERS]
    cells: Cells = {
        text_column("link"): lambda k: k.id,
        text_column("name"): lambda k: k.name,
        Column("held ms"): lambda k: k.held_ms,
        Column("missed deadlines"): lambda k: k.missed_deadlines,
        Column("given up"): lambda k: "yes" if k.given_up else "no",
    }
    if analysis.radio:  # A weak path is the usual reason why a link's frames are slow or lost.
        cells[Column("gain to microBS dB")] = lambda k: k.bs_gain_db
    title = "Links that held polls up" + _some_of(len(worst), len(slow), "the worst")
    return tabulate(title, worst, cells)


def _blocks(analysis: Analysis) -> Table:
    def time_in(part: str) -> Callable[[BlockAnalysis], str]:
        return lambda block: exact_ms(part_ns(block.critical_path, part))

    blocks = _parts_of_cell(analysis)
    parts = shown_parts([block.critical_path for block in blocks])
    cells: Cells = {
        text_column("block"): lambda k: k.id or block_name(k.id),
        Column("rounds"): lambda k: k.rounds,
        Column("ms"): lambda k: exact_ms(k.duration_ns),
        **{Column(part): time_in(part) for part in parts},
        Column("sent"): lambda k: k.messages.sent,
        Column("bytes"): lambda k: k.messages.bytes,
        Column("lost"): lambda k: k.messages.lost,
        Column("99% at ms"): lambda k: _time_to_99(k.welfare),
    }
    return tabulate("Blocks", blocks if len(blocks) > 1 else [], cells)


def _links(analysis: Analysis) -> Table:
    links = analysis.links
    if len(links) > _MOST_LINKS:
        links = tuple(sorted(links, key=lambda k: -k.up_bytes - k.down_bytes)[:_MOST_LINKS])
    cells: Cells = {
        text_column("link"): lambda k: k.id,
        text_column("name"): lambda k: k.name,
        Column("sent"): lambda k: k.up_sent,
        Column("bytes"): lambda k: k.up_bytes,
        Column("from microBS"): lambda k: k.down_sent,
        Column("its bytes"): lambda k: k.down_bytes,
        Column("copies lost"): lambda k: k.lost,
    }
    if analysis.radio and analysis.radio.transmissions:
        cells[Column("airtime ms")] = lambda k: k.up_airtime_ms + k.down_airtime_ms
    if analysis.control_energy_j:
        cells[Column("energy mJ")] = lambda k: k.control_energy_j * 1e3
    title = "Links" + _some_of(len(links), len(analysis.links), "the busiest")
    return tabulate(title, links, cells)


def _some_of(shown: int, count: int, which: str) -> str:
    return f" ({which} {shown} of {count}; analyze --json lists all)" if shown < count else ""
