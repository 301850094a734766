"""Scenario in, result and trace out."""

import warnings

from d2dsim.errors import InputWarning
from d2dsim.files import FilePath, replacing_gzipped
from d2dsim.loading import check_progress, rechecked
from d2dsim.network.assembly import Network, Progress, assemble
from d2dsim.result import Result
from d2dsim.scenario.checks.input_warnings import late_faults
from d2dsim.scenario.defaults import resolved
from d2dsim.scenario.schema import Scenario
from d2dsim.scenario.stacks import with_gains_in_use
from d2dsim.scenario.wire_format import layouts_for
from d2dsim.scoring.narrow_ranges import narrow_ranges
from d2dsim.scoring.score import ScoredRun
from d2dsim.trace.records import FORMAT, Header, Sink
from d2dsim.trace.writer import writing
from d2dsim.versions import VERSION
from d2dsim.world.random_cell import draw_cell
from d2dsim.world.site import Site
from d2dsim.world.site_cache import SiteCache


def simulate(
    scenario: Scenario, trace: FilePath | None = None, *, progress: Progress | None = None
) -> Result:
    """Run a scenario once, and write every message to `trace` if a path is given.

    A name that ends in `.gz` is compressed. A file at that path is replaced only when the run has
    ended. A negotiation that fails is a result, not an error: see `Result.status`. `progress` is
    called now and then with how much is done, and the most that there can be.

    >>> result = d2dsim.simulate(d2dsim.load_scenario("listed"), trace="run.jsonl")
    >>> result.status, [round(link.power_w, 3) for link in result.links]
    ('settled', [0.076, 0.035, 0.009])
    """
    check_progress(progress)
    header = prepare(rechecked(scenario, "simulate"))
    if trace is None:
        result = run(header, None, progress)
    else:
        with replacing_gzipped(trace) as file, writing(file, header) as sink:
            result = run(header, sink, progress)
    warn_after_run(scenario, result)
    return result


def warn_after_run(scenario: Scenario, result: Result) -> None:
    """Warn of the settings that only the run could show to be wrong."""
    doubts = list(narrow_ranges(scenario, result))
    if scenario.timeline is None:  # A timeline's faults are checked as it is loaded.
        doubts += late_faults(scenario, result.duration_ms)
    for message in doubts:
        warnings.warn(message, InputWarning, stacklevel=3)


def prepare(scenario: Scenario, sites: SiteCache | None = None) -> Header:
    """All that a run of a checked scenario starts from. A study passes the `sites` of its runs."""
    scenario = with_gains_in_use(scenario)
    cell = sites.cell(scenario) if sites else draw_cell(scenario)
    return Header(
        format=FORMAT,
        version=VERSION,
        scenario=resolved(scenario, cell.blocks[0].links),
        cell=cell,
        messages=layouts_for(scenario),
    )


def negotiate(header: Header, sink: Sink | None) -> Network:
    """Run the nodes to the end, and return them unscored."""
    network = assemble(header, Site(header.scenario, header.cell), sink)
    network.run()
    return network


def start(header: Header, sink: Sink | None, sites: SiteCache | None = None) -> ScoredRun:
    """A run at time 0, which sends every record to `sink`, the end included."""
    site_of = sites.site if sites else Site
    return ScoredRun(assemble(header, site_of(header.scenario, header.cell), sink))


def run(
    header: Header,
    sink: Sink | None,
    progress: Progress | None = None,
    sites: SiteCache | None = None,
) -> Result:
    """Start a run, and finish it."""
    scored = start(header, sink, sites)
    result = scored.finish(progress)
    scored.network.close()
    return result
