"""Foschini and Miljanic's power control, written on the public interface."""

import runpy

import pytest

import d2dsim
from tests.support import ROOT


def test_it_reaches_the_closed_form_and_replays(forgets_parts):
    names = runpy.run_path(str(ROOT / "scripts/studies/power_control.py"))
    trace = names["trace"]
    powers_w = [link.power_w for link in trace.result.links]
    assert powers_w == pytest.approx(names["closed_form_w"], rel=1e-7, abs=0)
    assert d2dsim.replay(trace).ok
