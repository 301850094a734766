import random
from pathlib import Path

import numpy as np
import pytest

import d2dsim
from d2dsim import InputError, InputWarning

START = "$node_(0) set X_ 10.0\n$node_(0) set Y_ 20.0\n$node_(0) set Z_ 0.0\n"


@pytest.fixture
def load(tmp_path):
    def load(text, duration_ms=20_000, **mobility):
        (tmp_path / "moves.tcl").write_text(text)
        mobility["file"] = tmp_path / "moves.tcl"
        tables = {"timeline": {"duration_ms": duration_ms}, "protocol": {"name": "dual_pricing"}}
        return d2dsim.load_scenario(tables | {"mobility": mobility}).mobility.tracks

    return load


def place(track, t_ms):
    times, x, y = np.transpose(track)
    assert len(track) == 1 or times[0] <= t_ms <= times[-1]
    return np.interp(t_ms, times, x + 1j * y)


@pytest.mark.parametrize("start_s", [-3, 0, 7, 500])
def test_a_node_waits_moves_and_stands_and_is_there_throughout(load, start_s):
    text = START + '$ns_ at 2.0 "$node_(0) setdest 40.0 60.0 5.0"\n'
    (track,) = load(text, start_s=start_s).values()
    for second in range(21):
        share = np.clip((start_s + second - 2) / 10, 0, 1)
        assert place(track, 1000 * second) == pytest.approx(10 + 20j + share * (30 + 40j))


def test_moves_in_any_order_match_small_steps_toward_each_destination(load):
    dice = random.Random(1)
    moves = {
        tick: (dice.randrange(60), dice.randrange(60), dice.choice([0, 3, 20, 90]))
        for tick in dice.sample(range(0, 2000, 25), 25)
    }
    lines = [f'$ns_ at {t / 100} "$node_(0) setdest {x} {y} {v}"' for t, (x, y, v) in moves.items()]
    other = ["# setdest, by hand", "$god_ set-dist 0 1 2", '$ns_ at 1.0 "$god_ set-dist 0 1 1"']
    (track,) = load("\n".join([*lines, *other, START])).values()
    here, x, y, speed = 10 + 20j, 0, 0, 0
    for tick in range(2000):
        assert place(track, 10 * tick) == pytest.approx(here, abs=1e-3)
        x, y, speed = moves.get(tick, (x, y, speed))
        if way := complex(x, y) - here:
            here += way * min(1, speed / 100 / abs(way))


def test_a_later_set_puts_a_node_there_at_once(load):
    sets = '$ns_ at 3 "$node_(0) set X_ 110"\n$ns_ at 3 "$node_(0) set Y_ 30"\n'
    with pytest.warns(InputWarning, match="jumps 100 m"):
        (track,) = load(START + '$ns_ at 0 "$node_(0) setdest 10 90 1"\n' + sets).values()
    assert [place(track, t) for t in (2000, 3000, 9000)] == pytest.approx(
        [10 + 22j, 110 + 30j, 110 + 30j]
    )


def test_sumos_export_and_a_node_that_never_moves(load):
    text = (Path(__file__).parent / "sumo/ns2.tcl").read_text()
    tracks = load(text + START.replace("(0)", "(9)"))
    assert place(tracks["0"], 3500) == pytest.approx(10.3 + 3.6 - 1.6j)
    assert tracks["9"] == ((0, 10, 20),)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (START + '$ns_ at 1 "$node_(0) setdest 40 60"', "line 4: .* is no move"),
        (START + '$ns_ at 1 "$node_(0) setdest 40 60 1', "line 4: .* is no move"),
        (START + '$ns_ at 1 "$node_(0) setd', "line 4: .* is no move"),
        (START + '$ns_ at 1 "$node_(0) setdest 40 60 -1"', "no time or speed below 0"),
        (START + '$ns_ at $t "$node_($i) setdest 40 60 1"', "with numbers"),
        (START + '$ns_ at 1 "$node_(1) setdest 40 60 1"', "node 1 has no place to start from"),
    ],
)
def test_what_is_refused(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)
