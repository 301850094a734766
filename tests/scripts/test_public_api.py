"""The scripts that show users the way use only what users have."""

import ast

import pytest

import d2dsim
import d2dsim.extend
from tests.support import ROOT

SCRIPTS = ROOT / "scripts"
STUDIES = SCRIPTS / "studies"
EXEMPLARY = [
    *(STUDIES / name for name in ("reproduce_paper.py", "check_claims.py", "overhead_study.py")),
    STUDIES / "learn_to_shade.py",
    *sorted(STUDIES.glob("paper/*.py")),
    *sorted(SCRIPTS.glob("examples/*.py")),
    *sorted(SCRIPTS.glob("kelly/*.py")),
]
PUBLIC = {
    *("d2dsim", "d2dsim.extend"),
    *(f"{module.__name__}.{name}" for module in (d2dsim, d2dsim.extend) for name in module.__all__),
}


def internals(source):
    used = set()
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Import():
                used |= {alias.name for alias in node.names}
            case ast.ImportFrom(level=0):
                used |= {f"{node.module}.{alias.name}" for alias in node.names}
            case ast.Attribute(value=ast.Name(id="d2dsim")):
                used.add(f"d2dsim.{node.attr}")
    return {name for name in used if name.split(".")[0] in ("d2dsim", "protocols")} - PUBLIC


@pytest.mark.parametrize("script", EXEMPLARY, ids=lambda path: path.name)
def test_a_script_uses_the_public_api_alone(script):
    assert internals(script.read_text("utf-8")) == set()


def test_each_way_to_an_internal_is_seen():
    source = "import protocols.esem; from d2dsim.views import style; d2dsim.simulation.run"
    assert internals(source) == {"protocols.esem", "d2dsim.views.style", "d2dsim.simulation"}
