import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import d2dsim
from tests.protocols.cells import PREFERENCES, cells, lies
from tests.support import CASES, run

pairs = cells(st.just(2))
SEM = {"protocol.name": "sem", "protocol.tolerance": 1e-12, "center.a": 1.0, "center.sigma": 0.01}


def test_both_links_gain_equally_and_the_center_does_not_lose():
    trades = []

    @settings(max_examples=250)
    @given(pairs, st.floats(0.01, 0.5), PREFERENCES)
    def check(cell, alpha, preference):
        result = run(cell, SEM | {"protocol.alpha": alpha, "center.valuation": preference})
        first, second = result.links
        assert first.gain == pytest.approx(second.gain, abs=1e-14)
        assert first.gain >= -1e-15
        assert first.power_w + second.power_w == pytest.approx(first.start_w + second.start_w)
        assert result.center.gain >= -1e-9
        trades.append(result.trades)

    check()
    assert sum(trades) > 30


@given(pairs, lies(), lies(), st.permutations([1, 2]))
def test_no_lie_gains_whatever_the_other_link_reports(cell, lie, other_s_lie, links):
    liar, other = links
    settings = SEM | {f"strategy.{other}": other_s_lie | {"stage": "exchange"}}
    lying = run(cell, settings | {f"strategy.{liar}": lie | {"stage": "exchange"}})
    assert lying.links[liar - 1].gain - run(cell, settings).links[liar - 1].gain <= 1e-12


def test_the_seller_may_be_listed_second():
    scenario = d2dsim.load_scenario(CASES / "sem-trade.toml").to_dict()
    straight, swapped = run(scenario), run(scenario | {"link": scenario["link"][::-1]})
    assert [k.transfer for k in swapped.links] == [k.transfer for k in straight.links][::-1]


def test_with_no_target_above_its_start_lemma_4_is_named():
    result = run(CASES / "sem-trade.toml", {"link.2.target_w": 0.01})
    assert (result.status, result.messages.sent) == ("no_trade", 0)
    assert "Lemma 4" in result.reason


def test_a_target_with_another_total_is_followed_as_far_as_possible():
    links = [{"start_w": 0.05, "target_w": 0.02}, {"start_w": 0.04, "target_w": 0.05}]
    result = run({"link": links}, SEM)
    assert [link.power_w for link in result.links] == pytest.approx([0.04, 0.05])
    assert result.center.unmet_w == pytest.approx(-0.02)


def test_from_a_start_that_is_not_optimal_the_center_can_lose():
    links = [{"start_w": 0.09, "target_w": 0.05}, {"start_w": 0.001, "target_w": 0.041}]
    result = run({"link": links}, SEM)
    start = run({"link": [link | {"target_w": link["start_w"]} for link in links]}, SEM)
    assert result.center.gain == pytest.approx(start.welfare - result.welfare)
    assert result.center.gain < 0
