"""Scenario in, result and trace out."""

from collections.abc import Callable

import numpy as np

from d2dsim.files import FilePath, replacing_gzipped
from d2dsim.loading import rechecked
from d2dsim.network.assembly import Network, assemble, make_channel
from d2dsim.network.center_node import SeededDraws
from d2dsim.random_streams import stream
from d2dsim.result import Result
from d2dsim.scenario.checks import stages_for
from d2dsim.scenario.defaults import resolved
from d2dsim.scenario.schema import Scenario
from d2dsim.scoring.score import effect_lag_ns, score
from d2dsim.trace.records import FORMAT, VERSION, End, Header, Measure, Sink
from d2dsim.trace.writer import writing
from d2dsim.world.cell import Cell
from d2dsim.world.draw_cell import draw_cell, interference_at
from d2dsim.world.propagation import aged, clarke_correlation
from protocols.core.wire import layouts_of
from protocols.negotiation import messages_of

Progress = Callable[[int, int], None]


def simulate(
    scenario: Scenario, trace: FilePath | None = None, *, progress: Progress | None = None
) -> Result:
    """Run a scenario once, and write every message to `trace` if a path is given.

    A name that ends in `.gz` is compressed. A file at that path is replaced only when the run has
    ended. A negotiation that fails is a result, not an error: see `Result.status`.
    """
    header = prepare(rechecked(scenario, "simulate"))
    if trace is None:
        return run(header, None, progress)
    with replacing_gzipped(trace) as file, writing(file, header) as sink:
        return run(header, sink, progress)


def prepare(scenario: Scenario, cell: Cell | None = None) -> Header:
    """All that a run of a checked scenario starts from. `cell` saves drawing it again."""
    cell = cell or draw_cell(scenario)
    return Header(
        format=FORMAT,
        version=VERSION,
        scenario=resolved(scenario, len(cell.blocks[0].links)),
        cell=cell,
        messages=layouts_of(messages_of(stages_for(scenario))),
    )


def negotiate(header: Header, sink: Sink | None) -> Network:
    """Run the nodes to the end, and return them unscored."""
    network = assemble(header.scenario, header.cell, sink, make_channel, SeededDraws)
    network.run()
    return network


def run(header: Header, sink: Sink | None, progress: Progress | None = None) -> Result:
    """Run the nodes, and send every record to `sink`, the end included."""
    network = negotiate(header, sink)
    return conclude(network, _measure(network))


def conclude(network: Network, measure: Measure) -> Result:
    """Score a finished network, and write the last two records."""
    result = score(network, measure)
    if sink := network.medium.sink:
        sink(measure)
        sink(End(measure.t_ns, 0, result.to_dict()))
    return result


def _measure(network: Network) -> Measure:
    scenario, cell = network.medium.scenario, network.medium.cell
    interference_w = interference_at(scenario, cell, [node.power_w for node in network.links])
    aged_db = _aged_gains_db(network) if scenario.radio.speed_kmh else None
    return Measure(network.medium.env.now, 0, tuple(interference_w), aged_db)


def _aged_gains_db(network: Network) -> tuple[float, ...]:
    scenario, links = network.medium.scenario, network.medium.cell.links
    correlation = np.ones(len(links))
    for center in network.centers:
        lag_s = effect_lag_ns(network, center) / 1e9
        correlation[np.array(center.block.links) - 1] = clarke_correlation(
            scenario.radio.speed_kmh, scenario.radio.carrier_ghz, lag_s
        )
    gain_db, fading_db = np.array([(link.gain_db, link.fading_db) for link in links]).T
    later = aged(10 ** (fading_db / 10), correlation, stream(scenario.seed, "ageing"))
    return tuple((gain_db - fading_db + 10 * np.log10(later)).tolist())
