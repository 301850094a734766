"""A gain that rests on more power than the budget says so, wherever it is shown."""

import pytest

import d2dsim
from d2dsim.extend import LinkRole, Mechanism, SetPower
from d2dsim.views.run_summary import facts
from protocols.negotiation import MECHANISMS


class Loud(LinkRole):
    def run(self, *, power_w=0.1):
        yield SetPower(power_w)


@pytest.fixture(autouse=True)
def _loud(monkeypatch):
    monkeypatch.setitem(MECHANISMS, "loud", Mechanism(None, Loud))


def scenario(power_w, **more):
    protocol = {"name": "loud", "options": {"power_w": power_w}}
    return d2dsim.load_scenario({"population": {"count": 3}, "protocol": protocol} | more)


@pytest.mark.parametrize(("power_w", "is_over"), [(0.05, False), (0.0501, True)])
def test_a_snapshot_says_whether_it_ends_over_its_budget(power_w, is_over):
    loud = scenario(power_w)
    result = d2dsim.simulate(loud)
    assert result.over_budget is is_over
    assert ("over the budget" in repr(result)) is is_over
    assert any("over the budget" in text for _, text in facts(result, loud)) is is_over
    notes = d2dsim.compare(loud, ["loud", "dual_pricing"], replications=2, workers=1).notes()
    expected = ["loud: 100% of runs end over the budget"] if is_over else []
    assert [text for label, text in notes if label == "Over budget"] == expected


def test_one_block_over_its_budget_is_enough():
    links = [{"gain_db": -80, "block": block} for block in (1, 1, 2)]
    cell = {"link": links, "population": {}, "cell": {"blocks": 2}}
    result = d2dsim.simulate(scenario(0.06, radio={"power_budget_w": 0.1}, **cell))
    assert sum(link.power_w for link in result.links) < 0.2
    assert result.over_budget


def test_a_timeline_gives_the_share_of_its_time():
    loud = scenario(0.1, timeline={"duration_ms": 200, "period_ms": 100})
    assert "over the budget 100.0% of the time" in repr(d2dsim.simulate(loud))
    notes = d2dsim.compare(loud, ["loud"], replications=2, workers=1).notes()
    assert ("Over budget", "loud: 100% of the time; its mean total power is 0.3 W") in notes
