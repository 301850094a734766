import os
import signal
import subprocess
import sys

import pytest

from tests.support import ROOT, cli, heeding

ENV = os.environ | {"PYTHONPATH": str(ROOT)}


@pytest.mark.parametrize("file", ["protocols.py", "protocols/__init__.py"])
def test_a_module_that_hides_ours_is_named_and_not_run(tmp_path, file):
    (path := tmp_path / file).parent.mkdir(exist_ok=True)
    path.write_text("print('ran')")
    advice = (
        f"{tmp_path / file.split('/')[0]} hides d2dsim's own package named protocols; rename it"
    )
    done = cli("run", cwd=tmp_path, env=ENV)
    assert (done.returncode, done.stdout, done.stderr) == (2, "", f"error: {advice}\n")
    script = [sys.executable, "-c", "import d2dsim"]
    done = subprocess.run(script, cwd=tmp_path, env=ENV, capture_output=True, text=True)
    assert done.stderr.endswith(f"ImportError: {advice}\n")


@pytest.mark.parametrize(
    ("module", "event", "status", "words"),
    [
        ("numpy", "os.kill(os.getpid(), 2)", 130, "interrupted"),
        ("numpy", "raise MemoryError", 2, "error: out of memory"),
        ("matplotlib", "bytearray(1 << 60)", 2, "error: out of memory"),
        (
            "matplotlib",
            "try: os.kill(os.getpid(), 2)\nfinally: raise ImportError",
            130,
            "interrupted",
        ),
    ],
)
def test_trouble_during_an_import_gives_one_line(tmp_path, module, event, status, words):
    (tmp_path / f"{module}.py").write_text(f"import os\n{event}")
    done = cli("plot", "x", "--out", "y", cwd=tmp_path, env=ENV, preexec_fn=heeding(signal.SIGINT))
    assert (done.returncode, done.stderr.count("\n")) == (status, 1)
    assert done.stderr.startswith(words)


def test_a_hang_up_stays_ignored_under_nohup(tmp_path):
    (tmp_path / "matplotlib.py").write_text("import os\nos.kill(os.getpid(), 1)\nos._exit(7)")

    def nohup():
        signal.signal(signal.SIGHUP, signal.SIG_IGN)

    assert cli("plot", "x", "--out", "y", cwd=tmp_path, env=ENV, preexec_fn=nohup).returncode == 7
