import re

import pytest
from msgspec.structs import replace

import d2dsim
from d2dsim.trace.records import End
from d2dsim.views import run_summary, run_tables
from d2dsim.views.stored_result import stored_result
from d2dsim.views.wording import percent
from tests.support import ROOT, of_type, run
from tests.views.runs import recording, timeline


def summary(result, scenario):
    """The lines under each label."""
    texts, label = {}, None
    for heading, line in run_summary.facts(result, scenario):
        label = heading or label
        texts[label] = f"{texts.get(label, '')} {line}"
    return texts


def numbers(text):
    return [float(each) for each in re.findall(r"(?<![\w.])[-+]?\d[\d.]*(?:e[-+]\d+)?", text)]


def test_the_default_run_reads_as_normal_and_gives_the_true_scores():
    trace = recording()
    result, scenario = trace.result, trace.header.scenario
    first, why = run_summary.headline(result)
    assert first == "esem: settled in 104 ms, among 20 links."
    assert "ran out" in result.reason
    assert "ran out" not in why

    texts = summary(result, scenario)
    truth = d2dsim.evaluate(scenario, [link.power_w for link in result.links])
    alone = d2dsim.evaluate(scenario, [0.0] * 20)
    assert list(texts)[:3] == ["Welfare", "Time", "Messages"]
    equal = d2dsim.evaluate(scenario, [0.05] * 20).welfare
    scores = [truth.welfare, equal, truth.welfare - equal]
    assert numbers(texts["Welfare"])[:3] == pytest.approx(scores, 1e-3)
    assert numbers(texts["Paper's model"])[0] == pytest.approx(result.welfare, 1e-4)
    assert numbers(texts["D2D rate"])[0] == pytest.approx(sum(truth.rate), 1e-3)
    assert numbers(texts["Cellular user"]) == pytest.approx(
        [truth.cellular_rate, alone.cellular_rate], 5e-3
    )
    table = run_tables.link_table(result, scenario, result.links)
    assert all(column.unit for column in table.columns if not column.is_text)
    place = [column.heading for column in table.columns].index("rate")
    rates = [float(row[place]) for row in table.rows]
    assert rates == pytest.approx(truth.rate, abs=5e-4)


@pytest.mark.parametrize("protocol", ["esem", "ladder", "dual_pricing", "interference_pricing"])
def test_the_key_that_is_offered_does_help_the_cellular_user(protocol):
    trace = recording(None, {"protocol.name": protocol, "population.count": 8})
    key = summary(trace.result, trace.header.scenario)["Cellular user"].rpartition("see ")[2]
    helped = run(
        None,
        {"protocol.name": protocol, "population.count": 8, key: 0.1 if "budget" in key else 0.9},
    )
    assert helped.blocks[0].cellular_rate > trace.result.blocks[0].cellular_rate


def test_natural_logarithms_give_nats():
    trace = recording("listed", {"radio.log_base": "e"})
    assert "nat/s/Hz" in summary(trace.result, trace.header.scenario)["D2D rate"]


def test_a_timeline_is_set_beside_equal_power():
    result, scenario = timeline().result, timeline().header.scenario
    assert run_summary.headline(result)[0].startswith("dual_pricing: 8 negotiations in 2000 ms")
    ours, equal = result.timeline.welfare, result.timeline.equal_power_welfare
    *scores, percent = numbers(summary(result, scenario)["Welfare"])
    assert scores == pytest.approx([ours, equal, ours - equal], 1e-3)
    assert percent == pytest.approx(100 * (ours / equal - 1), abs=0.05)


def test_on_the_radio_channel_the_net_gain_stands_beside_the_gross():
    trace = recording("walking", {"timeline.duration_ms": 500, "population.count": 4})
    texts, means = summary(trace.result, trace.header.scenario), trace.result.timeline
    assert list(texts)[:2] == ["Welfare", "Net gain"]
    gain, _, control_khz, data_khz = numbers(texts["Net gain"])[:4]
    expected = means.net_welfare - means.equal_power_welfare, means.control_khz, 15
    assert (gain, control_khz, data_khz) == pytest.approx(expected, 1e-3)
    assert d2dsim.analyze(trace).net_welfare == means.net_welfare
    assert "Net gain" not in summary(timeline().result, timeline().header.scenario)


def test_a_trace_of_format_1_gives_sinr_and_claims_no_true_welfare():
    trace = d2dsim.read_trace(ROOT / "tests/replaying/released/v1-esem.jsonl.gz")
    assert trace.header.version == 1
    old = stored_result(trace.header, of_type(trace, End)[0])
    new = d2dsim.simulate(trace.header.scenario)
    assert [k.sinr_db for k in old.links] == pytest.approx([k.sinr_db for k in new.links])
    assert "nan" not in str(summary(old, trace.header.scenario))


def test_the_cellular_floor_is_claimed_only_on_mean_gains():
    trace = recording("assignment")
    texts = summary(trace.result, trace.header.scenario)
    assert "all the cellular users beside a link reach 5 dB on mean gains" in texts["Floor"]
    assert "on mean gains" in texts["Cellular SINR"]
    assert run_summary.headline(trace.result)[1].startswith("9 of 10 blocks settled.")


def test_a_large_count_is_written_out_and_most_is_not_rounded_to_all():
    result = timeline().result
    means = replace(result.timeline, mean_links=1000.0, settled_share=0.998)
    (line,) = run_summary.headline(replace(result, timeline=means))
    assert line.endswith("among 1,000 links on average; over 99% settled.")
    shares = 0, 1e-5, 0.25, 1
    assert [percent(share, 1) for share in shares] == ["0.0%", "under 0.1%", "25.0%", "100.0%"]


def test_tiny_powers_are_not_at_the_optimum_merely_for_being_tiny():
    trace = recording("listed", {"protocol.name": "equal_power", "radio.power_budget_w": 1e-7})
    assert trace.result.optimum.distance_w > 1e-8
    assert "are at it" not in summary(trace.result, trace.header.scenario)["Paper's model"]
