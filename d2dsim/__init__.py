"""A discrete-event simulator of incentive protocols for D2D power allocation.

The names here and in `d2dsim.extend` are the public API, and keep working in later releases.
Every other module is internal.
"""

from d2dsim.errors import InputError, InputWarning
from d2dsim.result import Result
from d2dsim.scenario.loading import example, examples, load_scenario
from d2dsim.scenario.schema import Scenario
from d2dsim.simulation import simulate
from d2dsim.trace.reader import read_trace

__version__ = "0.1.0"

__all__ = [
    "InputError",
    "InputWarning",
    "Result",
    "Scenario",
    "example",
    "examples",
    "load_scenario",
    "read_trace",
    "simulate",
]
