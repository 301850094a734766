"""Assignment as a stage of a run: its floors, its doubts, and its waiting list."""

import json

import pytest

import d2dsim
from d2dsim.trace.records import Admit, Power, Reconcile, Send
from protocols.negotiation import MECHANISMS
from tests.support import POLLED, of_type, recorded, run, violations

SHARED = {"population.count": 7, "cell.blocks": 3, "assignment.links_per_block": 2}
TIGHT = SHARED | {"radio.cellular_power_w": 0.02, "assignment.min_link_sinr_db": -20}


def two_for_one(*, first=None, second=None, **tables):
    """Two links that want one place. The first values it more."""
    links = [{"gain_db": -80} | (first or {}), {"gain_db": -100} | (second or {})]
    return {"link": links, "assignment": {}, "protocol": {"name": "groves"}} | tables


@pytest.mark.parametrize("protocol", [k for k in POLLED if MECHANISMS[k].min_links == 1])
def test_every_protocol_keeps_the_cellular_floor_and_is_scored_as_evaluate_scores_it(protocol):
    scenario = d2dsim.load_scenario("assignment", TIGHT | {"protocol.name": protocol})
    result = d2dsim.simulate(scenario)
    blocks, power_w = zip(*((link.block, link.power_w) for link in result.links), strict=True)
    scores = d2dsim.evaluate(scenario, power_w, blocks=blocks)
    assert [b.cellular_sinr_db for b in result.blocks] == pytest.approx(scores.cellular_sinr_db)
    assert result.coupled_welfare == pytest.approx(scores.welfare)
    assert all(scores.cellular_sinr_db[block - 1] >= 5 for block in blocks if block)
    unbound = d2dsim.evaluate(scenario, 0.05, blocks=blocks)
    assert any(unbound.cellular_sinr_db[block - 1] < 5 for block in blocks if block)
    baseline = run("assignment", TIGHT | {"protocol.name": "equal_power"})
    assert result.equal_power_welfare == pytest.approx(baseline.coupled_welfare)


def test_a_refused_link_sends_and_pays_nothing_more_and_the_stage_shows_apart():
    result, _, records = recorded("assignment")
    refused, sends = {k.id for k in result.links if k.refusal}, of_type(records, Send)
    assert refused and result.access_rate == 1 - len(refused) / 15
    assert not any(refused & {send.node, *send.to} for send in sends if send.block)
    assert all(result.links[link - 1].transfer == 0 for link in refused)
    assert result.assignment.bytes == sum(send.bytes for send in sends if not send.block)
    assert min(send.t_ns for send in sends if send.block) == result.assignment.duration_ms * 1e6


def test_links_that_interference_takes_below_their_floor_are_counted():
    gains = {"matrix": [[-80, -80], [-140, -80]], "unit": "db", "rows": "receivers"}
    rules = {"links_per_block": 2, "min_link_sinr_db": 10}
    scenario = {"link": [{}, {}], "gains": gains, "assignment": rules}
    result = run(scenario, {"protocol.name": "equal_power"})
    assert (result.access_rate, result.assignment.link_outage) == (1, 0.5)


@pytest.mark.parametrize("timeline", [{}, {"timeline.duration_ms": 300}])
@pytest.mark.parametrize("whose", ["cellular", "link"])
def test_a_floor_that_nobody_can_meet_gets_a_result_that_says_so(whose, timeline):
    result = run("assignment", SHARED | timeline | {f"assignment.min_{whose}_sinr_db": 100})
    assert (result.status, result.access_rate) == ("no_trade", 0)
    assert {link.refusal for link in result.links} == {f"{whose}_floor"}
    assert "0 of 7 links admitted" in result.reason


def test_a_run_in_which_nobody_is_admitted_has_its_figure_and_says_why_it_lacks_others():
    recording = d2dsim.record(
        d2dsim.load_scenario(two_for_one(assignment={"min_link_sinr_db": 99}))
    )
    fates = d2dsim.figure(recording, "assignment").axes[1]
    assert [bar.get_width() for bar in fates.patches] == [0, 2]
    with pytest.raises(d2dsim.InputError, match="no link has a block"):
        d2dsim.figure(recording, "gains")


def test_a_link_that_names_its_block_is_served_first():
    result = run(two_for_one(second={"block": 1}))
    assert [link.block for link in result.links] == [None, 1]


FLOOR = {"assignment": {"min_cellular_sinr_db": 0}}
MOVING = {"timeline": {}, "radio": {"speed_kmh": 3}}


@pytest.mark.parametrize(
    ("scenario", "reason"),
    [
        (two_for_one(first={"block": 1}, second={"block": 1}), "link.2.block.*is full"),
        (FLOOR | {"protocol": {"name": "posted_price"}, "timeline": {}}, "set their own power"),
        (FLOOR | MOVING | {"protocol": {"name": "standing_bids"}}, "it is continuous"),
        (two_for_one(protocol={"name": "sem"}), "needs 2 links on a block"),
        ({"assignment": {}, "link": [{"start_w": 0.01}]}, "starts with no block"),
        ({"assignment": {"method": "hungarian"}}, "one of matching, auction, random"),
        ({"assignment": {"method": "auction", "options": {"increment": 0}}}, "increment"),
    ],
)
def test_what_cannot_be_promised_is_refused_with_the_reason(scenario, reason):
    with pytest.raises(d2dsim.InputError, match=reason):
        d2dsim.load_scenario(scenario)


def test_one_block_on_a_gain_matrix():
    gains = {"matrix": [[1e-9, 1e-12], [1e-12, 4e-9]], "unit": "linear", "rows": "receivers"}
    gains |= {"to_bs": [1e-11, 1e-11], "cellular_to_bs": 2e-12}
    radio = {"noise_w": 1e-13}
    rules = {"min_cellular_sinr_db": 6}
    links = {"link": [{}, {}], "protocol": {"name": "groves"}}
    result = run(links | {"gains": gains, "radio": radio, "assignment": rules})
    most_w = (0.5 * 2e-12 / 10**0.6 - 1e-13) / 1e-11
    assert [link.power_w for link in result.links] == pytest.approx([0, most_w], rel=1e-5)
    assert result.drawn_paths == ()


@pytest.mark.parametrize(("start_ms", "taken"), [(2.5, False), (3.5, None)])
def test_a_grant_in_doubt_keeps_its_link_off_the_air_and_is_a_debt(start_ms, taken):
    cut_off = {"link": 0 if taken is None else 1, "start_ms": start_ms}
    result, header, records = recorded(two_for_one(fault=[cut_off]))
    (debt,) = result.unsettled
    assert (result.status, debt.link, debt.block, debt.applied) == (
        "unsettled",
        1,
        1,
        taken is None,
    )
    assert not any(link.power_w for link in result.links) and result.center.paid == 0
    assert not violations(header, records)


TIMELINE = {"timeline": {"duration_ms": 1000, "period_ms": 50, "lease_ms": 150}}


def admissions(records):
    return [(admit.node, admit.t_ns / 1e6) for admit in of_type(records, Admit)]


def test_a_refused_link_gets_the_place_when_it_is_free_and_the_tax_is_rent():
    result, header, records = recorded(two_for_one(first={"leave_ms": 420}, **TIMELINE))
    assert admissions(records) == [(1, 3), (2, 453)]
    first, second = result.links
    assert second.tax == 0 and result.access_rate == 1 and second.present_ms == 1000
    assert result.timeline.revenue == pytest.approx(first.tax * 41 / 100)
    assert not violations(header, records)


def test_a_newcomer_is_assigned_as_it_joins():
    scenario = two_for_one(second={"join_ms": 110}, cell={"blocks": 2}, **TIMELINE)
    assert admissions(recorded(scenario)[2]) == [(1, 3), (2, 114)]


def test_a_crashed_link_s_place_is_given_away_only_after_its_lease():
    scenario = two_for_one(fault=[{"kind": "crash", "link": 1, "start_ms": 120}], **TIMELINE)
    _, header, records = recorded(scenario)
    assert 150 + 150 < admissions(records)[1][1] < 500 and not violations(header, records)


def test_a_roll_call_settles_a_grant_that_was_taken_but_not_acknowledged():
    outage = {"link": 0, "start_ms": 3.5, "end_ms": 45}
    result, header, records = recorded(two_for_one(fault=[outage], **TIMELINE))
    assert [(each.link, each.applied, each.block) for each in of_type(records, Reconcile)] == [
        (1, True, 0)
    ]
    assert admissions(records) == [(1, 3)] and result.links[0].power_w > 0
    assert result.timeline.paid == -result.links[0].tax and not violations(header, records)


def test_as_things_move_even_a_failed_negotiation_restores_the_floor():
    fast = {"radio.speed_kmh": 120, "timeline.duration_ms": 1500, "timeline.period_ms": 50}
    stops = {"strategy.all": {"kind": "sit_out", "stage": "pricing", "rounds": [9]}}
    changes = TIGHT | fast | stops | {"protocol.name": "dual_pricing", "protocol.max_rounds": 6}
    result, header, records = recorded("assignment", changes | {"protocol.tolerance": 1e-3})
    assert 0 < result.timeline.settled_share < 1 and result.assignment.cellular_outage > 0
    assert not violations(header, records)


def test_the_invariants_notice_a_broken_floor_and_a_crowded_block():
    _, header, records = recorded("assignment", TIGHT)
    for power in of_type(records, Power):
        power.power_w = 0.05 if power.id else 0.0
    assert "floor" in violations(header, records)
    _, header, records = recorded("assignment")
    for admit in of_type(records, Admit):
        admit.block = 1
    assert {"room", "once"} <= violations(header, records).keys()


@pytest.mark.parametrize("timeline", [{}, {"timeline.duration_ms": 400}])
def test_a_trace_of_it_replays_and_its_readers_know_the_blocks(timeline, tmp_path):
    lossy = {"channel.model": "radio", "compute.link_ms": 1}
    recording = d2dsim.record(d2dsim.load_scenario("assignment", TIGHT | lossy | timeline))
    result, analysis = recording.result, d2dsim.analyze(recording)
    assert d2dsim.replay(recording).ok and analysis.damage is None
    assert [link.block for link in analysis.links] == [link.block for link in result.links]
    assert analysis.by_stage["assignment"].bytes == result.assignment.bytes
    assert analysis.assignment.rounds == result.assignment.rounds
    if not timeline:
        assert analysis.welfare.optimum == pytest.approx(result.optimum.welfare)
        assert analysis.critical_path.idle_ns == analysis.critical_path.unknown_ns == 0
    d2dsim.export(recording, tmp_path / "run.json", format="perfetto")
    events = json.loads((tmp_path / "run.json").read_text())["traceEvents"]
    assert "assignment" in {event["name"] for event in events if event.get("cat") == "stage"}


def in_time(protocol, more=None):
    keys = {"population.count": 4, "cell.blocks": 2, "assignment": {}, "protocol.name": protocol}
    return d2dsim.load_scenario({}, keys | {"timeline.duration_ms": 600} | (more or {}))


@pytest.mark.parametrize("channel", ["ideal", "radio"])
def test_the_first_posted_price_follows_the_grants_at_once(channel):
    more = {"assignment.links_per_block": 2, "channel.model": channel}
    trace = d2dsim.record(in_time("posted_price", more))
    on_air = [record for record in trace if type(record) is Power and record.power_w]
    first_ms = {record.node: record.t_ns / 1e6 for record in reversed(on_air)}
    assert len(first_ms) == 4
    assert max(first_ms.values()) < trace.result.assignment.duration_ms + 30
    assert d2dsim.replay(trace).ok


@pytest.mark.parametrize("protocol", ["centralized", "standing_bids", "posted_price"])
@pytest.mark.parametrize("places", [1, 2])
def test_the_microbs_takes_in_what_the_links_pay_and_a_lone_link_pays_once(protocol, places):
    result = d2dsim.simulate(in_time(protocol, {"assignment.links_per_block": places}))
    assert result.center.paid == pytest.approx(sum(link.transfer for link in result.links))
    if places == 1:
        assert result.center.paid < 0
        assert all(link.transfer == -link.tax for link in result.links if link.block)


def test_an_assignment_that_the_timeline_cuts_short_says_so():
    more = {"assignment": {"method": "auction"}, "timeline.duration_ms": 21}
    trace = d2dsim.record(in_time("centralized", more))
    result = trace.result
    assert (result.status, result.assignment.status) == ("not_converged", "not_converged")
    assert result.assignment.rounds == d2dsim.analyze(trace).assignment.rounds > 0
    assert {link.refusal for link in result.links} == {"undecided"}


def test_efficiency_under_true_interference_is_on_the_assigned_blocks():
    keys = {"population.count": 3, "assignment": {}, "protocol.name": "centralized"}
    for blocks in 1, 2:
        scenario = d2dsim.load_scenario({}, keys | {"cell.blocks": blocks})
        found = d2dsim.equilibrium(scenario, coupled=True, starts=1, workers=1)
        assert found.efficiency == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("start_ms", [100, 2.5], ids=["its lease lapses", "it misses its grant"])
def test_a_link_cannot_shed_its_tax_by_falling_silent(start_ms):
    cell = {"seed": 7001, "population.count": 6, "cell.blocks": 6, "channel.model": "ideal"}
    cell["timeline"] = {"duration_ms": 6000, "period_ms": 500, "sample_ms": 970}
    link = max(run("assignment", cell).links, key=lambda each: each.tax or 0)
    silence = {"kind": "silence", "options": {"start_ms": start_ms, "end_ms": 2110}}
    result, header, records = recorded("assignment", cell | {f"strategy.{link.id}": silence})
    again = result.links[link.id - 1]
    assert of_type(records, Admit)[-1].t_ns > 2110e6
    assert (again.block, again.tax) == (link.block, link.tax) and link.tax > 0.5
    assert not violations(header, records)
