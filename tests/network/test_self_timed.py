"""Roles that transmit, receive, sleep and set their own power."""

import re

import numpy as np
import pytest
from scipy.optimize import minimize

import d2dsim
from d2dsim.extend import (
    Charge,
    Choose,
    Collect,
    LinkRole,
    Mechanism,
    Message,
    Outcome,
    Receive,
    SetPower,
    Sleep,
    Transmit,
)
from d2dsim.trace.records import Air, Drop, Power, Send
from protocols.negotiation import MECHANISMS
from tests.support import ROOT, of_type


class Ping(Message, frozen=True):
    number: int = 0


@pytest.fixture
def play(monkeypatch):
    """Record a run whose links all have this `run`."""

    def record(run, keys=None, center=None, source=None, **fields):
        role = type("Role", (LinkRole,), {"run": run})
        monkeypatch.setitem(MECHANISMS, "mine", Mechanism(center, role, (Ping,), **fields))
        base = {"protocol.name": "mine"} | ({} if source else {"population.count": 3})
        return d2dsim.record(d2dsim.load_scenario(source or {}, base | (keys or {})))

    return record


@pytest.fixture
def manual(monkeypatch):
    """The names that the manual's example with no microBS defines."""
    page = (ROOT / "docs/guide/self-timed.md").read_text("utf-8")
    code = re.search(r"```python\n(.*?)\nregister\(", page, re.DOTALL)[1]
    exec(code, names := {})
    monkeypatch.setitem(MECHANISMS, "mine", Mechanism(None, names["Peer"], (names["Toll"],)))


@pytest.mark.parametrize("channel", [{}, {"loss": 0.4, "jitter_ms": 9, "duplicate": 0.2}])
def test_pricing_with_no_microbs_reaches_scipys_optimum(manual, channel):
    rng = np.random.default_rng(4)
    gain, weight = 0.2 * rng.random((5, 5)) + np.diag(1 + rng.random(5)), np.array([1, 2, 3, 1, 9])
    data = {
        "gains": {"matrix": gain, "unit": "linear", "rows": "receivers"},
        "radio": {"noise_w": 0.002},
        "link": [{"weight": each} for each in weight.tolist()],
    }
    keys = {"protocol.name": "mine", "channel": channel}
    trace = d2dsim.record(d2dsim.load_scenario(data, keys))

    def loss(log_w):
        signal_w = gain.diagonal() * np.exp(log_w)
        return -weight @ np.log(signal_w / (0.002 + gain @ np.exp(log_w) - signal_w))

    best = minimize(loss, np.full(5, -4.0), bounds=[np.log([1e-4, 0.1])] * 5, tol=1e-14)
    power_w = [link.power_w for link in trace.result.links]
    assert power_w == pytest.approx(np.exp(best.x), rel=1e-4) and min(power_w) < 0.05
    replay = d2dsim.replay(trace)
    assert replay.ok and not next(v for v in replay.invariants if v.name == "budget").held


def test_foschini_and_miljanic_on_the_links_own_timers(play):
    def run(self):
        for _ in range(150):
            yield Sleep(1 + (yield Choose(20)))
            yield SetPower(4 / self.measure().sinr_per_w)

    gain = np.array([[1.0, 0.06, 0.02], [0.09, 0.9, 0.12], [0.03, 0.06, 0.8]])
    gains = {"matrix": gain, "unit": "linear", "rows": "receivers"}
    result = play(run, {"gains": gains, "radio.noise_w": 1e-3}).result
    own = np.diag(gain.diagonal())
    closed_form = np.linalg.solve(own / 4 - (gain - own), np.full(3, 1e-3))
    assert [link.power_w for link in result.links] == pytest.approx(closed_form, rel=1e-9)
    assert (result.status, result.messages.sent) == ("settled", 0)


def test_messages_wait_in_order_and_a_timeout_comes_after_the_arrivals_of_its_instant(play):
    heard = []

    def run(self):
        if self.id == 1:
            yield Transmit(Ping(1))
            yield Transmit(Ping(2), to=2)
            yield Sleep(9)
            yield Transmit(Ping(3), to=2)
        if self.id == 2:
            yield Sleep(5)
            while got := (yield Receive(5)):
                heard.append((self.now_ms, got.sender, got.message.number))

    result = play(run).result
    assert heard == [(5, 1, 1), (5, 1, 2), (10, 1, 3)] and result.duration_ms == 15


def test_computing_delays_each_transmission_and_each_message_that_the_microbs_takes(play):
    times = []

    def run(self):
        yield Transmit(Ping(), to=0)

    def center(market):
        while (yield Receive(20)):
            times.append(market.now_ms)
        return Outcome("settled", "")

    play(run, {"compute": {"link_ms": 4, "center_ms": 2}}, center)
    assert times == [7, 9, 11]


def test_a_frame_between_two_devices_is_sized_and_decoded_by_their_path(play):
    def run(self):
        for to in [2, 3] * 20 if self.id == 1 else ():
            yield Transmit(Ping(), to=to)
            yield Sleep(100)

    places = [(0, 50), (30, 50), (0, -450)]
    links = [{"tx_x_m": x, "tx_y_m": y, "rx_x_m": x + 10, "rx_y_m": y} for x, y in places]
    keys = {"channel.model": "radio", "radio": {"shadowing_db": 0, "path_loss_exponent": 5}}
    records = list(play(run, keys, source={"link": links}))
    to = {send.id: send.to[0] for send in of_type(records, Send)}
    # 176 bits in blocks of 144 symbols: at 0.58 bits for a mean SINR of 17 dB, and at the least.
    assert {(to[air.id], air.block_slots) for air in of_type(records, Air)} == {(2, 3), (3, 9)}
    assert [drop.node for drop in of_type(records, Drop)] == [3] * 20


@pytest.mark.parametrize(("continuous", "starts"), [(False, [0, 250, 500, 500]), (True, [0, 300])])
@pytest.mark.parametrize("with_center", [False, True])
def test_in_a_timeline_roles_start_in_each_period_or_once(play, continuous, starts, with_center):
    began = []

    def run(self):
        began.append(self.now_ms)
        yield SetPower(0.1)

    def center(market):
        yield Receive()

    data = {"link": [{}, {"join_ms": 300, "leave_ms": 600}], "timeline": {"duration_ms": 700}}
    keys = {"radio.power_budget_w": 0.15}
    trace = play(run, keys, center if with_center else None, data, continuous=continuous)
    assert began == starts
    # With a microBS, the link that joins is answered just after the sample at 300 ms.
    both = (30 - with_center if continuous else 10) / 70
    assert trace.result.timeline.over_budget_share == pytest.approx(both)
    assert trace.result.timeline.mean_power_w == pytest.approx(0.1 + 0.1 * both)
    assert d2dsim.replay(trace).ok


def test_a_link_with_no_lease_is_off_the_air_whatever_it_set(play):
    def run(self):
        yield SetPower(0.07)

    def center(market):
        yield Receive()

    keys = {"timeline": {"duration_ms": 900, "lease_ms": 300}}
    keys["fault"] = [{"link": 1, "start_ms": 150, "end_ms": 600}]
    records = list(play(run, keys, center, continuous=True))
    changes = [(p.t_ns / 1e6, p.power_w) for p in of_type(records, Power) if p.node == 1]
    assert changes == [(0, 0), (0, 0.07), (400, 0), (601, 0.07)]


def test_strategies_reach_a_role_that_runs(play):
    def run(self):
        yield SetPower(self.worth.profile.weight / 100)
        yield Transmit(Ping())

    lies = {"1": {"kind": "scale", "factor": 3}, "2": {"kind": "sit_out"}}
    trace = play(run, {"strategy": lies})
    assert [link.power_w for link in trace.result.links] == [0.03, 0.01, 0.01]
    assert [send.node for send in of_type(list(trace), Send)] == [1, 3]


def test_a_snapshot_in_which_everyone_waits_ends_and_says_so(play):
    def run(self):
        yield Sleep(self.id)
        yield Receive()

    def center(market):
        yield Receive()

    late_fault = {"fault": [{"link": 1, "start_ms": 2, "end_ms": 900}]}
    trace = play(run, late_fault, center)
    assert (trace.result.status, trace.result.duration_ms) == ("not_converged", 3)
    assert "the microBS, link 1, link 2, link 3 would wait for ever" in trace.result.reason
    assert d2dsim.replay(trace).ok


def forever(*actions):
    def run(self):
        yield Sleep(2)
        while True:
            yield from actions

    return run


@pytest.mark.parametrize(
    ("run", "keys", "problem"),
    [
        (forever(SetPower(0.1)), {}, "at 2 ms, link 1's Role goes on and on without letting time"),
        (forever(Sleep(0)), {}, "at 2 ms, link .'s Role goes on and on"),
        (forever(Sleep(1)), {"protocol.max_rounds": 9}, "has not returned after 450 steps"),
        (forever(Transmit(Ping()), Sleep(0.1)), {"channel.model": "radio"}, "floods the channel"),
        (forever(Transmit(Ping(), to=7)), {}, "transmits to 7, which is not a link on its block"),
        (forever(Transmit(Ping(), to=0)), {}, "transmits to the microBS, which takes no part"),
        (forever(Transmit(Ping(), to=1)), {}, "link 1's Role transmits to itself"),
        (forever(Transmit("hello")), {}, "which is not a message of its own"),
        (forever(SetPower(0.2)), {}, "at 2 ms, link 1's Role sets 0.2 W; a power is from 0 to 0.1"),
        (forever(SetPower(float("nan"))), {}, "sets nan W"),
        (forever(Sleep(-1)), {}, "cannot wait for -1"),
    ],
)
def test_a_role_that_goes_wrong_is_named_with_the_time(play, run, keys, problem):
    with pytest.raises(d2dsim.InputError, match=problem):
        play(run, keys)


def test_assigning_a_power_is_an_error_that_says_how_powers_are_set(play, monkeypatch):
    def run(self):
        self.power_w = 0.05
        yield Sleep(1)

    class Answerer(LinkRole):
        def answer(self, request):
            self.power_w = 0.05
            return request

    def center(market):
        yield Collect(Ping())

    with pytest.raises(TypeError, match="yields SetPower"):
        play(run)
    monkeypatch.setitem(MECHANISMS, "mine", Mechanism(center, Answerer, (Ping,)))
    with pytest.raises(TypeError, match=r"Answerer assigned to self\.power_w"):
        d2dsim.simulate(d2dsim.load_scenario({"protocol": {"name": "mine"}}))


def test_a_charge_for_a_link_that_left_while_the_microbs_computed_is_dropped(play):
    def run(self):
        yield Sleep(10)
        yield Transmit(Ping(), to=0)

    def center(market):
        while got := (yield Receive()):
            yield Charge(got.sender, -1)

    links = [{"gain_db": -80, "leave_ms": 12}, {"gain_db": -80}]
    source = {"link": links, "timeline": {"duration_ms": 100}, "compute": {"center_ms": 5}}
    trace = play(run, center=center, source=source, continuous=True)
    assert [record.link for record in trace if record.event == "charge"] == [2]
    assert d2dsim.replay(trace).ok
