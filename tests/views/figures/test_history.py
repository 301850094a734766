import pytest
from hypothesis import given
from hypothesis import strategies as st

import d2dsim
from d2dsim.views.figures.choice import Choice
from d2dsim.views.figures.figure_data import FigureData
from d2dsim.views.figures.history import MOST_BANDS, MOST_POINTS, Series, Stack


@given(st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=300))
def test_a_series_is_bounded_and_keeps_its_ends_and_extremes(values):
    series = Series(most=16)
    for x, y in enumerate(values):
        series.add(x, y)
    xs, ys = series.xy()
    assert ys == [values[x] for x in xs]
    assert xs == sorted(set(xs))
    assert (xs[0], xs[-1], min(ys), max(ys)) == (0, len(values) - 1, min(values), max(values))
    assert len(xs) <= 16 + 4
    assert series.thinned or ys == values


def test_an_oscillation_survives_thinning():
    series = Series()
    for x in range(10 * MOST_POINTS):
        series.add(x, x % 2)
    ys = series.xy()[1]
    assert series.thinned
    assert all(set(ys[at : at + 4]) == {0, 1} for at in range(len(ys) - 4))


def test_a_thinned_stack_shows_only_true_states_and_the_true_peak():
    stack = Stack(range(1, 101))
    for t_ns in range(1, 5002):
        stack.change(t_ns, 100, 7.0 if t_ns == 333 else -7.0 if t_ns == 334 else 0.0)
        stack.change(t_ns, 1, 1.0 if t_ns % 2 else -1.0)
    states = stack.states()
    assert stack.stride > 1
    assert len(states) <= MOST_POINTS
    assert all(len(bands) == MOST_BANDS and bands[0] == t_ns % 2 for t_ns, bands in states)
    assert (states[-1][0], stack.peak_w) == (5001, 8.0)


@pytest.mark.parametrize(
    ("scenario", "overrides"),
    [("faults", {}), (None, {"cell.blocks": 2, "channel.loss": 0.3})],
)
def test_the_curves_end_at_the_result(traced, scenario, overrides):
    result, path = traced(scenario, overrides)
    trace = d2dsim.read_trace(path)
    history = FigureData(trace, Choice(trace.header.cell, 0, None, None, None)).history
    assert history.traded
    for link in result.links:
        found = history.power_w[link.id], history.transfer[link.id], history.gain[link.id]
        assert found == pytest.approx((link.power_w, link.transfer, link.gain))
        assert history.target_w.get(link.id) == link.target_w
    for block in result.blocks:
        rounds, prices = history.curves["price", block.id].xy()
        assert rounds == list(range(1, block.pricing_rounds + 1))
        assert prices[-1] == block.price
        assert history.stacks[block.id].peak_w <= block.budget_w * (1 + 1e-9)
