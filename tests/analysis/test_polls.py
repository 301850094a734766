"""The critical path: worked timelines, and a slow, direct walk back through any run."""

import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import astuple, replace

import d2dsim
from d2dsim import extend, registries
from tests.analysis import edits

MS = 1_000_000


def one_round(links, **overrides):
    """Links beside the microBS with power to spare: one round of pricing, then their orders."""
    listed = [{"gain_db": -80, "bs_distance_m": 2}] * links
    fixed = {"link": listed, "protocol.name": "dual_pricing", "radio.power_budget_w": 0.11 * links}
    return fixed | {key.replace("__", "."): value for key, value in overrides.items()}


def path_ms(analysis):
    *parts_ns, idle_ns, computing_ns, access_ns = astuple(analysis.critical_path)
    assert idle_ns == computing_ns == access_ns == 0
    return tuple(t_ns / MS for t_ns in parts_ns)


def slowest(analysis):
    wait = analysis.slowest_rounds[0]
    return wait.start_ms, wait.duration_ms, wait.links, wait.cause


def test_a_worked_lte_timeline(traced):
    analysis = d2dsim.analyze(traced(None, one_round(8, channel__model="radio"))[1])
    # The price is on the air in slot 0 and decoded at 4 ms. Six demands wait 4 slots for a grant
    # and two wait 5, for there are 6 blocks; each takes 1 slot and 3 to decode: 13 ms. An order
    # takes 2 blocks, so the last two wait 2 slots, and their acknowledgements 4: 14 ms.
    assert analysis.duration_ms == 13 + 14
    assert path_ms(analysis) == (5 + 2 + 4, 4 * 1, 4 * 3, 0, 0)
    assert analysis.round_time.mean_ms == 13
    assert slowest(analysis) == (0, 13, (7, 8), "processing")
    assert analysis.by_type["order"].airtime_ms == 8
    assert analysis.radio.block_slots == 1 + 8 + 2 * 8 + 8
    assert analysis.radio.frame_bits == 8 * analysis.messages.bytes
    assert analysis.radio.lower_layer_bits == (8 * 5 + 24) * analysis.messages.sent
    # The last 1 ms of the round is links 7 and 8's. Of the orders' last 2 ms, the first is shared
    # by links 4 to 8, and the second by 7 and 8.
    held_ms = [0, 0, 0, *[1 / 5] * 3, *[1 / 2 + 1 / 5 + 1 / 2] * 2]
    assert [link.held_ms for link in analysis.links] == pytest.approx(held_ms)


def test_the_wait_for_uplink_access_is_apart_from_queueing(traced):
    _, path = traced(None, one_round(8, channel__model="radio"))
    lines = edits.load(path)
    uplink = [line for line in lines if line.get("event") == "air" and line["node"]]
    for air in uplink:
        air["access_ns"] = air["start_ns"] - air["ready_ns"]
    before = d2dsim.analyze(path)
    after = d2dsim.analyze(edits.store(path, lines))
    # As in the worked timeline: the last demand waits 5 slots, and the last acknowledgement 4.
    moved = {"access_ns": (5 + 4) * MS, "queueing_ns": 2 * MS}
    assert after.critical_path == replace(before.critical_path, **moved)
    assert (after.damage, after.latency) == (None, before.latency)

    for air in uplink:  # Quicker decoding leaves the wait as the round's largest part.
        air["air_ns"] = air["t_ns"] - air["start_ns"] - MS
    wait = d2dsim.analyze(edits.store(path, lines)).slowest_rounds[0]
    assert wait.cause == "access"
    assert wait.explanation.startswith("Uplink access took 5 ms")

    uplink[0]["access_ns"] += 1
    assert "cannot have been on the air" in d2dsim.analyze(edits.store(path, lines)).damage


def test_each_harq_repeat_adds_its_round_trip(traced, monkeypatch):
    fails = iter([0, 1, 1, 0, 1, 0, 0])  # The price, three demands, two orders, the ack.
    monkeypatch.setattr(
        "d2dsim.network.channels.radio.decoding.block_error_rate", lambda *_: next(fails)
    )
    analysis = d2dsim.analyze(traced(None, one_round(1, channel__model="radio"))[1])
    assert path_ms(analysis) == (2 * 4 + 3 * 4, 4 + 3, 4 * 3 + 3 * 3, 0, 0)
    assert (analysis.radio.transmissions, analysis.radio.harq_repeats) == (7, 3)
    assert analysis.radio.harq_bits == 2 * (8 * 23 + 24) + (8 * 31 + 24)
    assert analysis.messages.resent == 0
    assert slowest(analysis) == (0, 12 + 2 * 8, (1,), "harq")
    assert analysis.slowest_rounds[0].explanation == (
        "HARQ repeats took 16 ms: link 1's demand was sent 3 times."
    )


def test_an_outage_costs_whole_timeouts(traced):
    outage = [{"link": 2, "start_ms": 0, "end_ms": 5}]
    analysis = d2dsim.analyze(traced(None, one_round(3, fault=outage))[1])
    # The price is sent at 0, 3 and 6 ms; the others' replies were in at 2 ms, and link 2's at 8.
    assert path_ms(analysis) == (0, 4, 0, 6, 0)
    assert [(k.id, k.held_ms, k.missed_deadlines) for k in analysis.stragglers()] == [(2, 6, 2)]
    assert slowest(analysis) == (0, 8, (2,), "outage")


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ({"fault": [{"link": 2, "kind": "crash"}], "retry.max_attempts": 2}, (6, (2,), "crash")),
        ({"retry.timeout_ms": 0.7, "retry.max_attempts": 2}, (1.4, (1, 2), "deadline")),
    ],
)
def test_a_round_that_ends_in_silence_says_why(traced, overrides, expected):
    analysis = d2dsim.analyze(traced(None, one_round(2) | overrides)[1])
    assert slowest(analysis)[1:] == expected
    assert analysis.slowest_rounds[0].explanation.endswith("The microBS gave up on it.")


def test_links_that_never_answer_share_the_wait(traced):
    dead = [{"link": 1}, {"link": 3}]
    analysis = d2dsim.analyze(traced(None, one_round(3, fault=dead, retry__max_attempts=4))[1])
    assert path_ms(analysis) == (0, 2, 0, 4 * 3, 0)
    assert [(k.id, k.held_ms, k.given_up) for k in analysis.stragglers()] == [
        (1, 5, True),
        (3, 5, True),
    ]


def test_computing_is_its_own_part_of_the_path(traced):
    result, path = traced("listed", {"compute": {"link_ms": 2.5, "center_ms": 0.5}})
    analysis = d2dsim.analyze(path)
    transmission_ns, computing_ns = 2 * (result.rounds + 1) * MS, 3 * result.rounds * MS
    assert astuple(analysis.critical_path) == (0, transmission_ns, 0, 0, 0, 0, computing_ns, 0)
    assert slowest(analysis) == (0, 4.5, (1, 2, 3), "computing")


@pytest.mark.filterwarnings("ignore::d2dsim.InputWarning")
def test_a_request_that_waits_for_a_busy_link_is_computing_too(traced):
    # The link computes from 1 to 3.5 ms. If its first reply is lost, the one that counts answers
    # the request that came at 3 ms, or a later one that it need not think about.
    slow = one_round(1, compute__link_ms=2.5, retry__timeout_ms=2)
    assert d2dsim.analyze(traced(None, slow)[1]).critical_path.computing_ns == 2.5 * MS
    for seed in range(20):
        lossy = slow | {"seed": seed, "channel.loss": 0.3, "channel.duplicate": 0.3}
        analysis = d2dsim.analyze(traced(None, lossy)[1])
        path = analysis.critical_path
        assert (analysis.damage, path.unknown_ns, path.idle_ns) == (None, 0, 0)
        assert path.transmission_ns == 4 * MS
        assert path.computing_ns in (0, 0.5 * MS, 2.5 * MS)


def test_a_needless_timeout_is_not_on_the_path(traced):
    analysis = d2dsim.analyze(traced(None, one_round(2, retry__timeout_ms=0.7))[1])
    assert analysis.timeouts == 4
    assert path_ms(analysis) == (0, 4, 0, 0, 0)


def walked_back(lines, block):
    """The four parts, from the whole trace in memory and the replies that each poll counted."""
    by_event = {}
    for place, line in enumerate(lines[1:]):
        by_event.setdefault(line["event"], []).append(line | {"place": place})
    sends = {send["id"]: send for send in by_event.get("send", [])}
    copies = by_event.get("deliver", [])
    polls = [
        [k for k in by_event.get(e, []) if k.get("block", 1) == block] for e in ("open", "close")
    ]
    critical, timeouts, total = set(), 0, 0
    for opened, closed in zip(*polls, strict=True):
        total += closed["t_ns"] - opened["t_ns"]
        own = {
            k: s
            for k, s in sends.items()
            if (s.get("block", 1), s["seq"]) == (block, closed["seq"])
        }
        asked = {link for send in own.values() for link in send["to"] if link}
        firsts = {}
        for copy in copies:
            if copy["id"] in own and not copy["node"] and copy["place"] < closed["place"]:
                firsts.setdefault(own[copy["id"]]["node"], own[copy["id"]])
        if set(firsts) != asked:
            timeouts += closed["t_ns"] - opened["t_ns"]
            continue
        reply = list(firsts.values())[-1]
        assert reply["id"] in closed["counted"]
        timeouts += sends[reply["cause"]]["t_ns"] - opened["t_ns"]
        critical |= {reply["id"], reply["cause"]}
    if airs := [air for air in by_event.get("air", []) if air["id"] in critical]:
        queueing = sum(air["start_ns"] - air["ready_ns"] for air in airs)
        processing = sum(air["t_ns"] - air["start_ns"] - air["air_ns"] for air in airs)
        return queueing, sum(air["air_ns"] for air in airs), processing, timeouts, 0, 0, 0, 0
    return 0, total - timeouts, 0, timeouts, 0, 0, 0, 0


def rounds_of(lines):
    """Each round's start and length, with the links that had not replied just before its end."""
    sends = {k["id"]: k for k in lines if k.get("event") == "send"}
    arrivals = [k for k in lines if k.get("event") == "deliver" and not k["node"]]
    opened = {(k.get("block", 1), k["seq"]): k for k in lines if k.get("event") == "open"}
    for close in (k for k in lines if k.get("event") == "close"):
        key = close.get("block", 1), close["seq"]
        own = {k: send for k, send in sends.items() if (send.get("block", 1), send["seq"]) == key}
        asked = {link for send in own.values() for link in send["to"] if link}
        replies = [(own[k["id"]]["node"], k["t_ns"]) for k in arrivals if k["id"] in own]
        silent = asked - {link for link, t_ns in replies if t_ns <= close["t_ns"]}
        last = asked - {link for link, t_ns in replies if t_ns < close["t_ns"]}
        if opened[key]["kind"] in ("collect", "sample"):
            start_ns = opened[key]["t_ns"]
            yield start_ns / MS, (close["t_ns"] - start_ns) / MS, tuple(sorted(silent or last))


def assert_paths_are_right(result, path):
    analysis, lines = d2dsim.analyze(path), edits.load(path)
    assert analysis.damage is None
    found = [(k.start_ms, k.duration_ms, k.links) for k in analysis.slowest_rounds]
    assert found == sorted(rounds_of(lines), key=lambda each: -each[1])[:5]
    for block, its_result in zip(analysis.blocks, result.blocks, strict=True):
        assert astuple(block.critical_path) == walked_back(lines, block.id)
        assert sum(astuple(block.critical_path)) == round(its_result.duration_ms * MS)
    assert sum(astuple(analysis.critical_path)[:4]) == lines[-1]["t_ns"] == analysis.duration_ns
    return analysis


CHANNELS = [
    {"channel.loss": 0.3, "channel.jitter_ms": 4, "channel.duplicate": 0.3},
    {"channel.loss": 0.2, "channel.delay_ms": 0, "channel.duplicate": 0.3},
    {"channel.model": "gilbert_elliott", "channel.good_to_bad": 0.3},
    {"channel.model": "radio", "channel.interference_margin_db": 20},
    {"channel.model": "radio", "channel.preset": "nr", "channel.block_error_target": 0.4},
]
PROTOCOLS = [
    *({"protocol.name": name} for name in ("esem", "ladder", "groves", "centralized")),
    {
        "protocol.name": "dual_pricing",
        "protocol.asynchronous": True,
        "protocol.price_update": "fixed",
    },
]
FAULTS = st.fixed_dictionaries(
    {"link": st.integers(0, 4), "start_ms": st.integers(0, 60)},
    optional={"end_ms": st.integers(61, 90)},
) | st.fixed_dictionaries(
    {"kind": st.just("crash"), "link": st.integers(1, 4), "start_ms": st.integers(0, 200)}
)


@pytest.mark.filterwarnings("ignore::d2dsim.InputWarning")
@pytest.mark.parametrize(("channel", "protocol"), list(itertools.product(CHANNELS, PROTOCOLS)))
def test_the_path_is_exact_on_any_run(traced, channel, protocol):
    @settings(max_examples=6)
    @given(
        st.integers(0, 1000),
        st.integers(1, 2),
        st.lists(FAULTS, max_size=2),
        st.sampled_from([{}, {"retry.timeout_ms": 1.7}, {"retry.max_attempts": 2}]),
    )
    def check(seed, blocks, faults, retry):
        cell = {"seed": seed, "population.count": 6, "cell.blocks": blocks, "fault": faults}
        overrides = cell | {"protocol.max_rounds": 12} | channel | protocol | retry
        assert_paths_are_right(*traced(None, overrides))

    check()


class Greeting(extend.Message, frozen=True):
    words: str


class Echo(extend.LinkRole):
    def answer(self, request):
        return Greeting(request.words * 2)


def greet(market):
    yield extend.Note("price", {"price": "none"})
    for length in range(4):
        yield extend.Collect(Greeting("x" * length))
    return extend.Outcome("no_trade", "nothing but greetings")


class Winding(extend.Channel):
    """Each link is further away than the last, and every third send is lost."""

    def carry(self, frame):
        for receiver in frame.to:
            delay_ns = 333_333.3 * (receiver or frame.node)
            if frame.id % 3:
                self.deliver(frame, receiver, delay_ns)
            else:
                self.drop(frame, receiver, delay_ns, "pothole")

    def timeout_ns(self, requests, reply_bytes):
        return 5 * MS


def test_a_users_own_channel_and_messages(traced, monkeypatch):
    monkeypatch.setitem(registries.CHANNELS, "winding", Winding)
    monkeypatch.setitem(registries.MECHANISMS, "greet", extend.Mechanism(greet, Echo, (Greeting,)))
    own = {"channel.model": "winding", "protocol.name": "greet", "population.count": 3}
    result, path = traced(None, own)
    monkeypatch.undo()  # A colleague who has neither part can still analyse the trace.
    analysis = assert_paths_are_right(result, path)
    assert list(analysis.by_type) == ["greeting"]
    assert analysis.drops == {"pothole": result.messages.lost}
    assert analysis.critical_path.timeouts_ns > 0
    assert analysis.by_direction["uplink"].sent == sum(link.up_sent for link in analysis.links)
