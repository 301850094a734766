"""Ask "what if" of seeded random scenarios of every mode, wire and access.

    python scripts/what_if_campaign.py --runs 500

With no change, a what-if must give the same records. With one copy's fate changed, it must part
from the trace at that copy and replay, and changing the fate back must give the first trace again.
On a fixed delay, sparing a loss must save whole timeouts or nothing. Run k is the same on every
machine, and the exit status is 1 if any fails.
"""

import argparse
import random
import sys
import warnings
from collections import Counter
from collections.abc import Iterator

from safety.commands import whole_number
from safety.draws import Table, draw_scenario
from safety.own_protocols import register_own_protocols

import d2dsim
from d2dsim.recording import Recording
from d2dsim.trace.records import Deliver, Drop, Send

_TIMEOUT_MS = 3.0
_FIXED_DELAYS: list[Table] = [
    {"model": "bernoulli", "delay_ms": 1, "loss": 0.1},
    {"model": "bernoulli", "delay_ms": 1, "loss": 0.3, "duplicate": 0.2},
    {"model": "gilbert_elliott", "delay_ms": 1, "good_to_bad": 0.15},
]

Problems = Iterator[str]


def _record(table: Table) -> Recording:
    return d2dsim.record(d2dsim.load_scenario(table))


def _fates(trace: Recording, event: str) -> list[tuple[tuple[int, int], float]]:
    """The copies that were delivered, or dropped, each with its time in ms."""
    return [
        ((record.id, record.node), record.t_ns / 1e6)
        for record in trace
        if isinstance(record, Deliver | Drop) and record.event == event and not record.duplicate
    ]


def _changed(trace: Recording, fate: str, copy: tuple[int, int]) -> Recording:
    if fate == "deliver":
        return d2dsim.what_if(trace, deliver=[copy])
    return d2dsim.what_if(trace, drop=[copy])


def any_scenario(number: int, counts: Counter[str]) -> Problems:
    """No change, and one changed fate each way, on the fault campaign's scenario."""
    dice = random.Random(f"what if {number}")
    trace = _record(draw_scenario(number))
    counts["unchanged"] += 1
    if list(d2dsim.what_if(trace)) != list(trace):
        yield "with no change, the records differ"
    for was, wanted in ("drop", "deliver"), ("deliver", "drop"):
        if not (fates := _fates(trace, was)):
            continue
        copy, t_ms = dice.choice(fates)
        try:
            other = _changed(trace, wanted, copy)
        except d2dsim.InputError as error:
            counts["refused for a scripted fault"] += 1
            if "a scripted" not in str(error):
                yield str(error)
            continue
        counts["changed fates"] += 1
        if d2dsim.diff(trace, other).first_ms != t_ms:
            yield f"{wanted} {copy} does not part from the trace at {t_ms} ms"
        if not d2dsim.replay(other).ok:
            yield f"{wanted} {copy} does not replay, or breaks an invariant"
        if list(_changed(other, was, copy)) != list(trace):
            yield f"undoing {wanted} {copy} does not give the trace"


def fixed_delay(number: int, counts: Counter[str]) -> Problems:
    """Spare some losses of that scenario, as a snapshot on a fixed delay with no faults."""
    dice = random.Random(f"fixed delay {number}")
    table = draw_scenario(number)
    if "timeline" in table or table["protocol"]["asynchronous"]:
        return
    table |= {"channel": dice.choice(_FIXED_DELAYS), "fault": [], "compute": {}}
    trace = _record(table | {"retry": {"max_attempts": 100}})
    events = Counter(record.event for record in trace)
    sends = [record for record in trace if isinstance(record, Send)]
    is_polled = all(send.seq and (send.node == 0 or send.to == (0,)) for send in sends)
    if events["give_up"] or not is_polled:  # Then a loss changes what the nodes decide.
        return
    losses = _fates(trace, "drop")
    for copy, _ in dice.sample(losses, min(len(losses), 3)):
        saved_ms = (
            trace.result.duration_ms - d2dsim.what_if(trace, deliver=[copy]).result.duration_ms
        )
        counts["spared, saving time" if saved_ms else "spared, saving nothing"] += 1
        if saved_ms < 0 or saved_ms % _TIMEOUT_MS:
            yield f"{table['protocol']['name']}: sparing {copy} saves {saved_ms} ms"


def campaign(numbers: range) -> tuple[list[str], Counter[str]]:
    """What went wrong in these runs, and how many cases of each kind were tried."""
    register_own_protocols()
    counts: Counter[str] = Counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", d2dsim.InputWarning)
        problems = [
            f"run {number}: {problem}"
            for number in numbers
            for check in (any_scenario, fixed_delay)
            for problem in check(number, counts)
        ]
    return problems, counts


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--runs", type=whole_number, default=500)
    parser.add_argument("--first", type=whole_number, default=0)
    arguments = parser.parse_args()
    problems, counts = campaign(range(arguments.first, arguments.first + arguments.runs))
    for problem in problems:
        print(problem)
    print(", ".join(f"{kind}: {count}" for kind, count in sorted(counts.items())))
    sys.exit(bool(problems))


if __name__ == "__main__":
    main()
