"""A discrete-event simulator of incentive protocols for D2D power allocation.

The names here and in `d2dsim.extend` are the public API, and keep working in later releases.
Every other module is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from d2dsim import startup  # noqa: F401 (it must come first)
from d2dsim.errors import InputError, InputWarning
from d2dsim.loading import load_scenario
from d2dsim.recording import record
from d2dsim.result import Result
from d2dsim.scenario.bundled import example, examples
from d2dsim.scenario.schema import Scenario
from d2dsim.simulation import simulate
from d2dsim.trace.reader import read_trace

__version__ = "0.4.0"

__all__ = [
    "InputError",
    "InputWarning",
    "Result",
    "Scenario",
    "analyze",
    "audit",
    "compare",
    "coupled_optimum",
    "diff",
    "equilibrium",
    "evaluate",
    "example",
    "examples",
    "export",
    "figure",
    "gain_matrix",
    "load_scenario",
    "mean_interval",
    "parallel_env",
    "plot",
    "read_trace",
    "record",
    "replay",
    "report",
    "share_interval",
    "simulate",
    "start",
    "sweep",
    "what_if",
]

# These are imported on first use: Matplotlib and SciPy take longer to load than a run takes.
_LAZY = {
    "analyze": "d2dsim.analysis.analyzing",
    "audit": "d2dsim.study.incentives.auditing",
    "compare": "d2dsim.study.compare.comparing",
    "coupled_optimum": "d2dsim.scoring.evaluation",
    "diff": "d2dsim.replaying.diff",
    "equilibrium": "d2dsim.study.incentives.equilibrium_search",
    "evaluate": "d2dsim.scoring.evaluation",
    "export": "d2dsim.views.export.exporting",
    "figure": "d2dsim.views.figures.plotting",
    "gain_matrix": "d2dsim.scoring.evaluation",
    "mean_interval": "d2dsim.study.intervals",
    "parallel_env": "d2dsim.learning.opening",
    "plot": "d2dsim.views.figures.plotting",
    "replay": "d2dsim.replaying.replay",
    "report": "d2dsim.views.report.reporting",
    "share_interval": "d2dsim.study.intervals",
    "start": "d2dsim.stepping.run",
    "sweep": "d2dsim.study.sweep.sweeping",
    "what_if": "d2dsim.replaying.what_if",
}

if TYPE_CHECKING:
    from d2dsim.analysis.analyzing import analyze
    from d2dsim.learning.opening import parallel_env
    from d2dsim.replaying.diff import diff
    from d2dsim.replaying.replay import replay
    from d2dsim.replaying.what_if import what_if
    from d2dsim.scoring.evaluation import coupled_optimum, evaluate, gain_matrix
    from d2dsim.stepping.run import start
    from d2dsim.study.compare.comparing import compare
    from d2dsim.study.incentives.auditing import audit
    from d2dsim.study.incentives.equilibrium_search import equilibrium
    from d2dsim.study.intervals import mean_interval, share_interval
    from d2dsim.study.sweep.sweeping import sweep
    from d2dsim.views.export.exporting import export
    from d2dsim.views.figures.plotting import figure, plot
    from d2dsim.views.report.reporting import report
else:

    def __getattr__(name: str) -> object:
        if name not in _LAZY:
            raise AttributeError(f"module 'd2dsim' has no attribute {name!r}")
        return getattr(import_module(_LAZY[name]), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
