"""The figures of a timeline."""

import numpy as np
import pytest

import d2dsim
from d2dsim.trace.records import Negotiation, NegotiationEnd, Samples
from d2dsim.views import style
from d2dsim.views.figures import catalog, timeline_data
from d2dsim.views.figures.choice import Choice
from d2dsim.views.figures.figure_data import FigureData
from tests.analysis import edits
from tests.support import of_type
from tests.views.runs import recording, timeline


def steps(axes):
    return [patch.get_data() for patch in axes.patches]


def time_mean(curve):
    return np.average(curve.values, weights=np.diff(curve.edges))


def test_the_curves_average_to_the_result_and_each_negotiation_is_marked():
    trace = timeline()
    top, _, strip = d2dsim.figure(trace, "welfare").axes
    means = trace.result.timeline
    assert [*map(time_mean, steps(top))] == pytest.approx(
        [means.welfare, means.equal_power_welfare]
    )
    marked = [path.get_extents().intervalx for path in strip.collections[0].get_paths()]
    times = [[k.t_ns / 1e6 for k in of_type(trace, kind)] for kind in (Negotiation, NegotiationEnd)]
    assert np.transpose(marked) == pytest.approx(np.array(times))


def test_a_long_timeline_keeps_its_means_in_few_points(monkeypatch):
    monkeypatch.setattr(timeline_data, "MOST_POINTS", 30)
    monkeypatch.setattr(timeline_data, "MOST_MARKED", 3)
    trace = timeline()
    top, _, strip = d2dsim.figure(trace, "welfare").axes
    assert len(steps(top)[0].values) <= 30
    assert time_mean(steps(top)[0]) == pytest.approx(trace.result.timeline.welfare)
    assert time_mean(steps(strip)[0]) == pytest.approx(trace.result.timeline.negotiating_share)


def test_a_window_shows_its_own_samples():
    samples = [value for each in of_type(timeline(), Samples) for value in each.welfare]
    curve, _ = steps(d2dsim.figure(timeline(), "welfare", start_ms=955, end_ms=1100).axes[0])
    assert (list(curve.values), curve.edges[0]) == (samples[96:110], 960)
    with pytest.raises(d2dsim.InputError, match="no sample in the window"):
        d2dsim.figure(timeline(), "welfare", start_ms=5000)
    with pytest.raises(d2dsim.InputError, match=r"no \[timeline\]"):
        d2dsim.figure(recording("listed"), "welfare")


def test_every_figure_is_drawn_for_an_exchange_in_time():
    table = {"duration_ms": 600, "period_ms": 200, "arrivals_per_s": 5, "mean_stay_s": 2}
    trace = recording(None, {"population.count": 6, "radio.speed_kmh": 3, "timeline": table})
    data = FigureData(trace, Choice(trace.header.cell, 0, None, None, None))
    with style.using("screen"):
        figures = {name: catalog.drawn(name, data)[0] for name in catalog.names_for(trace.header)}
    assert set(catalog.FIGURES) - set(figures) == {"assignment", "spectrum"}
    bars = figures["gains"].axes[0].patches[0].get_data().values[::2]
    assert list(bars) == [link.mean_utility or 0 for link in trace.result.links]
    (last,) = figures["timing"].axes[0].containers[-1]
    assert last.get_x() + last.get_width() == pytest.approx(600)


def test_a_cut_off_timeline_is_drawn_as_far_as_it_goes(tmp_path):
    timeline().save(path := tmp_path / "run.jsonl")
    lines = edits.load(path)
    edits.store(path, lines[: lines.index(edits.first(lines, "samples")) + 1])
    curve, _ = steps(d2dsim.figure(path, "welfare").axes[0])
    assert np.isfinite(curve.values).tolist() == [True] * 100 + [False] * 100


def test_the_last_powers_are_of_the_links_that_are_still_there():
    (axes,) = d2dsim.figure(timeline(), "allocation").axes
    there = [str(k.id) for k in timeline().header.cell.links if k.leave_ms >= 2000]
    assert [each.get_text() for each in axes.get_xticklabels()] == there
    assert len(there) < len(timeline().result.links)
