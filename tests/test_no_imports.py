"""A scenario, a table or a trace never causes a file or a module that it names to be imported."""

import contextlib
import importlib
import sys

import pytest

import d2dsim
from tests.views.export.exports import lines_of, rewrite

names = pytest.mark.parametrize("name", ["planted", "planted:Part", "planted.Part", "./planted.py"])


@pytest.fixture(autouse=True)
def _planted(tmp_path, monkeypatch):
    """A module that is ready to be imported, and that leaves a file behind if it ever runs."""
    (tmp_path / "planted.py").write_text("open('ran', 'w').close()\nclass Part: pass\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    yield
    assert not (tmp_path / "ran").exists()
    importlib.import_module("planted")
    del sys.modules["planted"]
    assert (tmp_path / "ran").exists()


@names
def test_a_scenario(name):
    for key in [
        "protocol.name",
        "channel.model",
        "center.valuation",
        "population.objective",
        "population.valuation",
        "population.file",
        "strategy.1.kind",
    ]:
        with pytest.raises(d2dsim.InputError):
            d2dsim.load_scenario({}, {key: name})


@names
def test_a_table(tmp_path, name):
    for column in ("objective", "valuation", "strategy"):
        (tmp_path / "links.csv").write_text(f"{column}\n{name}\n")
        with pytest.raises(d2dsim.InputError, match="must be one of"):
            d2dsim.load_scenario({}, {"population.file": "links.csv"})


@names
@pytest.mark.parametrize("part", ["protocol", "channel", "center", "strategy", "objective"])
def test_a_trace(traced, name, part):
    _, path = traced(None, {"population.count": 2})
    header, records = lines_of(path)
    if part == "objective":
        header["cell"]["links"][0] |= {"objective": name, "valuation": name}
    else:
        key = {"protocol": "name", "channel": "model", "center": "valuation", "strategy": "1"}[part]
        header["scenario"][part][key] = {"kind": name} if part == "strategy" else name
    rewrite(path, header, records)
    assert d2dsim.export(path, "out.pcapng", format="pcapng").complete
    for use in (d2dsim.replay, d2dsim.analyze):
        with contextlib.suppress(d2dsim.InputError):
            use(path)
    assert "planted" not in sys.modules
