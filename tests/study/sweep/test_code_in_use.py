import importlib
import math
import sys
from dataclasses import dataclass
from functools import partial

import pytest
from msgspec.structs import replace

from d2dsim import InputError
from d2dsim.study import job_pickling
from d2dsim.study.code_identity import source
from protocols.link.valuation import Exponential, Linear
from tests.study.sweeps import lend, rows, sweep, tables

LIAR = {"strategy.1.kind": ["mine"]}
MODULE = """
import dataclasses, functools
from msgspec.structs import replace
import own_constants

FACTOR = 0.9

@dataclasses.dataclass
class Setting:
    factor: float = 1.0

@functools.cache
def setting():
    return Setting()

def shade(truth, turn):
    return replace(truth, weight=truth.weight * FACTOR * own_constants.K * setting().factor)

def late(truth, turn):
    from own_constants import K
    return replace(truth, weight=truth.weight * K)
"""


def shade(truth, turn, *, factor):
    return replace(truth, weight=truth.weight * factor)


@pytest.fixture
def module(tmp_path, monkeypatch):
    """A user's module and one that it imports, which workers can import too."""
    (tmp_path / "own_part.py").write_text(MODULE)
    (tmp_path / "own_constants.py").write_text("K = 1.0")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield importlib.import_module("own_part")
    del sys.modules["own_part"], sys.modules["own_constants"]


def utilities(result):
    return [row["strategic_utility"] for row in rows(result.runs_csv)]


def as_built_in(factor, folder):
    return utilities(sweep(folder, {"strategy.1": [{"kind": "scale", "factor": factor}]}))


@dataclass
class Shade:
    factor: float

    def __call__(self, truth, turn):
        return shade(truth, turn, factor=self.factor)


@pytest.mark.parametrize("make", [Shade, partial(partial, shade)], ids=["object", "partial"])
def test_a_part_with_another_value_is_refused(tmp_path, monkeypatch, make):
    for expected in (0, 2):
        lend(monkeypatch, "strategy", "mine", make(factor=0.9))
        assert sweep(tmp_path, LIAR).reused == expected
    lend(monkeypatch, "strategy", "mine", make(factor=0.01))
    with pytest.raises(InputError, match='an earlier form of the strategy "mine"'):
        sweep(tmp_path, LIAR)


def test_workers_run_what_the_caller_holds_and_not_the_file(tmp_path, monkeypatch, module):
    lend(monkeypatch, "strategy", "mine", module.shade)
    module.FACTOR, module.own_constants.K = 0.5, 0.25
    (tmp_path / "own_part.py").write_text(MODULE.replace("* FACTOR", "/ FACTOR"))
    assert utilities(sweep(tmp_path / "two", LIAR, workers=2)) == as_built_in(0.125, tmp_path / "b")
    sweep(tmp_path / "one", LIAR)
    assert tables(tmp_path / "one") == tables(tmp_path / "two")

    lend(monkeypatch, "strategy", "mine", importlib.reload(module).shade)
    with pytest.raises(InputError, match="an earlier form"):
        sweep(tmp_path / "two", LIAR)


def test_a_worker_that_cannot_be_given_the_same_refuses(tmp_path, monkeypatch, module):
    lend(monkeypatch, "strategy", "mine", module.late)
    module.own_constants.K = 0.25
    with pytest.raises(InputError, match='the strategy "mine" is not the same on a worker'):
        sweep(tmp_path / "out", LIAR, workers=2)


def test_a_part_that_another_part_names_counts(tmp_path, monkeypatch):
    lend(monkeypatch, "strategy", "mine", lambda truth, turn: replace(truth, valuation="other"))
    lend(monkeypatch, "valuation", "other", Exponential)
    sweep(tmp_path, LIAR)
    lend(monkeypatch, "valuation", "other", Linear)
    with pytest.raises(InputError, match='the valuation "other"'):
        sweep(tmp_path, LIAR)


def test_a_file_that_a_part_reads_counts(tmp_path, monkeypatch):
    file = tmp_path / "factor.txt"
    lend(monkeypatch, "strategy", "mine", lambda *a: shade(*a, factor=float(file.read_text())))
    file.write_text("0.9")
    assert [sweep(tmp_path, LIAR).reused for _ in range(2)] == [0, 2]
    file.write_text("0.5")
    with pytest.raises(InputError, match=r'factor\.txt" that the strategy "mine" names'):
        sweep(tmp_path, LIAR)


def test_runs_of_a_part_that_cannot_be_told_are_kept_only_on_request(tmp_path, monkeypatch):
    hidden = (each for each in [1])
    lend(monkeypatch, "strategy", "mine", lambda truth, turn: hidden and truth)
    sweep(tmp_path, LIAR)
    with pytest.raises(InputError, match="may have changed: it holds a generator"):
        sweep(tmp_path, LIAR)
    assert sweep(tmp_path, LIAR, allow_changed_code=True).reused == 2


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    """Stands for d2dsim's source files, as they were written before this program started."""
    for name in ("d2dsim/study/sweep/metrics.py", "protocols/sem.py"):
        (file := tmp_path / "checkout" / name).parent.mkdir(parents=True)
        file.write_bytes(b"a = 1\nb = 2\n")
    monkeypatch.setattr(source, "ROOT", tmp_path / "checkout")
    monkeypatch.setattr(source, "IMPORTED_AT", math.inf)
    return tmp_path / "checkout"


@pytest.mark.parametrize("name", ["d2dsim/study/sweep/metrics.py", "protocols/sem.py"])
def test_an_edit_to_any_file_of_d2dsim_is_refused(tmp_path, checkout, name):
    sweep(tmp_path, {}, 1)
    parts = job_pickling.pack_parts()
    (checkout / name).write_bytes(b"a = 1\r\nb = 2\r\n")
    (checkout / "protocols" / ".#sem.py").write_text("an editor's lock")
    assert sweep(tmp_path, {}, 1).reused == 1
    (checkout / name).write_bytes(b"a = -1\nb = 2\n")
    with pytest.raises(InputError, match="an earlier form of d2dsim's source files"):
        sweep(tmp_path, {}, 1)
    job_pickling._register.cache_clear()
    with pytest.raises(InputError, match="differ in d2dsim's source files"):
        job_pickling.work(parts, job_pickling.pack_function(abs), [1], 1.0)


def test_a_program_that_was_running_during_an_edit_does_not_pass_for_the_edited_code(
    checkout, monkeypatch
):
    started_afterwards = source.source_digest()
    monkeypatch.setattr(source, "IMPORTED_AT", 1.0)
    assert source.source_digest() != started_afterwards
