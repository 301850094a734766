import subprocess
from pathlib import Path

import d2dsim
from d2dsim import extend


def test_the_built_package_works_outside_the_checkout(installed, tmp_path):
    environment = installed("d2dsim", "protocols", "setup.cfg", "pyproject.toml", "README.md")
    target = Path(environment["PYTHONPATH"])

    def output(*command):
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)

    assert output("python", "-c", "import d2dsim; print(d2dsim.__file__)").startswith(str(target))
    assert output(target / "bin/d2dsim", "run", "--trace", "t.jsonl").startswith("esem: settled")
    assert "t.html" in output(target / "bin/d2dsim", "report", "t.jsonl", "--out", "t.html")
    assert sorted(path.parent.name for path in target.glob("*/py.typed")) == ["d2dsim", "protocols"]


def test_every_released_name_is_still_there():
    released = {
        d2dsim: """InputError InputWarning Result Scenario analyze audit example examples export
            load_scenario plot read_trace replay report simulate sweep""",
        extend: """Announce Channel Choose Collect Conventions LinkRole Market Mechanism Message
            Note Notice Objective Order Outcome Outlook Pass Preference Profile Role Send Valuation
            Worth register settle""",
    }
    for module, names in released.items():
        assert set(names.split()) <= set(module.__all__)
        assert all(getattr(module, name) is not None for name in module.__all__)
