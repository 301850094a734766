import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import d2dsim
from tests.protocols.cells import cells, lies
from tests.support import CASES, run

MIXED = CASES / "pricing-mixed.toml"
GRADIENT = {"protocol.name": "projected_gradient"}


@pytest.mark.parametrize("options", [{}, {"step": 0.01}])
def test_it_reaches_the_known_optimum_and_taxes(options):
    result = run(MIXED, GRADIENT | {"protocol.options": options})
    powers_w = [0.007988557, 0.01820752, 0.03503805, 0.08876587]
    taxes = [0.00377799, 0.00818608, 0.01205305, 0.02320434]
    assert [link.power_w for link in result.links] == pytest.approx(powers_w, abs=1e-5)
    assert [-link.transfer for link in result.links] == pytest.approx(taxes, abs=1e-5)


@settings(max_examples=25)
@given(cells(st.integers(1, 6)))
@pytest.mark.filterwarnings("ignore:radio.efficiency_scale has no effect")
def test_the_default_step_needs_no_tuning(cell):
    result = run(cell, GRADIENT | {"protocol.max_rounds": 20})
    assert (result.status, result.optimum.distance_w < 1e-7) == ("settled", True)


@settings(max_examples=25)
@given(st.integers(1, 5), lies(), st.sampled_from([None, [1], [2]]))
def test_a_lie_gains_at_most_the_welfare_that_is_still_missing(rounds, lie, when):
    early = GRADIENT | {"protocol.options.rounds": rounds}
    truthful = run(MIXED, early)
    lying = run(MIXED, early | {"strategy.4": lie | ({"rounds": when} if when else {})})
    assert lying.links[3].utility - truthful.links[3].utility <= truthful.optimum.gap + 1e-12


def test_a_link_that_sits_a_round_out_is_seated_again():
    absent = {"strategy.2": {"kind": "sit_out", "rounds": [2]}}
    assert run(MIXED, GRADIENT | absent).links == run(MIXED, GRADIENT).links


def test_too_small_a_step_does_not_pass_for_convergence():
    tiny = {"protocol.options.step": 1e-9, "protocol.max_rounds": 10}
    assert run(MIXED, GRADIENT | tiny).status == "not_converged"


@pytest.mark.parametrize("options", [{"step": 0}, {"step": "big"}, {"rounds": 1.5}])
def test_bad_options_are_refused(options):
    with pytest.raises(d2dsim.InputError, match=r"protocol.options.*must be"):
        run(MIXED, GRADIENT | {"protocol.options": options})


@pytest.mark.parametrize("protocol", ["clinching", "projected_gradient", "joint_groves"])
def test_a_lossy_timeline_of_each_new_protocol_is_replayed_and_exported(protocol, traced, tmp_path):
    world = {
        "population.count": 3,
        "timeline": {"duration_ms": 400, "period_ms": 200, "arrivals_per_s": 5, "mean_stay_s": 900},
        "radio.speed_kmh": 3,
        "channel.loss": 0.1,
    }
    result, trace = traced(None, world | {"protocol.name": protocol})
    assert result.timeline.settled_share == 1
    assert d2dsim.replay(trace).ok
    for format in ("csv", "perfetto", "pcapng"):
        d2dsim.export(trace, tmp_path / format, format=format)
