"""Fingerprints of d2dsim itself, whose version says nothing of an edited checkout or a patch."""

import sys
from pathlib import Path
from types import FunctionType

import d2dsim
from d2dsim.study.code_identity.bytecode import SCALARS, hashed, literal
from d2dsim.study.code_identity.parts import is_library

_RUNNING = (
    "protocols",
    *("d2dsim.network", "d2dsim.scoring", "d2dsim.world", "d2dsim.random_streams"),
    *("d2dsim.scenario.defaults", "d2dsim.scenario.schema", "d2dsim.simulation"),
)
"""The packages and modules that decide a run's numbers."""


def simulator_code() -> dict[str, str]:
    """The version, the source on disk, and each module as it is now in memory.

    Compare only the names that both sides have: a module may not be loaded yet, and each Python
    compiles it differently.
    """
    code = {"d2dsim": d2dsim.__version__, "d2dsim's source files": _source()}
    for name, module in sorted(sys.modules.copy().items()):
        if _is_running(name):
            code[f"{name} ({sys.implementation.cache_tag})"] = hashed(_members(module))
    return code


def _is_running(module: str) -> bool:
    return module in _RUNNING or module.startswith(tuple(f"{each}." for each in _RUNNING))


def _source() -> str:
    root = Path(d2dsim.__file__).parent.parent
    places = [root.joinpath(*name.split(".")) for name in _RUNNING]
    files = [file for each in places for file in (each.with_suffix(".py"), *each.rglob("*.py"))]
    return hashed([file.read_bytes().splitlines() for file in sorted(files) if file.is_file()])


def _members(owner: object) -> list[object]:
    """The functions and constants of a module or a class. Its caches are neither."""
    found: list[object] = []
    for name, member in sorted(vars(owner).items()):
        member = getattr(member, "__func__", None) or getattr(member, "fget", member)
        if isinstance(member, FunctionType):
            home = member.__module__ or ""
            is_foreign = is_library(home) and not _is_running(home)
            code = member.__name__ if is_foreign else (member.__code__, member.__defaults__)
            found.append((name, literal(code)))
        elif isinstance(member, type) and member.__module__ == getattr(owner, "__name__", ""):
            found.append((name, _members(member)))
        elif name.isupper() and (type(member) in SCALARS or isinstance(member, tuple)):
            found.append((name, literal(member)))
    return found
