"""`d2dsim.figure`, the styles, and what the figures show when nothing is chosen."""

import itertools
import struct

import matplotlib
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import d2dsim
from d2dsim.trace.records import Deliver, Note, Send, Timeout
from d2dsim.views import style
from tests.support import of_type
from tests.views.runs import broadcasts, recording


def words(figure):
    return {each.get_text() for each in figure.findobj(Text)}


def pixels(png):
    return struct.unpack(">II", png[16:24])


def test_a_figure_follows_the_callers_settings_and_keeps_them_afterwards():
    settings = {
        "font.size": 15,
        "figure.figsize": (5, 4),
        "axes.prop_cycle": matplotlib.cycler(color=["#123456"]),
    }
    with matplotlib.rc_context(settings):
        before = dict(matplotlib.rcParams)
        figure = d2dsim.figure(recording("listed"), "price")
        assert dict(matplotlib.rcParams) == before
    assert isinstance(figure, Figure)
    assert pixels(figure._repr_png_()) == (500, 400)
    assert figure.axes[0].lines[0].get_color() == "#123456"
    assert {each.get_fontsize() for each in figure.axes[1].get_xticklabels()} == {15}


def test_a_size_is_kept_and_a_column_is_three_and_a_half_inches(tmp_path):
    trace = recording("listed")
    assert tuple(d2dsim.figure(trace, "power", size=(3, 2.5)).get_size_inches()) == (3, 2.5)
    (file,) = d2dsim.plot(trace, tmp_path, style="column", figures=["price"]).files
    assert pixels(file.read_bytes())[0] == 3.5 * 600
    with pytest.raises(d2dsim.InputError, match="use screen or column"):
        d2dsim.plot(trace, tmp_path, style="ieee")


@pytest.mark.parametrize("name", style.STYLES)
def test_the_styles_load_by_name_with_the_palette(name):
    with matplotlib.style.context(f"d2dsim.styles.{name}"):
        assert tuple(map(style.color, range(7))) == style.PALETTE


@pytest.mark.parametrize(
    ("name", "size", "message"),
    [
        ("prise", None, "Did you mean price"),
        ("map", None, "has no map figure: the links have no positions"),
        ("price", 3.5, "a width and a height"),
        ("price", (900, 600), "to 100 inches"),
    ],
)
def test_bad_input_is_named(name, size, message):
    with pytest.raises(d2dsim.InputError, match=message):
        d2dsim.figure(recording("listed"), name, size=size)


def test_names_stay_text_under_tex():
    with matplotlib.rc_context({"text.usetex": True}):
        assert style.label(r"a_1 5% \b{c}") == r"a\_1 5\% \symbol{92}b\{c\}"


def test_the_sequence_chart_shows_both_sides_of_the_first_trade_and_no_flag(tmp_path):
    trace = recording()
    terms = next(each.values for each in of_type(trace, Note) if each.name == "trade")
    figure = d2dsim.figure(trace, "sequence")
    start, trade = figure.axes
    lanes = [each.get_text() for each in start.get_yticklabels()]
    # Only an order is drawn alone in its colour, twice: to the seller, and to the buyer.
    pairs = [k.get_segments() for k in trade.collections if hasattr(k, "get_segments")]
    orders = next(each for each in pairs if len(each) == 2)
    assert [lanes[int(head[1])] for _, head in orders] == [
        f"link {terms[side]}" for side in ("seller", "buyer")
    ]
    assert not any("--" in each for each in words(figure))
    assert "--node" in d2dsim.plot(trace, tmp_path, format="svg", figures="sequence").notes[-1]


def test_on_a_fixed_delay_the_latency_figure_accounts_for_the_whole_run():
    trace = recording("listed", {"channel.loss": 0.2})
    (axes,) = d2dsim.figure(trace, "latency").axes
    trips_ms, waits_ms = (sum(bar.get_width() for bar in each) for each in axes.containers)
    assert trips_ms == 2 * (trace.result.rounds + 1)
    assert trips_ms + waits_ms == pytest.approx(trace.result.duration_ms)
    assert of_type(trace, Timeout)


def test_the_power_figure_has_a_named_row_for_each_link():
    trace = recording(None, {"population.count": 9})
    rows = d2dsim.figure(trace, "power").axes[1]
    assert [k.get_text() for k in rows.get_yticklabels()] == [k.name for k in trace.result.links]
    last_mw = rows.collections[0].get_array()[:, -1].tolist()
    assert last_mw == pytest.approx([1e3 * link.power_w for link in trace.result.links])


def test_the_maps_names_do_not_collide_in_a_crowd():
    links = [
        {"name": f"camera {k}", "tx_x_m": 100 + 8 * k, "tx_y_m": 0, "rx_x_m": 100, "rx_y_m": 20}
        for k in range(8)
    ]
    (axes,) = d2dsim.figure(recording(None, {"link": links}), "map").axes
    boxes = [each.get_window_extent() for each in axes.texts if each.get_text()]
    assert len(boxes) == 8
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


def test_the_distributions_are_those_of_the_gain_matrix():
    scenario = d2dsim.load_scenario(None, {"population.count": 6, "protocol.name": "dual_pricing"})
    trace = d2dsim.record(scenario)
    truth = d2dsim.evaluate(scenario, [link.power_w for link in trace.result.links])
    for name, values in ("sinr", truth.sinr_db), ("rate", truth.rate):
        x, y = d2dsim.figure(trace, name).axes[0].lines[0].get_data()
        assert x[1:] == pytest.approx(sorted(values))
        assert y == pytest.approx([k / 6 for k in range(7)])


def test_a_links_broadcast_has_an_arrow_to_each_node_that_heard_it():
    trace = broadcasts()
    sends = {k.id: k for k in of_type(trace, Send) if k.node and len(k.to) > 1}
    copies = [k for k in of_type(trace, Deliver) if k.id in sends]
    (axes,) = d2dsim.figure(trace, "sequence", end_ms=trace.result.duration_ms).axes
    lane = {1: 0, 2: 1, 0: 2, 3: 3}
    lines = [k.get_segments() for k in axes.collections if hasattr(k, "get_segments")]
    drawn = {tuple(segment.ravel()) for each in lines for segment in each}
    assert {copy.node for copy in copies} == set(lane)
    for copy in copies:
        send = sends[copy.id]
        assert (send.t_ns / 1e6, lane[send.node], copy.t_ns / 1e6, lane[copy.node]) in drawn
