import pytest
from hypothesis import given, settings

from tests.protocols.cells import cells
from tests.support import recorded, run, violations

CLINCHING = {"protocol.name": "clinching"}


def worst_error(cell, more=None):
    """Against the centralized taxes, as a share of the largest possible bill."""
    ours, exact = run(cell, CLINCHING | (more or {})), run(cell, {"protocol.name": "centralized"})
    pairs = zip(ours.links, exact.links, strict=True)
    return max(abs(k.transfer - x.transfer) for k, x in pairs) / (0.1 * exact.price or 1.0)


@settings(max_examples=20)
@given(cells())
@pytest.mark.filterwarnings("ignore:radio.efficiency_scale has no effect")
def test_the_taxes_are_clarkes(cell):
    assert worst_error(cell) < 1e-4


def test_a_finer_tolerance_is_met():
    finer = {"protocol.options.tax_tolerance": 1e-7}
    assert worst_error({"population": {"count": 3}}, finer) < 1e-7


def test_80_links_take_few_more_bytes_than_dual_pricing():
    ours, dual = (
        run(None, {"population.count": 80, "protocol.name": name})
        for name in ("clinching", "dual_pricing")
    )
    assert ours.messages.bytes <= 1.6 * dual.messages.bytes


def test_a_link_that_crashes_after_the_search_is_left_out_of_the_price_and_the_taxes():
    searched_ms = 2 * run("listed").rounds
    crash = {"fault": [{"kind": "crash", "link": 3, "start_ms": searched_ms + 0.5}]}
    result, header, records = recorded("listed", CLINCHING | crash)
    exact = run("listed", {"protocol.name": "centralized", "strategy.3.kind": "sit_out"})
    assert [k.transfer for k in result.links] == pytest.approx(
        [k.transfer for k in exact.links], abs=1e-6
    )
    assert violations(header, records) == {}


def test_nobody_pays_if_the_taxes_have_not_converged():
    result = run("listed", CLINCHING | {"protocol.max_rounds": run("listed").rounds + 1})
    assert (result.status, result.center.paid) == ("not_converged", 0)
    assert "taxes" in result.reason
