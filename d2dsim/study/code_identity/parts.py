"""The fingerprint of a user's part: the code and the values that it reaches, as they are in memory.

The user's own functions, classes and modules are followed to the end. What a library defines is
known by its name and the library's version. Any other object is known by what pickle would keep.

Sweep stores hold these fingerprints, so an unchanged part must have the same one in every release.
"""

import copyreg
import functools
import io
import logging
import os
import site
import sys
import sysconfig
import threading
import weakref
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import MISSING, fields
from importlib import import_module
from types import (
    CodeType,
    FunctionType,
    GetSetDescriptorType,
    MappingProxyType,
    MemberDescriptorType,
    MethodType,
    ModuleType,
)
from typing import Any

import msgspec
import numpy as np

from d2dsim.study.code_identity.bytecode import SCALARS, hashed, imports, instructions, literal
from d2dsim.study.code_identity.source import PACKAGES
from protocols.core.mechanism import Mechanism

_WITHOUT_EFFECT = (
    *(type(threading.Lock()), type(threading.RLock()), logging.Logger, weakref.WeakKeyDictionary),
    *(GetSetDescriptorType, MemberDescriptorType),
)
_WRAPPERS = (staticmethod, classmethod, type(functools.cache(int)))
BOOKKEEPING = ("_abc_impl", "_is_protocol", "__annotate__", "__annotate_func__")
"""Members that Python adds. From 3.14 on, it compiles annotations as functions."""
_LONGEST_NAME = 1000
_FIRST_VERSIONS = {"d2dsim": "0.2.0", "protocols": ""}
"""Our packages in the first release that stored fingerprints. Their own code is checked apart."""
_FIRST_HOMES = {"Channel": "d2dsim.network.medium", "Worth": "protocols.link.worth"}
"""Where that release defined the public names that have moved."""
_FIRST_FIELDS = (
    *("center", "link", "messages", "stage", "min_links", "max_links"),
    *("interference_aware", "keeps_cellular_rate", "steered"),
)
"""Of a Mechanism in that release. Any other counts only where it is not at its default."""


@functools.cache
def _library_folders() -> tuple[str, ...]:
    folders = [sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages()]
    folders += [each for each in sys.path if each.endswith(("site-packages", "dist-packages"))]
    return tuple(os.path.join(folder, "") for folder in folders)


def is_library(module: str) -> bool:
    """Whether a module is Python's, d2dsim's, or of an installed package."""
    package = module.partition(".")[0]
    if package in (*PACKAGES, "__main__"):
        return package != "__main__"
    loaded = sys.modules.get(module) or sys.modules.get(package)
    file = getattr(loaded, "__file__", None)
    return file.startswith(_library_folders()) if file else package in sys.stdlib_module_names


class Fingerprint:
    """Of one registered part. Equal digests mean equal behaviour, unless something is `opaque`."""

    def __init__(self, part: object) -> None:
        self.modules: set[str] = set()
        """The user's own modules that it reaches."""
        self.texts: set[str] = set()
        """The strings that it holds, which may name files or other parts."""
        self.opaque: set[str] = set()
        """What it holds or does that cannot be looked into."""
        # The package that a part comes from is the user's own, even if it is installed.
        self._homes = {home.partition(".")[0] for home in _homes(part)} - set(PACKAGES)
        self._homes -= sys.stdlib_module_names | {"numpy", "scipy"}
        self._seen: dict[int, tuple[object, str]] = {}
        self.digest = self._of(part)

    def _is_own(self, module: object) -> bool:
        name = str(module)
        package = name.partition(".")[0]
        if package not in self._homes and is_library(name) and _has_version(package):
            return False
        self.modules.add(name)
        return True

    def _of(self, value: Any) -> str:
        if type(value) is str and len(value) < _LONGEST_NAME:
            self.texts.add(value)
        if type(value) in SCALARS:
            return hashed(value)
        if id(value) not in self._seen:
            # Holding the value keeps its id from being used again; the first entry ends a cycle.
            self._seen[id(value)] = value, "itself"
            try:
                digest = hashed([self._of(each) for each in self._contents(value)])
            except Exception:  # It cannot be pickled, or is nested too deep.
                self.opaque.add(f"a {type(value).__name__}")
                digest = type(value).__name__
            self._seen[id(value)] = value, digest
        return self._seen[id(value)][1]

    def _contents(self, value: Any) -> Iterable[object]:
        kind = type(value)
        if kind in (list, tuple):
            numbers = set(map(type, value)) <= {int, float}
            return kind.__name__, *([ascii(value)] if numbers else value)
        if kind in (dict, MappingProxyType):
            return "dict", *value.items()
        if kind in (set, frozenset):
            return "set", *sorted(map(self._of, value))
        if kind is np.ndarray and not value.dtype.hasobject:
            return str(value.dtype), value.shape, value.tobytes()
        if isinstance(value, ModuleType):
            own = self._is_own(value.__name__)
            return _named(vars(value)) if own else _released(value.__name__, "")
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, type):
            own = self._is_own(value.__module__)
            return _class(value) if own else _released(value.__module__, value.__qualname__)
        return _state(value)

    def _function(self, function: FunctionType) -> Iterator[object]:
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # The variable has no value yet.
                yield cell.cell_contents
        # A decorator lends its wrapper the name and the module of what it wraps.
        if not self._is_own(function.__globals__.get("__name__", function.__module__)):
            yield from _released(function.__globals__["__name__"], function.__qualname__)
            return
        yield hashed(literal(function.__code__))
        yield from (function.__defaults__, function.__kwdefaults__, vars(function))
        yield from self._read_by(function.__code__, function.__globals__)

    def _read_by(self, code: CodeType, space: dict[str, Any]) -> Iterator[object]:
        steps = list(instructions(code))
        words = [step.argval for step in steps if isinstance(step.argval, str)]
        read = [step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")]
        yield from ((name, space[name]) for name in dict.fromkeys(read) if name in space)
        for module in (space[name] for name in read if isinstance(space.get(name), ModuleType)):
            constants = ((word, vars(module).get(word)) for word in words)  # A library's too.
            yield [(word, each) for word, each in constants if type(each) in (bool, int, float)]
        if {"globals", "eval", "exec"} & {*read} or {"import_module", "__import__"} & {*words}:
            self.opaque.add("code that looks up names as it runs")
            yield from ((name, space[name]) for name in words if name in space)
        for name in imports(steps):
            with suppress(ImportError, TypeError):
                yield import_module(name, space.get("__package__"))
        loaded = (step.argval for step in steps if step.opname == "LOAD_CONST")
        self.texts.update(each for each in loaded if isinstance(each, str))
        if "environ" in words or "getenv" in words:
            names = [*words, *(space[name] for name in read if type(space.get(name)) is str)]
            yield [(name, os.environ[name]) for name in names if name in os.environ]
        if "argv" in words:
            yield sys.argv[1:]


def _homes(part: Any) -> list[str]:
    if isinstance(part, Mechanism):
        return [*_homes(part.center), *_homes(part.link)]
    if isinstance(part, functools.partial):
        return _homes(part.func)
    return [str(getattr(part, "__module__", ""))]


def _has_version(package: str) -> bool:
    """An installed package that has none could change unseen, and so is followed too."""
    known = package in sys.stdlib_module_names or package in PACKAGES
    return known or hasattr(sys.modules.get(package), "__version__")


def _released(module: str, name: str) -> tuple[str, ...]:
    package = module.partition(".")[0]
    if package in _FIRST_VERSIONS:
        return _FIRST_HOMES.get(name, module), name, _FIRST_VERSIONS[package]
    return module, name, str(getattr(sys.modules.get(package), "__version__", ""))


def _named(space: Any) -> list[tuple[str, object]]:
    """The members of a module or a class, without those that Python keeps for itself."""
    return [
        (name, member)
        for name, member in sorted(space.items())
        if name not in BOOKKEEPING
        and (not name.startswith("__") or isinstance(member, (FunctionType, *_WRAPPERS)))
    ]


def _class(kind: type) -> list[object]:
    declared = msgspec.structs.fields(kind) if issubclass(kind, msgspec.Struct) else ()
    layout = [(each.name, each.type, each.default, each.default_factory) for each in declared]
    return [kind.__name__, type(kind), kind.__bases__, layout, *_named(vars(kind))]


def _given(mechanism: Mechanism) -> dict[str, object]:
    defaults = {each.name: each.default for each in fields(mechanism)}
    first = {name: getattr(mechanism, name) for name in _FIRST_FIELDS}
    return first | {
        name: value
        for name, value in vars(mechanism).items()
        if value != defaults.get(name, MISSING)
        and not isinstance(getattr(type(mechanism), name, None), functools.cached_property)
    }


def _state(value: Any) -> Iterable[object]:
    """What an object is made of. Raises if pickle cannot tell."""
    is_output = isinstance(value, io.IOBase) and (value.closed or not value.readable())
    if isinstance(value, _WITHOUT_EFFECT) or is_output or value is os.environ:
        return ()
    if isinstance(value, _WRAPPERS):
        return type(value), value.__wrapped__
    if isinstance(value, MethodType):
        return value.__func__, value.__self__
    if isinstance(value, property):
        return value.fget, value.fset
    if isinstance(value, functools.cached_property):
        return (value.func,)
    if isinstance(value, os.PathLike):
        return (os.fspath(value),)
    if isinstance(value, Mechanism):
        return type(value), *value.__reduce_ex__(4)[:2], _given(value), None, None
    reducer: Any = copyreg.dispatch_table.get(type(value))
    reduced = reducer(value) if reducer else value.__reduce_ex__(4)
    if isinstance(reduced, str):
        return type(value), reduced, getattr(value, "__wrapped__", None)
    return type(value), *(list(each) if isinstance(each, Iterator) else each for each in reduced)
