from xml.etree import ElementTree

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import d2dsim
from d2dsim.views import style
from d2dsim.views.figures import catalog
from d2dsim.views.figures.catalog import FIGURES
from d2dsim.views.figures.choice import Choice
from d2dsim.views.figures.figure_data import FigureData
from d2dsim.views.figures.shared import LeftOut
from tests.analysis import edits

SNAPSHOT_FIGURES = [name for name in FIGURES if name not in ("welfare", "assignment", "spectrum")]
NAMES = ["_$\\frac$<b>", "カメラ\x1b[0m", "a & b\uffff"]


def figure_data_of(path, start_ms=0, end_ms=None, nodes=None, blocks=None):
    trace = d2dsim.read_trace(path)
    return FigureData(trace, Choice(trace.header.cell, start_ms, end_ms, nodes, blocks))


def drawn(name, figure_data):
    """A figure's axes and notes, without the cost of laying it out."""
    with style.using("screen"):
        figure, notes = catalog.drawn(name, figure_data)
        return figure.axes, notes


def texts(path):
    return {each.text for each in ElementTree.parse(path).iterfind(".//{*}text")}


def test_every_figure_is_drawn_with_units_and_names_as_text(traced, tmp_path):
    places = {"tx_y_m": 0, "rx_y_m": 10, "rx_x_m": 50}
    links = [places | {"name": name, "tx_x_m": 50 + 5 * k} for k, name in enumerate(NAMES)]
    _, path = traced(None, {"link": links, "channel.loss": 0.2})
    plots = d2dsim.plot(path, tmp_path / "new" / "figures", format="svg")
    assert [file.name for file in plots.files] == [f"{k}.svg" for k in SNAPSHOT_FIGURES]
    assert (plots.complete, plots.damage) == (True, None)

    found = {file.stem: texts(file) for file in plots.files}
    for name in "sequence", "allocation", "gains", "map":
        assert {"\u200b_$\\frac$<b>", "カメラ\\x1b[0m", "a & b?"} <= found[name]
    assert {"time (ms)", "lost", "retry", "timeout"} <= found["sequence"]
    assert {"price (value per W)", "demand less budget (W)"} <= found["price"]
    assert {"total (W)", "power (mW)", "budget"} <= found["power"]
    assert {"x (m)", "y (m)"} <= found["map"]


def test_the_sequence_chart_has_the_windows_copies_and_no_others(traced):
    _, path = traced("faults")
    lines = edits.load(path)
    sends = {k["id"]: k for k in lines if k.get("event") == "send" and 4e6 <= k["t_ns"] <= 60e6}
    copies = [
        (k["event"], sends[k["id"]]["t_ns"] / 1e6, k["t_ns"] / 1e6)
        for k in lines
        if k.get("event") in ("deliver", "drop") and k["id"] in sends
        if (k["node"] or sends[k["id"]]["node"]) in (2, 5)
    ]
    (axes,), notes = drawn("sequence", figure_data_of(path, 4, 60, nodes=[0, 2, 5]))
    arrows = [c for c in axes.collections if hasattr(c, "get_segments") and c.get_alpha() is None]
    spans = [tuple(segment[:, 0]) for each in arrows for segment in each.get_segments()]
    (crosses,) = [line.get_xdata() for line in axes.lines if line.get_label() == "lost"]

    assert sorted(spans) == sorted(copy[1:] for copy in copies)
    assert sorted(crosses) == sorted(t_ms for event, _, t_ms in copies if event == "drop")
    assert [each.get_text() for each in axes.get_yticklabels()] == ["link 2", "microBS", "link 5"]
    assert notes == []


def test_the_default_lanes_are_the_links_that_were_waited_for(traced):
    faults = [{"link": 17, "start_ms": 0, "end_ms": 4}, {"link": 11, "start_ms": 10, "end_ms": 20}]
    _, path = traced(None, {"protocol.name": "dual_pricing", "fault": faults})

    def lanes_and_waits(**choice):
        (axes,), _ = drawn("sequence", figure_data_of(path, **choice))
        return [{k.get_text() for k in each} for each in (axes.get_yticklabels(), axes.texts)]

    lanes, _ = lanes_and_waits(end_ms=8)
    assert lanes & {"link 11", "link 17"} == {"link 17"}
    lanes, _ = lanes_and_waits(start_ms=10, end_ms=20)
    assert lanes & {"link 11", "link 17"} == {"link 11"}
    # Links 1 and 2 have answered by 13 ms, so only the wait is there to see.
    lanes, waits = lanes_and_waits(start_ms=13, end_ms=20, nodes=[1, 2])
    assert (lanes, waits) == ({"link 1", "microBS", "link 2"}, {"link 11: outage"})


def test_a_whole_cell_is_broken_down_by_block(traced):
    result, path = traced(None, {"cell.blocks": 14, "population.count": 56})
    figure_data = figure_data_of(path)
    for name in set(SNAPSHOT_FIGURES) - {"sequence", "sinr", "rate"}:
        assert "shows the first 12 of 14 blocks." in drawn(name, figure_data)[1][0]

    figure_data, chosen = (
        figure_data_of(path, blocks=[14, 2]),
        [result.blocks[13], result.blocks[1]],
    )
    prices = [(k.get_label(), k.get_ydata()[-1]) for k in drawn("price", figure_data)[0][0].lines]
    assert prices == [(f"block {block.id}", block.price) for block in chosen]
    budgets_w = [axes.lines[0].get_ydata()[0] for axes in drawn("power", figure_data)[0]]
    assert budgets_w == [block.budget_w for block in chosen]
    ends_ms = [
        bar.get_x() + bar.get_width() for bar in drawn("timing", figure_data)[0][0].containers[-1]
    ]
    assert ends_ms == [block.duration_ms for block in chosen]
    bars_mw = drawn("allocation", figure_data)[0][0].patches[-1].get_data().values[::2]
    assert list(bars_mw) == [1e3 * result.links[k - 1].power_w for b in chosen for k in b.links]


def test_with_no_exchange_the_gains_figure_shows_utility(traced):
    result, path = traced("listed")
    (axes,), _ = drawn("gains", figure_data_of(path))
    assert list(axes.patches[0].get_data().values[::2]) == [link.utility for link in result.links]


def test_a_long_run_says_what_was_left_out(traced):
    endless = {"protocol.price_update": "fixed", "protocol.tolerance": 0, "population.count": 8}
    figure_data = figure_data_of(traced(None, endless | {"protocol.max_rounds": 2100})[1])
    (top, _), notes = drawn("price", figure_data)
    assert len(top.lines[0].get_xdata()) < 2000
    assert any("lowest and highest" in note for note in notes)
    links, stop = drawn("sequence", figure_data)[1]
    assert links == "The sequence chart shows 6 of 8 links."
    assert "ms of 4200" in stop


def test_only_the_figure_that_needs_a_missing_part_is_left_out(traced, tmp_path):
    _, path = traced(None, {"population.count": 4})
    lines = edits.load(path)
    lines[0]["cell"]["links"][1]["objective"] = "delay"
    (tmp_path / "gains.png").write_text("old")
    plots = d2dsim.plot(edits.store(path, lines), tmp_path, figures=["gains", "valuation"])
    assert plots.files == (tmp_path / "valuation.png",)
    assert 'gains figure is left out, because link 2\'s objective "delay"' in plots.notes[0]
    assert "is from earlier" in plots.notes[1]


def test_a_cut_off_trace_is_drawn_and_marked(traced, tmp_path):
    lines = edits.load(path := traced("lte")[1])
    edits.store(path, lines[: lines.index(edits.first(lines, "close", seq=3))])
    plots = d2dsim.plot(path, tmp_path, format="svg", figures="timing")
    assert not plots.complete
    assert {"The trace is incomplete.", "unknown"} <= texts(plots.files[0])


def test_a_trace_of_a_header_alone_has_what_figures_it_can(traced, tmp_path):
    _, path = traced("listed")
    plots = d2dsim.plot(edits.store(path, edits.load(path)[:1]), tmp_path / "out", format="pdf")
    assert [file.name for file in plots.files] == ["power.pdf", "allocation.pdf", "gains.pdf"]
    assert len(plots.notes) == len(SNAPSHOT_FIGURES) - 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"format": "jpeg"}, "not a figure format"),
        ({"figures": ["prise"]}, "Did you mean price"),
        ({"nodes": [4]}, "no node 4"),
        ({"nodes": "1"}, 'no node "1"'),
        ({"blocks": [0]}, "no block 0"),
        ({"start_ms": float("nan")}, "start must be from 0"),
        ({"start_ms": 5, "end_ms": 5}, "not after its start"),
    ],
)
def test_a_bad_choice_is_refused_before_anything_is_written(traced, tmp_path, options, message):
    with pytest.raises(d2dsim.InputError, match=message):
        d2dsim.plot(traced("listed")[1], tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_the_trace_is_never_overwritten(traced, tmp_path):
    _, path = traced("listed", name="price.png")
    before = path.read_bytes()
    for out in tmp_path, path:
        with pytest.raises(d2dsim.InputError, match="this is the input"):
            d2dsim.plot(path, out)
    assert path.read_bytes() == before


def test_any_edit_ends_in_figures_or_a_message(traced, tmp_path):
    _, path = traced(None, edits.EVENTFUL)
    lines = edits.load(path)

    @settings(max_examples=25)
    @given(st.data(), st.sampled_from(list(FIGURES)))
    def check(data, name):
        edits.store(path, edits.edited(data.draw, lines))
        try:
            plots = d2dsim.plot(path, tmp_path, format="svg", figures=[name])
        except d2dsim.InputError as error:
            assert path.name in str(error)
        else:
            assert plots.files or " is left out, because " in plots.notes[0]

    check()


def test_a_window_past_the_end_says_when_the_trace_ends(traced):
    result, path = traced("listed")
    with pytest.raises(LeftOut, match=f"ends at {result.duration_ms:g} ms"):
        drawn("sequence", figure_data_of(path, start_ms=1e6))
