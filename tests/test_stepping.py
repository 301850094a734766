"""A run that a script steps and watches is the run that `simulate` makes."""

import gc
import math
import os
import random

import numpy as np
import pytest
import simpy
from safety.draws import draw_scenario
from safety.own_protocols import OWN_PROTOCOLS

import d2dsim
from d2dsim import InputError, InputWarning
from d2dsim.extend import Channel, LinkRole, Mechanism, Message, Receive, Sleep, register
from d2dsim.trace.records import Power

LISTED = d2dsim.load_scenario("listed")
WALKING = d2dsim.load_scenario("walking", {"timeline.duration_ms": 300})
MS = 1_000_000

pytestmark = pytest.mark.usefixtures("forgets_parts")


def every(run, period_ns, seen):
    while True:
        seen.append((run.env.now, run.power_w))
        yield run.env.timeout(period_ns)


def wreck(record):
    """Change all that can be changed in a record."""
    for field in record.__struct_fields__:
        if isinstance(value := getattr(record, field), dict | list):
            value.clear()
        setattr(record, field, None)


def powers_at(recording, t_ns):
    powers = dict.fromkeys(range(1, len(recording.result.links) + 1), 0.0)
    changes = (each for each in recording if type(each) is Power and each.t_ns <= t_ns)
    return powers | {each.node: each.power_w for each in changes}


def check_a_watched_run(number, folder):
    """Step a drawn scenario to its own instants and between them, with monitors and listeners."""
    dice = random.Random(number)
    scenario = d2dsim.load_scenario(draw_scenario(number))
    recording = d2dsim.record(scenario)
    recording.save(folder / "whole.jsonl")
    records = list(recording)
    instants = sorted({record.t_ns for record in records})

    run = d2dsim.start(scenario, folder / "stepped.jsonl")
    untraced = d2dsim.start(scenario)
    heard, heard_untraced, seen = [], [], []
    run.on_record(wreck)
    run.on_record(heard.append)
    untraced.on_record(heard_untraced.append)
    run.env.process(every(run, instants[-1] / 3.7 + 0.3, seen))
    for t_ns in instants:
        run.env.timeout(t_ns)
    for t_ns in sorted([*dice.choices(instants, k=3), dice.randint(0, instants[-1])]):
        run.advance(t_ns / MS)
        assert run.env.now == t_ns and run.ended == (t_ns == instants[-1])
        assert run.ended or heard == [each for each in records if each.t_ns <= t_ns]
        seen.append((t_ns, run.power_w))

    assert run.finish() == untraced.finish() == recording.result == d2dsim.simulate(scenario)
    assert (folder / "stepped.jsonl").read_bytes() == (folder / "whole.jsonl").read_bytes()
    assert heard == heard_untraced == records
    assert all(powers == powers_at(recording, t_ns) for t_ns, powers in seen)


@pytest.mark.filterwarnings("ignore::d2dsim.InputWarning")
def test_a_stepped_and_watched_run_writes_the_same_bytes_in_every_mode(tmp_path):
    for name, mechanism in OWN_PROTOCOLS.items():
        register("protocol", name, mechanism)
    first_of_its_mode = {}
    for number in range(300):
        data = draw_scenario(number)
        mode = ("timeline" in data, "assignment" in data)
        first_of_its_mode.setdefault((mode, data["channel"]["model"]), number)
        first_of_its_mode.setdefault(data["protocol"]["name"], number)
    for number in set(first_of_its_mode.values()):
        check_a_watched_run(number, tmp_path)


def test_a_compressed_trace_has_the_same_bytes(tmp_path):
    scenario = d2dsim.load_scenario("default")
    d2dsim.simulate(scenario, tmp_path / "whole.jsonl.gz")
    d2dsim.start(scenario, tmp_path / "new" / "stepped.jsonl.gz").finish()
    stepped = (tmp_path / "new" / "stepped.jsonl.gz").read_bytes()
    assert stepped == (tmp_path / "whole.jsonl.gz").read_bytes()


@pytest.mark.parametrize("scenario", [LISTED, WALKING], ids=["snapshot", "timeline"])
@pytest.mark.parametrize("beyond_ms", [0, 1e-6, 1e300, math.inf])
def test_a_run_stops_at_its_end_and_so_does_an_endless_monitor(scenario, beyond_ms):
    result = d2dsim.simulate(scenario)
    run = d2dsim.start(scenario)
    seen = []
    run.env.process(every(run, MS, seen))
    run.advance(result.duration_ms - 1e-6)
    assert not run.ended
    run.advance(result.duration_ms + beyond_ms)
    assert run.ended and run.now_ms == result.duration_ms
    run.advance(10**400)
    assert run.finish() == result == run.finish()
    assert [t_ns for t_ns, _ in seen] == list(range(0, run.env.now + 1, MS))


class Hello(Message, frozen=True):
    pass


class Waiter(LinkRole):
    def run(self):
        yield Sleep(3)
        yield Receive()


def test_an_endless_monitor_does_not_keep_a_stuck_snapshot_alive():
    register("protocol", "waiting", Mechanism(None, Waiter, (Hello,)))
    scenario = d2dsim.load_scenario("listed", {"protocol.name": "waiting"})
    run = d2dsim.start(scenario)
    run.env.process(every(run, MS, []))
    result = run.finish()
    assert result == d2dsim.simulate(scenario)
    assert (result.status, run.now_ms) == ("not_converged", 3)


@pytest.mark.parametrize(
    ("delay", "whole"), [(0.1 * 3 * MS, 300_000), (0.2, 1), (2.6, 3), (np.float32(7), 7)]
)
def test_the_clock_stays_whole(delay, whole):
    run = d2dsim.start(LISTED)
    run.env.timeout(math.inf)
    run.env.run(run.env.timeout(delay))
    assert type(run.env.now) is int and run.env.now == whole


def test_simpy_s_own_ways_to_run_drive_the_network():
    recording = d2dsim.record(LISTED)
    run = d2dsim.start(LISTED)
    env = run.env
    first_order = env.event()

    def on_order(record):
        if record.event == "transfer" and not first_order.triggered:
            first_order.succeed(record)

    run.on_record(on_order)
    env.run(until=2.5e6)
    assert isinstance(env, simpy.Environment) and run.now_ms == 2.5
    assert env.run(first_order) == next(each for each in recording if each.event == "transfer")
    assert env.now == first_order.value.t_ns
    while env.peek() < math.inf:
        env.step()
    assert run.ended
    with pytest.raises(simpy.core.EmptySchedule):
        env.step()
    with pytest.raises(InputError, match="ended before the event"):
        env.run(env.timeout(1))
    assert run.finish() == recording.result


def test_a_late_listener_hears_what_follows():
    run = d2dsim.start(LISTED)
    heard = []
    run.advance(4)
    run.on_record(heard.append)
    run.finish()
    assert heard == [each for each in d2dsim.record(LISTED) if each.t_ns > 4 * MS]


@pytest.mark.parametrize("event", ["deliver", "end"])
def test_an_error_in_the_script_reaches_it_and_spoils_nothing(tmp_path, event):
    def listener(record):
        if record.event == event:
            raise OSError("my log is full")

    def process():
        yield run.env.timeout(0)
        raise KeyError("mine")

    run = d2dsim.start(LISTED, tmp_path / "run.jsonl")
    heard = []
    run.on_record(listener)
    run.on_record(heard.append)
    run.env.process(process())
    with pytest.raises(KeyError, match="mine"):
        run.finish()
    with pytest.raises(OSError, match="my log is full"):
        run.finish()
    assert os.listdir(tmp_path) == []
    recording = d2dsim.record(LISTED)
    assert run.finish() == recording.result
    assert heard == list(recording) == list(d2dsim.read_trace(tmp_path / "run.jsonl"))


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
def test_a_run_cannot_go_on_after_an_error_in_the_network(tmp_path, error):
    class Broken(Channel):
        def carry(self, frame):
            raise error

        def timeout_ns(self, requests, reply_bytes):
            return MS

    register("channel", "broken", Broken)
    run = d2dsim.start(d2dsim.load_scenario("listed", {"channel.model": "broken"}), tmp_path / "t")
    with pytest.raises(error):
        run.advance(5)
    with pytest.raises(InputError, match=f"cannot go on, since {error.__name__} stopped it at 0 "):
        run.finish()
    assert os.listdir(tmp_path) == []


@pytest.mark.filterwarnings("error")
def test_a_dropped_run_leaves_the_old_trace_and_nothing_else(tmp_path):
    (tmp_path / "run.jsonl").write_text("old")
    run = d2dsim.start(WALKING, tmp_path / "run.jsonl")
    run.env.process(every(run, MS, []))
    run.advance(math.inf)
    assert os.listdir(tmp_path) == ["run.jsonl"]
    del run
    gc.collect()
    assert os.listdir(tmp_path) == ["run.jsonl"] and (tmp_path / "run.jsonl").read_text() == "old"


def test_the_trace_goes_where_its_path_led_at_the_start(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run = d2dsim.start(LISTED, "out/run.jsonl")
    monkeypatch.chdir("out")
    os.mkdir("run.jsonl")
    with pytest.raises(InputError, match="names a folder"):
        run.finish()
    os.rmdir("run.jsonl")
    run.finish()
    assert d2dsim.replay(tmp_path / "out" / "run.jsonl").ok


def test_a_path_that_cannot_be_written_is_refused_at_the_start(tmp_path):
    (tmp_path / "kept").touch(0o444)
    causes = {tmp_path: "a folder", tmp_path / "kept": "read-only", 3: "given by its path"}
    for path, cause in (causes | {tmp_path / "kept" / "x": "cannot be written"}).items():
        with pytest.raises(InputError, match=cause):
            d2dsim.start(LISTED, path)


@pytest.mark.parametrize(
    ("misuse", "cause"),
    [
        (lambda run: run.advance(2), "advance cannot go backwards, from 3 ms to 2 ms"),
        (lambda run: run.advance(-math.inf), "cannot go backwards"),
        (lambda run: run.advance(math.nan), "takes a time in ms, such as 50, not nan"),
        (lambda run: run.advance("5ms"), "takes a time in ms"),
        (lambda run: run.advance(True), "takes a time in ms"),
        (lambda run: run.env.run(5), "cannot run until 5 ns: it is at 3000000 ns"),
        (lambda run: run.env.timeout(math.nan), "cannot wait for nan ns"),
        (lambda run: run.on_record([]), "on_record takes a function"),
        (lambda run: (run.finish(), run.advance(1e9)), "advance cannot follow finish"),
        (lambda run: (run.finish(), run.on_record(print)), "the run is finished"),
        (lambda run: (run.on_record(lambda _: run.finish()), run.finish()), "that it watches"),
        (lambda run: (run.on_record(lambda _: run.env.step()), run.finish()), "that it watches"),
        (lambda run: d2dsim.start("listed"), "start"),
    ],
)
def test_misuse_is_named_and_loses_nothing(misuse, cause):
    run = d2dsim.start(LISTED)
    run.advance(np.int64(3))
    with pytest.raises(InputError, match=cause):
        misuse(run)
    assert run.finish() == d2dsim.simulate(LISTED)


def test_a_process_that_lets_no_time_pass_is_stopped(monkeypatch):
    monkeypatch.setattr("d2dsim.stepping.script_clock._MOST_EVENTS_AT_ONCE", 100)
    run = d2dsim.start(LISTED)
    run.env.process(every(run, 0, []))
    with pytest.raises(InputError, match="without letting time pass"):
        run.finish()


def test_finish_warns_of_a_fault_after_the_end():
    run = d2dsim.start(d2dsim.load_scenario("listed", {"fault": [{"link": 1, "start_ms": 1e6}]}))
    with pytest.warns(InputWarning) as caught:
        run.finish()
    assert caught[0].filename == __file__
