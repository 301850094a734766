"""What must be in place before the rest of d2dsim, and NumPy, are imported.

Importing this module checks that `protocols` is ours. In the `d2dsim` command, and nowhere else,
it also turns signals and a lack of memory into a message and an exit status.
"""

import errno
import os
import signal
import sys
import time
from contextlib import suppress
from importlib.util import find_spec
from types import FrameType, TracebackType
from typing import NoReturn

BAD_INPUT = 2
INTERRUPTED = 130
PIPE_CLOSED = 141
IMPORTED_AT = time.time()
"""When this program began to load d2dsim, as files' times are given."""

_STOPS = [each for each in signal.Signals if each.name in ("SIGINT", "SIGTERM", "SIGHUP")]
_NO_MEMORY = "error: out of memory; use fewer links, steps or workers, or allow more memory"
_stopped = False


def unwind_on_signals() -> None:
    """Have SIGTERM and a hang-up unwind as Ctrl-C does, so that no partial file is left behind."""
    _handle_signals(unwinding=True)


def _handle_signals(unwinding: bool) -> None:
    def stop(number: int, _frame: FrameType | None) -> None:
        global _stopped
        if not unwinding:  # An exception might be swallowed by the module being imported.
            _say("interrupted")
            os._exit(INTERRUPTED)
        # A hang-up comes from both the terminal and the shell; let the first one finish.
        if not _stopped or number == signal.SIGINT:
            _stopped = True
            raise KeyboardInterrupt

    sys.excepthook = _explain
    for each in _STOPS:
        if signal.getsignal(each) != signal.SIG_IGN:  # As under nohup.
            signal.signal(each, stop)


def _explain(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
    if _stopped:  # A compiled module that is interrupted as it loads raises ImportError.
        _leave("interrupted", INTERRUPTED)
    if (
        isinstance(error, MemoryError)
        or (isinstance(error, OSError) and error.errno == errno.ENOMEM)
        or (isinstance(error, ImportError) and "failed to map segment" in str(error))
        or (isinstance(error, RuntimeError) and "can't start new thread" in str(error))
    ):
        _leave(_NO_MEMORY, BAD_INPUT)
    sys.__excepthook__(kind, error, trace)


def _say(message: str) -> None:
    with suppress(OSError):
        os.write(2, f"{message}\n".encode(errors="backslashreplace"))


def _leave(message: str, status: int) -> NoReturn:
    _say(message)
    sys.exit(status)


def _is_the_command() -> bool:
    program = sys.orig_argv[-len(sys.argv) :][:1]
    return any(os.path.basename(word) in ("d2dsim", "d2dsim.exe") for word in program)


def _other_protocols() -> str | None:
    """The file or folder that `import protocols` would find, unless it is the one beside d2dsim."""
    spec = find_spec("protocols")
    if spec is None:
        return None
    found = next(iter(spec.submodule_search_locations or ()), str(spec.origin))
    ours = os.path.join(os.path.dirname(os.path.dirname(__file__)), "protocols")
    return None if os.path.realpath(found) == os.path.realpath(ours) else found


if _is_the_command():
    _handle_signals(unwinding=False)
if _other := _other_protocols():
    _problem = f"{_other} hides d2dsim's own package named protocols; rename it"
    if _is_the_command():
        _leave(f"error: {_problem}", BAD_INPUT)
    raise ImportError(_problem, name="protocols")
