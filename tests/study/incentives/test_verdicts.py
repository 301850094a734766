import pytest

import d2dsim
from d2dsim.cli import audit, equilibrium
from d2dsim.study.incentives import audit_figure, equilibrium_figure
from tests.support import CASES, run

MIXED = CASES / "pricing-mixed.toml"
COARSE = {
    "seed": 7000,
    "population.count": 8,
    "radio.speed_kmh": 3,
    "protocol.name": "dual_pricing",
    "protocol.tolerance": 0.01,
    "channel.model": "ideal",
    "timeline": {"duration_ms": 500, "sample_ms": 23, "knowledge": "mean"},
}


@pytest.fixture(scope="module")
def unresolved():
    return d2dsim.audit(d2dsim.load_scenario({}, COARSE), links=[5], workers=1)


def shown(command, result, monkeypatch, capsys):
    """What a command prints if its search gives this result."""
    monkeypatch.setattr(d2dsim, command.__name__.rpartition(".")[2], lambda *_, **__: result)
    command.command("listed")
    return capsys.readouterr().out


def test_a_real_gain_within_the_resolution_is_unresolved(unresolved):
    (link,) = unresolved.links
    lie = {"strategy.5": {"kind": "scale", "factor": 0.8}}
    gain = run({}, COARSE | lie).links[4].mean_utility - link.truthful_utility
    assert 0.01 * link.truthful_utility < gain <= link.gain < link.resolution
    assert (link.verdict, link.profitable, link.regret) == ("unresolved", False, 0)


def test_every_form_of_the_audit_says_so(unresolved, tmp_path, monkeypatch, capsys):
    audit_figure.draw(unresolved, tmp_path / "a.svg")
    for text in (shown(audit, unresolved, monkeypatch, capsys), (tmp_path / "a.svg").read_text()):
        assert "unresolved gain" in text
        assert "no profitable lie" not in text
    assert unresolved.to_dict()["links"][0]["verdict"] == "unresolved"
    assert list(unresolved.to_pandas().verdict) == ["unresolved"]
    for text in (repr(unresolved), repr(unresolved.links[0]), unresolved._repr_html_()):
        assert "unresolved" in text


@pytest.mark.parametrize(
    ("protocol", "verdicts"),
    [("dual_pricing", ["profitable"]), ("groves", ["none_found"]), ("centralized", ["none_found"])],
)
def test_a_fine_tolerance_leaves_nothing_unresolved(protocol, verdicts):
    scenario = d2dsim.load_scenario(MIXED, {"protocol.name": protocol})
    assert [link.verdict for link in d2dsim.audit(scenario, links=[4], workers=1).links] == verdicts


def test_a_rest_within_the_resolution_is_no_equilibrium(tmp_path, monkeypatch, capsys):
    def search(tolerance):
        keys = {"protocol.name": "dual_pricing", "protocol.tolerance": tolerance}
        keys["timeline"] = {"duration_ms": 100, "warmup_ms": 50}
        return d2dsim.equilibrium(d2dsim.load_scenario("listed", keys), starts=1, workers=1)

    coarse = search(0.3)
    assert (coarse.converged, coarse.verdict) == (True, "unresolved")
    assert search(1e-6).verdict == "none_found"
    equilibrium_figure.draw(coarse, tmp_path / "a.svg")
    printed = shown(equilibrium, coarse, monkeypatch, capsys)
    for text in (repr(coarse), printed, (tmp_path / "a.svg").read_text()):
        assert "unresolved" in text
        assert "an equilibrium" not in text
