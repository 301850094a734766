"""Take seeded random scenarios of every mode, degenerate ones too, through every view.

    python scripts/view_campaign.py --runs 300

A view fails if it raises, if a library warns or speaks through it, if it prints a number that is
none, or if it drops something without a note. Run k is the same on every machine. A failure prints
a scenario that reproduces it, and the exit status is then 1.
"""

import csv
import json
import random
import re
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from functools import partial
from html import unescape
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

from fault_campaign import as_toml
from matplotlib.layout_engine import ConstrainedLayoutEngine
from safety.commands import INTERRUPTED, parser_for, whole_number, workers
from safety.draws import Table, add_assignment, draw_scenario
from safety.own_protocols import register_own_protocols
from typer.testing import CliRunner

import d2dsim
from d2dsim.cli import app
from d2dsim.views.figures.catalog import names_for

_DEGENERATE_SHARE = 0.4
_LAID_OUT_EVERY = 5
_BAD_WORDS = re.compile(r"\b(nan|inf|None|Traceback)\b|cannot be drawn|was not drawn")


def _admit_nobody(dice: random.Random, scenario: Table) -> None:
    if "assignment" not in scenario:
        add_assignment(dice, scenario)
    if "assignment" in scenario:
        scenario["assignment"]["min_link_sinr_db"] = 100


def _lose_everything(_: random.Random, scenario: Table) -> None:
    scenario["channel"] = {"model": "bernoulli", "loss": 1}
    scenario["retry"] = {"max_attempts": 2}


def _take_no_time(_: random.Random, scenario: Table) -> None:
    scenario["channel"] = {"model": "ideal", "delay_ms": 0}
    scenario["fault"] = []
    scenario.pop("compute", None)


def _crash_at_once(dice: random.Random, scenario: Table) -> None:
    scenario["fault"] = [{"kind": "crash", "link": dice.choice([0, 1]), "start_ms": 0}]


def _starve(_: random.Random, scenario: Table) -> None:
    scenario["radio"]["power_budget_w"] = 1e-9
    for link in scenario.get("link", []):
        link.pop("start_w", None)


def _end_at_once(_: random.Random, scenario: Table) -> None:
    if "timeline" in scenario:
        scenario["timeline"] |= {"duration_ms": 1, "sample_ms": 1}


def _come_too_late(_: random.Random, scenario: Table) -> None:
    for link in scenario.get("link", []):
        if "join_ms" in link:
            link["join_ms"] = scenario["timeline"]["duration_ms"]
            link["leave_ms"] = 2 * link["join_ms"]


def _warm_up_to_the_end(_: random.Random, scenario: Table) -> None:
    if timeline := scenario.get("timeline"):
        timeline["warmup_ms"] = timeline["duration_ms"] - timeline["sample_ms"]


_DEGENERATIONS = (
    _admit_nobody,
    _lose_everything,
    _take_no_time,
    _crash_at_once,
    _starve,
    _end_at_once,
    _come_too_late,
    _warm_up_to_the_end,
)


def draw(number: int) -> Table:
    """The fault campaign's scenario of this number, which is often pushed to an extreme or two."""
    dice = random.Random(f"views {number}")
    scenario = draw_scenario(number)
    if dice.random() < _DEGENERATE_SHARE:
        for degenerate in dice.sample(_DEGENERATIONS, 2):
            degenerate(dice, scenario)
    return scenario


def mode_of(scenario: Table) -> str:
    """For example `assigned timeline`."""
    kind = "timeline" if "timeline" in scenario else "snapshot"
    return f"assigned {kind}" if "assignment" in scenario else kind


def _load(scenario: Table) -> d2dsim.Scenario:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", d2dsim.InputWarning)
        return d2dsim.load_scenario(scenario)


class Case:
    """A drawn scenario and its trace in a folder, beside a trace of another mode."""

    def __init__(self, number: int, folder: Path) -> None:
        self.number = number
        self.folder = folder
        self.table = draw(number)
        self.scenario = _load(self.table)
        self.file = folder / "scenario.toml"
        self.file.write_text("\n".join(as_toml(self.table)))
        self.trace = folder / "run.jsonl"
        self.result = d2dsim.simulate(self.scenario, self.trace)
        later = map(draw, range(number + 1, number + 1000))
        other = next(each for each in later if mode_of(each) != mode_of(self.table))
        self.other = folder / "other.jsonl"
        d2dsim.simulate(_load(other), self.other)


Problems = Iterator[str]


def _command(*arguments: object) -> Problems:
    ran = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    if ran.exit_code == INTERRUPTED:  # The command has caught a Ctrl-C that was meant for us.
        raise KeyboardInterrupt
    if ran.exit_code:
        yield f"exit status {ran.exit_code}: {ran.output[-300:]}"
    yield from _bad_words(ran.output.splitlines())


def _bad_words(lines: Sequence[str]) -> Problems:
    return (f"it says: {line.strip()[:300]}" for line in lines if _BAD_WORDS.search(line))


def _summary(case: Case) -> Problems:
    yield from _command("run", case.file, "--all")


def _analysis(case: Case) -> Problems:
    yield from _command("analyze", case.trace)
    yield from _command("analyze", case.trace, case.other)


def _sequence_chart(case: Case) -> Problems:
    """The report draws all the other figures."""
    plots = d2dsim.plot(case.trace, case.folder, format="svg", figures=["sequence"])
    yield from _bad_words(plots.notes)
    if not (plots.files or plots.notes):
        yield "it is left out with no note"


def _report(case: Case) -> Problems:
    report = d2dsim.report(case.trace, case.folder / "one.html")
    page = report.path.read_text(encoding="utf-8")
    yield from _page_problems(page, report)
    header = d2dsim.read_trace(case.trace).header
    left_out = [note for note in report.notes if "is left out" in note and "moving" not in note]
    if page.count("<img ") + len(left_out) != len(names_for(header)) - 1:
        yield "a figure is left out with no note"
    if len(re.findall(r"lost to it|before it, at", page)) != len(case.scenario.fault):
        yield "a fault is not listed"
    (chart,) = _json_in(page, "data")
    held = len(chart["excerpts"][0]["messages"])
    if held != case.result.messages.sent and not any("chart holds" in k for k in report.notes):
        yield "the chart lacks messages, with no note"
    for frame in _json_in(page, "map-data").get("frames", []):
        present = {link.id for link in header.cell.links if link.is_present(frame["t_ms"])}
        if missing := present - {link[0] for link in frame["links"]}:
            yield f"the map lacks links {sorted(missing)} at {frame['t_ms']} ms"
            break


def _report_of_two(case: Case) -> Problems:
    traces = [case.trace, case.other] if case.number % 2 else [case.other, case.trace]
    report = d2dsim.report(traces, case.folder / "two.html")
    yield from _page_problems(report.path.read_text(encoding="utf-8"), report)


def _page_problems(page: str, report: Any) -> Problems:
    text = unescape(re.sub(r"(?s)<(script|style)\b.*?</\1>|<[^>]*>", "", page))
    yield from _bad_words([*text.splitlines(), *report.notes])
    for verdict in report.invariants:
        if verdict.statement not in text:
            yield f"the verdict on {verdict.name} is missing"


def _json_in(page: str, name: str) -> Any:
    found = re.search(f'<script id="{name}" type="application/json">(.*?)</script>', page)
    return json.loads(found[1], parse_constant=_refuse_constant) if found else {}


def _refuse_constant(name: str) -> None:
    raise ValueError(f"a browser cannot read {name} in JSON")


def _exports(case: Case) -> Problems:
    for format in "csv", "perfetto", "pcapng":
        d2dsim.export(case.trace, case.folder / f"export.{format}", format=format)
    json.loads((case.folder / "export.perfetto").read_bytes(), parse_constant=_refuse_constant)
    with (case.folder / "export.csv").open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    if len(rows) < case.result.messages.delivered + case.result.messages.lost:
        yield "the CSV file lacks copies"


def _study(case: Case, *arguments: object, figure: str = "--plot") -> Problems:
    """A study may refuse a scenario. If it does not, it must give its figure."""
    command, *options = arguments
    path = case.folder / f"{command}{figure}.svg"
    try:
        yield from _command(command, case.file, *options, figure, path, "--workers", 1)
    except d2dsim.InputError:
        return
    if not path.exists():
        yield "its figure is missing"


def _audit(case: Case) -> Problems:
    return _study(case, "audit", "--link", 1, "--replications", 2)


def _equilibrium(case: Case) -> Problems:
    return _study(case, "equilibrium", "--starts", 1, "--max-passes", 1, "--replications", 2)


def _comparison(case: Case) -> Problems:
    options = "--protocol", case.scenario.protocol.name, "--replications", 2
    yield from _study(case, "compare", *options)
    yield from _study(case, "compare", *options, "--timing", figure="--cdf")
    yield from _study(case, "compare", *options, "--timing", figure="--progress-plot")
    if case.scenario.channel.model == "radio":
        yield from _study(case, "compare", *options, figure="--frontier")


def _sweep(case: Case) -> Problems:
    grid = {"replications": 2, "vary": {"retry.max_attempts": [1, 3]}}
    metric = "timeline_welfare" if case.scenario.timeline else "coupled_welfare"
    scenario = _load(case.table | {"sweep": grid})
    swept = d2dsim.sweep(scenario, case.folder / "sweep", workers=1, plots=[metric], format="svg")
    if not swept.figures:
        yield "its figure is missing"


VIEWS: dict[str, Callable[[Case], Problems]] = {
    "summary": _summary,
    "analysis": _analysis,
    "sequence": _sequence_chart,
    "report": _report,
    "two": _report_of_two,
    "exports": _exports,
    "audit": _audit,
    "equilibrium": _equilibrium,
    "compare": _comparison,
    "sweep": _sweep,
}
STUDIES = ("audit", "equilibrium", "compare", "sweep")


class Trial(NamedTuple):
    """All that was wrong with the views of one scenario, and the CPU time of each view."""

    number: int
    problems: list[str]
    cpu_s: dict[str, float]


def try_views(number: int, views: Sequence[str] = tuple(VIEWS), quick: bool = False) -> Trial:
    """Draw a scenario, run it, and take it through these views."""
    if quick:
        turn = STUDIES[number % len(STUDIES)]
        views = [name for name in views if name == turn or name not in STUDIES]
    register_own_protocols()
    trial = Trial(number, [], {})
    no_layout = mock.patch.object(ConstrainedLayoutEngine, "execute", lambda *_: None)
    layout = no_layout if quick and number % _LAID_OUT_EVERY else nullcontext()
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(), layout:
        warnings.simplefilter("ignore", d2dsim.InputWarning)
        case = Case(number, Path(folder))
        for name in views:
            began = time.process_time()
            trial.problems.extend(f"{name}: {each}" for each in _problems(VIEWS[name], case))
            trial.cpu_s[name] = time.process_time() - began
    return trial


def _problems(view: Callable[[Case], Problems], case: Case) -> list[str]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            problems = list(view(case))
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            problems = [f"{error!r} at {place.filename}:{place.lineno}"]
    for warning in caught:
        if warning.category is d2dsim.InputWarning:
            problems += _bad_words([str(warning.message)])
        else:
            problems.append(f"{warning.category.__name__}: {warning.message}")
    return list(dict.fromkeys(problems))


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--runs", type=whole_number, default=300)
    parser.add_argument("--first", type=whole_number, default=0, help="the seed of the first run")
    parser.add_argument("--views", nargs="+", choices=list(VIEWS), default=list(VIEWS))
    parser.add_argument(
        "--quick",
        action="store_true",
        help="give each scenario one of the studies, and lay out the figures of one in five",
    )
    arguments = parser.parse_args()

    register_own_protocols()
    numbers = range(arguments.first, arguments.first + arguments.runs)
    modes: Counter[str] = Counter()
    cpu_s: Counter[str] = Counter()
    failures = 0
    try:
        with workers(arguments) as run:
            task = partial(try_views, views=arguments.views, quick=arguments.quick)
            for trial in run(task, numbers):
                scenario = draw(trial.number)
                modes[mode_of(scenario)] += 1
                cpu_s.update(trial.cpu_s)
                if trial.problems:
                    failures += 1
                    notes = (f"# run {trial.number}: {problem}" for problem in trial.problems)
                    print(*notes, *as_toml(scenario), "", sep="\n", flush=True)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    finally:
        print(", ".join(f"{count} {mode}" for mode, count in modes.most_common()))
        print("CPU:", ", ".join(f"{name} {seconds:.0f} s" for name, seconds in cpu_s.items()))
        print(f"{modes.total()} runs, {failures} with a view that failed")
    sys.exit(failures > 0)


if __name__ == "__main__":
    main()
