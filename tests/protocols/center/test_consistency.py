import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from protocols.center.consistency import ConsistencyMonitor
from tests.protocols.cells import cells
from tests.support import CASES, run


@settings(max_examples=200)
@given(
    cells(st.integers(2, 10)),
    st.sampled_from(["dual_pricing", "esem", "ladder", "groves"]),
    st.sampled_from([0.01, 0.001]),
    st.sampled_from(["exponential", "linear"]),
    st.sampled_from([1e-6, 1e-13]),
)
def test_a_truthful_link_is_never_flagged(cell, protocol, step_w, valuation, tolerance):
    rules = {"name": protocol, "step_w": step_w, "step_update": "halve", "tolerance": tolerance}
    result = run(cell, {"protocol": rules | {"max_rounds": 60}, "population.valuation": valuation})
    assert [link.flag for link in result.links if link.flag] == []


def test_a_link_that_changes_its_story_in_pricing_is_flagged():
    lie = {"kind": "scale", "factor": 0.1, "rounds": [3]}
    links = run(CASES / "pricing-mixed.toml", {"link.3.strategy": lie}).links
    assert [link.flag for link in links] == [None, None, "demanded more at a higher price", None]


def test_a_steady_lie_is_a_valuation_too_and_cannot_be_flagged():
    assert not any(k.flag for k in run(None, {"strategy.9": {"kind": "scale", "factor": 2}}).links)


def test_quotes_that_contradict_the_pricing_stage_are_flagged():
    lie = {"kind": "scale", "factor": 20, "stage": "exchange"}
    result = run(None, {"strategy": {str(link): lie for link in range(6, 21)}})
    asked = [
        k for k in result.links[5:] if k.start_w + 0.01 < min(k.target_w, 0.1) and k.start_w > 0.01
    ]
    assert asked
    assert all("valued a watt more" in link.flag for link in asked)


@pytest.mark.parametrize(
    ("changes", "flagged"),
    [
        ([3, 2, 1], False),
        ([2, 2, 2], False),
        ([1, -3, -1], False),  # Past the peak it need not be concave.
        ([1, 2, 1], True),
        ([1, -1, 0.5], True),
    ],
)
def test_what_a_valuation_with_one_peak_can_give(changes, flagged):
    monitor = ConsistencyMonitor([1], 0.1)
    for step, change in enumerate(changes):
        monitor.quote(1, step / 100, (step + 1) / 100, change)
    assert bool(monitor.flags()) == flagged
