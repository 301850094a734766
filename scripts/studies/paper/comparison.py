"""All protocols on the same cells: six on two links, and the five that can take twenty."""

from statistics import fmean

from .cells import EXCHANGES, audited, cells, pays, run
from .wording import Lines, count, table

PROTOCOLS = ("dual_pricing", "groves", "centralized", "sem", "esem", "ladder")
_RUNS_PER_AUDIT = 5
_HEADS = (
    "protocol",
    "profitable lies",
    "largest regret",
    "welfare",
    "microBS's revenue",
    "its gain",
    "final nu",
    "rounds",
    "bytes",
)


def row(example: str, protocol: str, audits: int) -> list[str]:
    """One link's audit on `audits` cells, and the means of truthful runs on five times as many."""
    findings = [audited(example, seed, protocol) for seed in range(1, audits + 1)]
    scenarios = cells(example, _RUNS_PER_AUDIT * audits, {"protocol.name": protocol})
    results = [run(each) for each in scenarios]
    exchange = protocol in EXCHANGES
    return [
        protocol,
        count(map(pays, findings)),
        f"{max(0.0, *(each.gain for each in findings)):.2g}",
        f"{fmean(each.welfare for each in results):.4f}",
        f"{fmean(each.center.subsidy - each.center.paid for each in results):.4f}",
        f"{fmean(each.center.gain for each in results):.4f}" if exchange else "-",
        f"{fmean(each.center.value or 0.0 for each in results):.3f}" if exchange else "-",
        f"{fmean(each.rounds for each in results):.1f}",
        f"{fmean(each.messages.bytes for each in results):.0f}",
    ]


def tables(samples: int) -> Lines:
    """Both tables. SEM takes two links only, so it is left out of the second."""
    yield "Two links (paper-2):"
    yield from table(_HEADS, (row("paper-2", name, samples) for name in PROTOCOLS))
    yield "Twenty links (paper-3):"
    yield from table(_HEADS, (row("paper-3", name, samples) for name in PROTOCOLS if name != "sem"))
