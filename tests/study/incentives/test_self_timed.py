"""Audits and equilibria of protocols whose links act on their own."""

import pytest

import d2dsim
from d2dsim.extend import Choose, LinkRole, Mechanism, SetPower
from protocols.negotiation import MECHANISMS
from tests.support import run

BRIEF = {"population": {"count": 2}, "timeline": {"duration_ms": 300, "sample_ms": 100}}


def test_a_continuous_protocol_is_audited_by_its_means_over_time():
    cell = BRIEF | {"protocol": {"name": "standing_bids"}}
    (link,) = d2dsim.audit(d2dsim.load_scenario(cell), links=[1], workers=1).links
    before, after = (run(cell, lie).links[0] for lie in ({}, {"strategy.1": link.best_strategy}))
    assert link.regret == pytest.approx(after.mean_utility - before.mean_utility)
    assert link.profitable
    assert "silence" in {trial.strategy["kind"] for trial in link.trials}


def test_a_continuous_protocol_has_no_negotiations_that_could_fail():
    scenario = d2dsim.load_scenario(BRIEF | {"protocol": {"name": "posted_price"}})
    few = {"starts": 1, "max_passes": 1, "replications": 2, "bounds": (0.9, 1)}
    found = d2dsim.equilibrium(scenario, workers=1, **few)
    assert (found.settled_share, found.replications) == (1, 2)


class Gambler(LinkRole):
    def run(self):
        if (yield Choose(2)):
            yield SetPower(self.worth.best_response(5.0))


def test_with_no_micro_bs_a_link_s_own_draws_make_the_audit_random(monkeypatch):
    monkeypatch.setitem(MECHANISMS, "alone", Mechanism(None, Gambler))
    cell = {"link": [{"gain_db": -90, "interference_dbm": -80}], "protocol": {"name": "alone"}}
    (link,) = d2dsim.audit(d2dsim.load_scenario(cell), replications=40, workers=1).links
    # Power is free, so the best lie takes it all, in the half of the runs that are lucky.
    lucky = max((run(cell, {"seed": seed}).links[0] for seed in range(8)), key=lambda k: k.value)
    full = d2dsim.evaluate(d2dsim.load_scenario(cell), [0.1]).value[0]
    assert link.replications == 40
    assert 0 < link.gain_ci[0] < (full - lucky.value) / 2 < link.gain_ci[1]
