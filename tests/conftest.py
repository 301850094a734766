"""Fixtures for all tests. Plain helpers are in `tests/support.py`."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

import d2dsim
from d2dsim.registries import _REGISTRIES
from tests.support import ROOT

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=100,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# Hypothesis mixes in the literals of whichever modules are loaded, so a test's examples would
# depend on the tests that ran before it.
if hasattr(providers, "_get_local_constants"):
    providers._get_local_constants = lambda: providers._local_constants


@pytest.fixture
def traced(tmp_path):
    """Run a scenario (the default if None) with overrides; give its result and its trace's path."""

    def run(scenario=None, overrides=None, name="run.jsonl"):
        path = tmp_path / name
        return d2dsim.simulate(d2dsim.load_scenario(scenario, overrides), path), path

    return run


@pytest.fixture
def forgets_parts():
    """Remove the parts that a test registers, so that no other test finds them."""
    before = [(registry, set(registry)) for registry in _REGISTRIES.values()]
    yield
    for registry, names in before:
        for name in set(registry) - names:
            del registry[name]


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


@pytest.fixture(scope="session")
def installed(tmp_path_factory):
    """Build these parts of the checkout as a package, offline. Gives an environment that has it."""

    def install(*parts):
        source, target = (tmp_path_factory.mktemp(name) for name in ("source", "installed"))
        for part in (ROOT / each for each in parts):
            (shutil.copytree if part.is_dir() else shutil.copy)(part, source / part.name)
        offline = ["--no-index", "--no-deps", "--no-build-isolation", "--no-compile"]
        pip = [sys.executable, "-m", "pip", "install", "--quiet", *offline]
        subprocess.run([*pip, "--target", target, source], check=True, capture_output=True)
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        return os.environ | {"PYTHONPATH": str(target), "PATH": path}

    return install


@pytest.fixture(scope="session")
def with_kelly(installed):
    """An environment in which the tutorial's auction is installed as a package of its own."""
    return installed(
        "scripts/kelly/kelly.py", "scripts/kelly/sealed_kelly.py", "scripts/kelly/pyproject.toml"
    )
