"""Fixtures for all tests. Plain helpers are in `tests/support.py`."""

import os
import shutil

import pytest
from hypothesis import HealthCheck, settings

import d2dsim

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=100,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def traced(tmp_path):
    """Run a scenario (the default if None) with overrides; give its result and its trace's path."""

    def run(scenario=None, overrides=None, name="run.jsonl"):
        path = tmp_path / name
        return d2dsim.simulate(d2dsim.load_scenario(scenario, overrides), path), path

    return run


@pytest.fixture(scope="session")
def tool():
    """Find an external program. Its tests are skipped without it, except in CI."""

    def find(name):
        if path := shutil.which(name):
            return path
        if os.environ.get("D2DSIM_REQUIRE_TOOLS"):
            pytest.fail(f"{name} is not installed")
        return pytest.skip(f"{name} is not installed")

    return find
