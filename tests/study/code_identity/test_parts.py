"""Each case is run as a notebook's cell is, with X standing for a number that is then edited."""

import json
import pickle
import sys
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest

from d2dsim import extend
from d2dsim.study.code_identity.parts import Fingerprint
from d2dsim.study.job_pickling import _pickled

HEAD = """
import collections, dataclasses, enum, functools, logging, math, os, threading, types, typing
import msgspec, numpy as np, pandas as pd
from d2dsim import extend
"""
CELLS = {
    "literal": "def part(a): return a * X",
    "slice": "def part(a): return a[:X]",
    "slice in a tuple": "def part(a): return a[:X, 0]",
    "inner function": "def part(a): return [b * X for b in a]",
    "constant": "K = X\ndef part(a): return a * K",
    "default": "def part(a, k=X): return a * k",
    "option's default": "def part(a, *, k=X): return a * k",
    "helper": "def f(a): return X if a else f(1)\ndef part(a): return f(a)",
    "closure": "part = (lambda k: lambda a: a * k)(X)",
    "partial": "part = functools.partial(lambda a, k: a * k, k=X)",
    "attribute": "def part(a): return part.k\npart.k = X",
    "object": "class C:\n def __call__(self): return self.k\npart = C(); part.k = X",
    "slots": "class C:\n __slots__ = ('k',)\n def __call__(s): return s.k\npart = C(); part.k = X",
    "bound method": "class C:\n def f(self): return self.k\nc = C(); c.k = X; part = c.f",
    "base class": "class B(extend.Valuation):\n k = X\nclass part(B):\n def f(s): super().f()",
    "property": "class part:\n @property\n def k(self): return X",
    "cached property": "class part:\n @functools.cached_property\n def k(self): return X",
    "static method": "class part:\n @staticmethod\n def k(): return X",
    "dataclass": "@dataclasses.dataclass(frozen=True)\nclass part:\n k: float = X",
    "dataclass with a factory": "@dataclasses.dataclass(slots=True, order=True)\nclass D:\n"
    " k: list[float] = dataclasses.field(default_factory=lambda: [X])\n"
    "def part(a: float) -> float: return D().k[0]",
    "abstract class": "import abc\nclass part(abc.ABC):\n k: int = X\n def f(s) -> int: return s.k",
    "named tuple": "class T(typing.NamedTuple):\n k: float\nt = T(X)\ndef part(): return t.k",
    "enum": "class E(enum.Enum):\n A = X\ndef part(): return E.A.value",
    "message": "class M(extend.Message, frozen=True):\n k: float = X\n"
    "part = extend.Mechanism(lambda market: 0, extend.LinkRole, (M,))",
    "cache": "@functools.cache\ndef f(a): return f(0) if a else X\ndef part(): return f(1)",
    "decorator": "import contextlib\n@contextlib.contextmanager\ndef part(): yield X",
    "vectorized": "f = np.vectorize(lambda a: a * X)\ndef part(): return f(1)",
    "dict": "K = {'a': [1, {2, 'b', X}]}\ndef part(): return K",
    "namespace": "K = types.SimpleNamespace(k=X); K.me = K\ndef part(): return K.k",
    "array": "K = np.zeros(5000); K[2500] = X\ndef part(): return K.sum()",
    "frame": "K = pd.DataFrame({'a': [X], 'b': ['c']})\ndef part(): return K",
    "generator's seed": "R = np.random.default_rng(X)\ndef part(): return R.random()",
    "library's function": "f = [0, math.log, math.exp][X]\ndef part(): return f(1)",
    "environment": "os.environ['D2D_K'] = str(X)\ndef part(): return os.environ['D2D_K']",
}


@pytest.fixture
def cell(monkeypatch):
    monkeypatch.setenv("D2D_K", "")

    def run(text, number):
        monkeypatch.setitem(sys.modules, "__main__", module := ModuleType("__main__"))
        exec(HEAD + text.replace("X", str(number)), vars(module))
        return module.part

    return run


@pytest.mark.parametrize("text", CELLS.values(), ids=CELLS)
def test_an_edit_shows_and_running_the_cell_again_or_sending_it_does_not(cell, text):
    first = Fingerprint(cell(text, 1))
    assert not first.opaque
    assert Fingerprint(cell(text, 2)).digest != first.digest
    again = cell(f"\n# A comment.\nunrelated = 3\n{text}", 1)
    assert Fingerprint(again).digest == first.digest
    assert Fingerprint(pickle.loads(_pickled(again, ()))).digest == first.digest


@pytest.mark.parametrize(("home", "version"), [("lab", "1.0"), ("__main__", None)])
def test_an_installed_package_is_followed_if_the_part_is_its_own_or_it_has_no_version(
    cell, monkeypatch, home, version
):
    monkeypatch.setitem(sys.modules, "lab", lab := ModuleType("lab"))
    vars(lab).update({"__file__": np.__file__} | ({"__version__": version} if version else {}))
    exec("def part(): return K", vars(lab))
    part = lab.part if home == "lab" else cell("from lab import part as f\npart = lambda: f()", 0)
    before, lab.K = Fingerprint(part).digest, 2
    assert Fingerprint(part).digest != before


@pytest.mark.parametrize("file", ["released-names.json", "released-names-v3.json"])
def test_what_a_part_takes_from_d2dsim_has_the_fingerprint_that_released_stores_hold(file):
    """If a name has moved to another module, enter the old one in `_FIRST_HOMES`."""
    released = json.loads(Path(__file__).with_name(file).read_text("utf-8"))
    assert {name: Fingerprint(getattr(extend, name)).digest for name in released} == released


def test_running_a_mechanism_does_not_change_its_fingerprint():
    mechanism = extend.Mechanism(lambda market: (yield), lambda: None)
    before = Fingerprint(mechanism).digest
    assert mechanism.links_may_run
    assert Fingerprint(mechanism).digest == before


def test_a_global_named_like_an_attribute_is_not_read(cell):
    text = "weight = X\ndef part(truth): return truth.weight"
    assert Fingerprint(cell(text, 1)).digest == Fingerprint(cell(text, 2)).digest


@pytest.mark.parametrize(
    ("text", "opaque"),
    [
        ("K = (k for k in [X])\ndef part(): return next(K)", {"a generator"}),
        ("def part(k): return globals()[k]", {"code that looks up names as it runs"}),
        ("K = threading.Lock(), logging.getLogger('a')\ndef part(): return K", set()),
    ],
)
def test_what_cannot_be_looked_into_is_named(cell, text, opaque):
    assert Fingerprint(cell(text, 1)).opaque == opaque
