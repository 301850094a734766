"""`[sensing]`: a link reports from what it measured, and is scored by what is true."""

import numpy as np
import pytest
from scipy import stats

import d2dsim
from d2dsim.trace.records import Negotiation, Sense, SensingError, Survey
from tests.support import POLLED, of_type, recorded, run, violations

NOISY = {"sensing.error_db": 2}
PRICING = {"protocol.name": "dual_pricing"}


def test_powers_are_those_of_the_measured_gains_and_scores_those_of_the_true_ones():
    gains_db = [-80, -85, -90, -95]
    links = [{"gain_db": each, "interference_dbm": -100} for each in gains_db]
    result, _, records = recorded({"link": links}, PRICING | NOISY)
    (errors,) = of_type(records, SensingError)
    believed = [
        link | {"gain_db": link["gain_db"] + error_db}
        for link, error_db in zip(links, errors.error_db, strict=True)
    ]
    power_w = [link.power_w for link in result.links]
    assert power_w == pytest.approx([k.power_w for k in run({"link": believed}, PRICING).links])
    truth = d2dsim.evaluate(d2dsim.load_scenario({"link": links}), power_w)
    assert result.welfare == pytest.approx(truth.welfare)
    assert result.optimum.welfare == run({"link": links}, PRICING).optimum.welfare
    assert result.optimum.gap > 0 and result.reason == "demand meets the budget"


def test_a_polled_link_has_one_normal_error_a_negotiation():
    timeline = {"duration_ms": 1000, "period_ms": 50, "sample_ms": 333}
    records = recorded({}, PRICING | NOISY | {"timeline": timeline})[2]
    errors = of_type(records, SensingError)
    assert [each.t_ns for each in errors] == [each.t_ns for each in of_type(records, Negotiation)]
    assert stats.kstest(np.ravel([k.error_db for k in errors]), "norm", (0, 2)).pvalue > 0.01


def measured_db(settings):
    """Each measurement of link 1's gain, in a cell that holds still, less the true gain."""
    _, header, records = recorded({}, NOISY | {"population.count": 2} | settings)
    gains = [each.gain for each in of_type(records, Sense) if each.node == 1]
    return 10 * np.log10(gains) - header.cell.links[0].gain_db, records


def test_a_polled_link_keeps_its_error_and_one_with_a_timer_has_a_new_one_each_time():
    held_db, records = measured_db({"protocol.name": "wmmse"})
    assert held_db == pytest.approx(of_type(records, SensingError)[0].error_db[0])
    timed = {"protocol": {"name": "posted_price", "options": {"measure_ms": 3}}}
    fresh_db, _ = measured_db(timed | {"timeline.duration_ms": 1000})
    assert len(fresh_db) > 300 and stats.kstest(fresh_db, "norm", (0, 2)).pvalue > 0.01


def test_a_survey_has_an_error_on_each_block():
    exact, noisy = (of_type(recorded("assignment", k)[2], Survey)[0] for k in ({}, NOISY))
    errors_db = 10 * np.log10(np.divide(noisy.sinr_per_w, exact.sinr_per_w))
    assert stats.kstest(errors_db.ravel(), "norm", (0, 2)).pvalue > 0.01
    assert noisy.gain_to_bs == exact.gain_to_bs


def test_errors_depend_on_neither_the_protocol_nor_the_channel():
    settings = ({}, {"protocol.name": "groves", "channel.loss": 0.2})
    one, other = (of_type(recorded({}, NOISY | each)[2], SensingError) for each in settings)
    assert one == other


@pytest.mark.parametrize(
    "mode",
    [{}, {"timeline": {"duration_ms": 400, "period_ms": 200}, "assignment.links_per_block": 4}],
    ids=["snapshot", "assigned timeline"],
)
@pytest.mark.parametrize("name", [name for name in POLLED if name != "sem"])
def test_every_protocol_replays_with_no_generator_and_flags_nobody(name, mode, monkeypatch):
    settings = {"protocol.name": name, "population.count": 3, "protocol.max_rounds": 30}
    recording = d2dsim.record(d2dsim.load_scenario({}, NOISY | settings | mode))
    monkeypatch.setattr(np.random, "Generator", None)
    assert d2dsim.replay(recording).ok
    assert not any(link.flag for link in recording.result.links)


def test_a_link_can_lose_by_a_trade_that_it_misjudged_and_the_invariant_says_so():
    runs = [recorded({}, {"sensing.error_db": 15, "seed": seed}) for seed in range(6)]
    assert any(link.gain < 0 for result, _, _ in runs for link in result.links)
    assert not any(violations(header, records) for _, header, records in runs)
    verdicts = d2dsim.replay(d2dsim.record(runs[0][1].scenario)).invariants
    assert any("by the gain that it measured" in each.statement for each in verdicts)
