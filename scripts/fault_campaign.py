"""Put seeded random mixes of protocols, worlds and faults through the invariant checker.

    python scripts/fault_campaign.py --runs 20000

Run k has the seed k, and is the same on every machine. A failure prints a scenario that reproduces
it, and the exit status is then 1. The last line says how to continue, also after an interruption.
"""

import json
import signal
import sys
import time
from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from safety.checks import Watch, guarded, trace_problems
from safety.commands import INTERRUPTED, parser_for, whole_number, workers
from safety.draws import Table, draw_basic_scenario, draw_scenario
from safety.own_protocols import register_own_protocols

import d2dsim
from d2dsim import simulation
from d2dsim.cli.progress import progress_bar

REPLAY_EVERY = 50
"""One run in this many is also recorded, replayed and analysed."""


class Trial(NamedTuple):
    """How one run ended, and all that was wrong with it."""

    number: int
    ending: str
    problems: list[str]
    cpu_s: float


def try_run(number: int, *, basic: bool = False) -> Trial:
    """Draw a scenario, run it and check it."""
    began, ending = time.thread_time(), "error"
    problems: list[str] = []
    register_own_protocols()
    with guarded(problems):
        scenario = d2dsim.load_scenario(_scenario(number, basic))
        header = simulation.prepare(scenario)
        watch = Watch(header)
        result = simulation.run(header, watch.observe)
        problems += watch.problems()
        if number % REPLAY_EVERY == 0:
            problems += trace_problems(scenario, result)
        ending = "timeline" if scenario.timeline else result.status
    return Trial(number, ending, problems, time.thread_time() - began)


def _scenario(number: int, basic: bool) -> Table:
    return draw_basic_scenario(number) if basic else draw_scenario(number)


class Tally:
    """The runs from the first on, without a gap. One that ends early waits for those before it."""

    def __init__(self, first: int, basic: bool) -> None:
        self.next, self.failures = first, 0
        self.endings: Counter[str] = Counter()
        self._basic, self._cpu_s = basic, 0.0
        self._waiting: dict[int, Trial] = {}

    def add(self, trial: Trial) -> None:
        """Print a failure at once, and count the run in its turn."""
        if trial.problems:
            notes = (f"# run {trial.number}: {problem}" for problem in trial.problems)
            print(*notes, *as_toml(_scenario(trial.number, self._basic)), "", sep="\n", flush=True)
        self._waiting[trial.number] = trial
        while counted := self._waiting.pop(self.next, None):
            self.endings[counted.ending] += 1
            self.failures += bool(counted.problems)
            self._cpu_s += counted.cpu_s
            self.next += 1

    def summary(self) -> Iterator[str]:
        """Lines for the end."""
        if runs := self.endings.total():
            yield ", ".join(f"{count} {ending}" for ending, count in self.endings.most_common())
            yield f"{1000 * self._cpu_s / runs:.1f} ms of CPU a run"
        yield f"{runs} runs, {self.failures} with a violation, an error or a hang"


def as_toml(scenario: Table) -> Iterator[str]:
    """The lines of a scenario file."""

    def inline(value: object) -> str:
        if isinstance(value, dict):
            return "{ " + ", ".join(f"{k} = {inline(each)}" for k, each in value.items()) + " }"
        return (
            f"[{', '.join(map(inline, value))}]" if isinstance(value, list) else json.dumps(value)
        )

    return (f"{key} = {inline(value)}" for key, value in scenario.items())


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--runs", type=whole_number, default=20_000)
    parser.add_argument("--first", type=whole_number, default=0, help="the seed of the first run")
    parser.add_argument(
        "--basic", action="store_true", help="only snapshots of six protocols, in larger cells"
    )
    arguments = parser.parse_args()

    tally, end = Tally(arguments.first, arguments.basic), arguments.first + arguments.runs
    try:
        with workers(arguments) as run, progress_bar() as progress:
            progress(0, arguments.runs)
            for trial in run(partial(try_run, basic=arguments.basic), range(arguments.first, end)):
                tally.add(trial)
                progress(tally.endings.total(), arguments.runs)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    finally:  # Also when a worker dies, or the cluster is lost.
        rest = f" --runs {end - tally.next}" if tally.next < end else ""
        if arguments.basic:
            rest += " --basic"
        print(*tally.summary(), f"continue with --first {tally.next}{rest}", sep="\n")
    sys.exit(tally.failures > 0)


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    main()
