"""A what-if changes what it is told to, and every other copy keeps its luck."""

import gzip
import json
from collections import Counter
from pathlib import Path

import pytest
from what_if_campaign import campaign

import d2dsim
from d2dsim import InputError, InputWarning
from d2dsim.extend import Channel, register

RELEASED = Path(__file__).with_name("released")
SMALL = {"population.count": 5, "protocol.name": "dual_pricing"}
LOSSY = SMALL | {"channel.loss": 0.2}
RADIO = {"model": "radio", "interference_margin_db": 25, "harq_attempts": 2}
CHANNELS = {
    "bernoulli": {"loss": 0.2, "jitter_ms": 0.5, "duplicate": 0.3},
    "bursts": {"model": "gilbert_elliott", "good_to_bad": 0.2},
    "granted": RADIO,
    "request": RADIO | {"access": "request"},
    "configured": RADIO | {"access": "configured"},
    "contention": RADIO | {"access": "contention", "access_slots": 2},
}


def record(overrides, name="default"):
    return d2dsim.record(d2dsim.load_scenario(name, overrides))


def copies(trace, event):
    return [(r.id, r.node) for r in trace if r.event == event and not r.duplicate]


def fates(trace):
    """Each copy's fate and latency, by its sender, receiver, type, poll and attempt."""
    sends = {r.id: r for r in trace if r.event == "send"}
    return {
        (send.node, r.node, send.type, send.seq, send.attempt): (r.event, r.t_ns - send.t_ns)
        for r in trace
        if r.event in ("deliver", "drop") and not r.duplicate and (send := sends[r.id])
    }


def changed(trace, other, part=slice(None)):
    before = fates(trace)
    after = fates(other)
    assert len(before.keys() & after.keys()) > len(before) / 2
    return [
        name for name in before.keys() & after.keys() if before[name][part] != after[name][part]
    ]


@pytest.mark.parametrize("channel", CHANNELS)
def test_with_no_change_the_records_are_the_same(channel):
    trace = record(SMALL | {"protocol.name": "esem", "channel": CHANNELS[channel]})
    other = d2dsim.what_if(trace)
    assert trace.result.messages.lost
    assert list(other) == list(trace)
    assert (other.result, other.header.scenario) == (trace.result, trace.header.scenario)


def test_drawn_scenarios_keep_every_promise(forgets_parts):
    problems, counts = campaign(range(6))
    assert problems == []
    assert counts["changed fates"] > 5


@pytest.mark.parametrize("channel", ["bernoulli", "bursts"])
def test_only_the_named_copy_changes_its_fate(channel):
    trace = record(SMALL | {"channel": CHANNELS[channel]})
    for copy in copies(trace, "drop")[:4]:
        assert len(changed(trace, d2dsim.what_if(trace, deliver=[copy]))) == 1


def test_a_radio_copy_keeps_its_fading_while_the_queues_are_worked_out_again():
    trace = record(SMALL | {"channel": RADIO})
    other = d2dsim.what_if(trace, {"channel.uplink_blocks": 1}, deliver=copies(trace, "drop")[:1])
    assert len(changed(trace, other, slice(1))) == 1
    assert len(changed(trace, other)) > 10


class Hesitant(Channel):
    """Decides only after the delay, with numbers for which it names no frame."""

    def carry(self, frame):
        self.later(1_000_000, self.decide, frame)

    def decide(self, frame):
        for receiver in frame.to:
            luck, jitter, *_ = self.uniforms(receiver or frame.node)
            if luck < 0.2:
                self.drop(frame, receiver, 1000 * jitter, "outage")
            else:
                self.deliver(frame, receiver, 1000 * jitter)

    def timeout_ns(self, requests, reply_bytes):
        return 3_000_000


def test_a_users_channel_keeps_its_luck_also_in_what_it_does_later(forgets_parts):
    register("channel", "hesitant", Hesitant)
    trace = record(SMALL | {"channel.model": "hesitant"})
    other = d2dsim.what_if(trace, deliver=copies(trace, "drop")[:1])
    assert len(changed(trace, other)) == 1
    assert d2dsim.replay(other).ok


@pytest.mark.parametrize("channel", [{"loss": 0.2}, CHANNELS["bursts"]])
def test_on_a_fixed_delay_sparing_a_loss_saves_whole_timeouts_or_nothing(channel):
    trace = record(SMALL | {"channel": channel, "retry.max_attempts": 50})
    spared = [d2dsim.what_if(trace, deliver=[copy]) for copy in copies(trace, "drop")[:20]]
    saved = {trace.result.duration_ms - other.result.duration_ms for other in spared}
    assert {0, 3} <= saved <= set(range(0, 150, 3))


def test_sparing_every_loss_gives_the_ideal_run():
    trace = record(LOSSY)
    while trace.result.messages.lost:
        polls = {r.id: r.attempt for r in trace if r.event == "send"}
        first = [copy for copy in copies(trace, "drop") if polls[copy[0]] == 1]
        trace = d2dsim.what_if(trace, deliver=first)
    assert list(trace) == list(record(SMALL))


def test_new_copies_get_fair_draws():
    other = d2dsim.what_if(record({"protocol.name": "esem"}), {"channel.loss": 0.2})
    counts = other.result.messages
    assert counts.lost / (counts.lost + counts.delivered) == pytest.approx(0.2, abs=0.04)


def test_a_lower_loss_rate_loses_no_copy_that_had_arrived():
    trace = record(LOSSY)
    moved = changed(trace, d2dsim.what_if(trace, {"channel.loss": 0.1}))
    assert {fates(trace)[name][0] for name in moved} == {"drop"}


def test_another_chain_steps_anew_and_another_seed_is_an_ordinary_run():
    trace = record(SMALL | {"channel": CHANNELS["bursts"]})
    assert d2dsim.what_if(trace, {"channel.good_to_bad": 0}).result.messages.lost == 0
    ordinary = record(SMALL | {"channel": CHANNELS["bursts"], "seed": 2})
    assert list(d2dsim.what_if(trace, {"seed": 2})) == list(ordinary)


def test_all_before_a_dropped_copy_stays_in_order_where_a_fault_stops_another():
    trace = record(SMALL | {"fault": [{"link": 4, "end_ms": 2}]})
    other = d2dsim.what_if(trace, drop=[(1, 2)])
    assert d2dsim.diff(trace, other).parting.events[0].endswith("reaches link 2")
    assert list(d2dsim.what_if(other, deliver=[(1, 2)])) == list(trace)


def test_a_dropped_copy_takes_its_duplicate_with_it():
    trace = record(SMALL | {"channel": CHANNELS["bernoulli"]})
    copy = next((r.id, r.node) for r in trace if r.event == "deliver" and r.duplicate)
    other = d2dsim.what_if(trace, drop=[copy])
    met = [(r.event, r.duplicate) for r in other if (getattr(r, "id", 0), r.node) == copy]
    assert met == [("drop", False), ("drop", True)]
    assert d2dsim.replay(other).ok


@pytest.mark.filterwarnings("ignore::d2dsim.InputWarning")
def test_a_later_negotiation_keeps_the_mechanisms_draws():
    def draws(trace):
        records = list(trace)
        starts = [place for place, r in enumerate(records) if r.event == "negotiation"]
        return [
            [r.values if r.event == "noise" else r for r in part if r.event in ("draw", "noise")]
            for part in (records[: starts[1]], records[starts[1] :])
        ]

    timeline = {"duration_ms": 1000, "period_ms": 500, "warm_start": False}
    trace = record({"population.count": 8, "timeline": timeline, "retry.max_attempts": 1})
    price = next(r for r in trace if r.event == "send" and r.type == "price")
    other = d2dsim.what_if(trace, drop=[(price.id, 3)])
    assert draws(other)[0] != draws(trace)[0]
    assert draws(other)[1][0] == draws(trace)[1][0]


def test_a_what_if_of_a_what_if_says_how_it_was_made_and_can_undo_it(tmp_path):
    trace = record(LOSSY)
    copy = copies(trace, "drop")[0]
    d2dsim.what_if(trace, {"retry.timeout_ms": 20}, deliver=[copy]).save(tmp_path / "one.jsonl")
    undone = d2dsim.what_if(tmp_path / "one.jsonl", {"retry.timeout_ms": None}, drop=[copy])
    assert list(undone) == list(trace)
    first, second = undone.header.what_if
    assert (first.deliver, first.set, second.drop) == ((copy,), ("retry.timeout_ms",), (copy,))
    assert second.before == {"retry": {"max_attempts": 10, "timeout_ms": 20}}
    assert trace.header.what_if == ()


SILENT = {"kind": "silence", "options": {"start_ms": 1, "end_ms": 5}}


@pytest.mark.filterwarnings("ignore::d2dsim.InputWarning")
@pytest.mark.parametrize(
    ("given", "overrides"),
    [
        ({"channel.model": "radio"}, {"channel.preset": "nr"}),
        ({"channel.model": "radio", "channel.grant_slots": 7}, {"channel.preset": "nr"}),
        ({"protocol.price_update": "fixed", "protocol.max_rounds": 5}, {"population.count": 3}),
        ({"radio.power_budget_w": 0.2}, {"population.count": 3, "radio.max_power_w": 0.2}),
        ({}, {"cell.blocks": 2}),
        ({}, {"radio.bs_propagation": "tr38901_umi"}),
        ({"protocol.step_update": "halve"}, {"protocol.step_w": 0.02}),
        ({"strategy.2": SILENT}, {"strategy.2.options.end_ms": 3}),
    ],
)
def test_an_override_does_what_it_would_in_the_scenarios_file(given, overrides):
    other = d2dsim.what_if(record(SMALL | given), overrides)
    ordinary = record(SMALL | given | overrides)
    assert (other.header.scenario, other.header.cell) == (
        ordinary.header.scenario,
        ordinary.header.cell,
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"deliver": [(9999, 1)]}, "there is no send 9999 in the trace; its sends are 1 to"),
        ({"drop": [(1, 0)]}, 'send 1 ."price". has no copy for node 0; it went to node 1, 2, 3'),
        ({"deliver": [(1, 1)]}, "was already delivered, at 1 ms"),
        ({"drop": [(1, 2)]}, "was already lost, at 1 ms"),
        ({"deliver": [(1, 2)]}, "a scripted outage of node 2 stops it.*--set fault.1.start_ms"),
        ({"deliver": (1, 2)}, "must be a list of pairs"),
        ({"drop": ["12"]}, "must be a list of pairs"),
        ({"overrides": {"channel.los": 0.1}}, "Did you mean"),
        ({"overrides": 3}, "overrides are a dict"),
    ],
)
def test_bad_input_is_named(arguments, message):
    trace = record(SMALL | {"fault": [{"link": 2, "end_ms": 2}]})
    with pytest.raises(InputError, match=message):
        d2dsim.what_if(trace, **arguments)


def test_a_loss_during_an_outage_cannot_be_spared():
    trace = record(SMALL | {"channel.loss": 1, "fault": [{"link": 2}]})
    with pytest.raises(InputError, match="a scripted outage"):
        d2dsim.what_if(trace, deliver=[(1, 2)])


def test_a_copy_that_an_earlier_change_does_away_with_gets_a_warning():
    trace = d2dsim.what_if(record(SMALL), drop=[(1, 2)])
    repeat = next(r for r in trace if r.event == "send" and r.attempt == 2)
    with pytest.warns(InputWarning, match=f"the copy {repeat.id}:2 does not occur"):
        d2dsim.what_if(trace, deliver=[(1, 2)], drop=[(repeat.id, 2)])


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text[: len(text) // 2 + 3000], "is incomplete: it is cut off after line"),
        (lambda text: text.replace('{"event":"timeout"', '{"event":"new"', 1), "is damaged"),
        (lambda text: text.replace('"excess_w":', '"excess_w":1', 1), "does not replay either"),
        (lambda text: text.replace('"loss":0.2', '"loss":0.5', 1), "It was edited"),
    ],
)
def test_a_flawed_trace_is_refused(tmp_path, spoil, message):
    path = tmp_path / "run.jsonl"
    record(LOSSY).save(path)
    path.write_text(spoil(path.read_text()))
    with pytest.raises(InputError, match=message):
        d2dsim.what_if(path)


def test_a_trace_of_agents_is_refused(tmp_path):
    path = tmp_path / "run.jsonl"
    record(SMALL).save(path)
    header, rest = path.read_text().split("\n", 1)
    header = json.loads(header) | {"agents": {"action": "report", "links": [1]}}
    path.write_text(f"{json.dumps(header)}\n{rest}")
    with pytest.raises(InputError, match="learning agents steered"):
        d2dsim.what_if(path)


@pytest.mark.filterwarnings("ignore::d2dsim.InputWarning")
@pytest.mark.parametrize("path", sorted(RELEASED.iterdir()), ids=lambda path: path.name)
def test_a_released_trace_is_reproduced_or_its_correction_is_named(path):
    corrected = {"v2-timeline": "the age of powers", "v3-warm-up": "the warm-up"}
    if correction := corrected.get(path.name.split(".")[0]):
        with pytest.raises(InputError, match=f"does not reproduce.*corrections.*{correction}"):
            d2dsim.what_if(path)
        return
    other = d2dsim.what_if(path)
    stored = Counter(
        json.loads(line).get("event")
        for line in gzip.decompress(path.read_bytes()).splitlines()[1:]
    )
    assert Counter(r.event for r in other) == stored
    assert d2dsim.diff(path, other).same
