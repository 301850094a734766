"""Carrying a function, and the parts that a program has registered, to another process.

A worker imports what it can, and checks that against the caller's fingerprints. What it cannot
import, or finds to be different, it takes by value. If that differs too, it refuses to run.
"""

import io
import pickle
import sys
import threading
import time
import warnings
from collections.abc import Callable, Collection, Sequence
from contextlib import ExitStack, suppress
from functools import cached_property, lru_cache
from types import ModuleType
from typing import Any, cast

import cloudpickle  # type: ignore[import-untyped]
import msgspec

import d2dsim
from d2dsim.errors import InputError, InputWarning, printable
from d2dsim.registries import Kind, part_label, register, registered
from d2dsim.study.code_identity.parts import BOOKKEEPING, Fingerprint
from d2dsim.study.code_identity.source import source_digest

# Registered parts belong to the whole process, which on a cluster may serve several programs.
# Runs hold the interpreter's lock anyway, so taking turns costs nothing.
_ONE_JOB_AT_A_TIME = threading.Lock()
_CACHE = type(lru_cache(int))
_PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"


def pack_parts() -> bytes:
    """The registered parts, and all by which a worker can tell that it runs this program's code.

    This is slow, so a study does it once. The first line can be read by any release and Python.
    """
    parts = registered()
    prints = {part_label(kind, name): Fingerprint(part) for kind, name, part in parts}
    modules = {module for each in prints.values() for module in each.modules} - {"__main__"}
    forms = [pack_function(parts)]
    if modules:
        with suppress(Exception):  # Then the workers' own copies of the modules must do.
            forms.append(_pickled(parts, modules))
    for label, each in prints.items():
        if each.opaque:
            doubt = f"{label} holds {min(each.opaque)}, which may differ on the workers"
            warnings.warn(f"{doubt}; with 1 worker it cannot", InputWarning, stacklevel=1)
    digests = {label: each.digest for label, each in prints.items()}
    packed = pickle.dumps((source_digest(), _PYTHON, digests, forms))
    return d2dsim.__version__.encode() + b"\n" + packed


def pack_function(function: object) -> bytes:
    """A function and what is bound to it, for `work`."""
    try:
        return _pickled(function, ())
    except Exception as error:
        problem = f"a registered part cannot be sent to the workers ({printable(str(error))})"
        raise InputError(f"{problem}; define it in an installed module, or use 1 worker") from error


def _pickled(value: object, modules: Collection[str]) -> bytes:
    """`value`, with all that it needs from these modules inside it."""
    already = cloudpickle.list_registry_pickle_by_value()
    buffer = io.BytesIO()
    with ExitStack() as undo:
        for module in (sys.modules[n] for n in modules if n in sys.modules and n not in already):
            cloudpickle.register_pickle_by_value(module)
            undo.callback(cloudpickle.unregister_pickle_by_value, module)
        _Pickler(buffer, {"__main__", *modules}).dump(value)
    return buffer.getvalue()


def work(
    parts: bytes, function: bytes, tasks: Sequence[object], most_s: float
) -> tuple[list[Any], float]:
    """Do tasks in order until `most_s` seconds have passed. Gives their results and the time."""
    with _ONE_JOB_AT_A_TIME:
        _register(parts)
        call = _unpacked(function)
        results = []
        began = time.perf_counter()
        for task in tasks:
            results.append(call(task))
            if time.perf_counter() - began > most_s:
                break
        return results, time.perf_counter() - began


@lru_cache(maxsize=1)
def _register(packed: bytes) -> None:
    """Take on a program's parts. Raises InputError unless this worker would run them alike."""
    version, _, pickled = packed.partition(b"\n")
    if version.decode() != d2dsim.__version__:
        raise InputError(
            f"a worker has d2dsim {d2dsim.__version__}, and this program {version.decode()}; "
            "install the same version everywhere"
        )
    source, python, digests, forms = pickle.loads(pickled)
    if source != source_digest():
        raise InputError(
            "a worker and this program differ in d2dsim's source files, so d2dsim was edited; "
            "start the program and any cluster again from the same files, or use 1 worker"
        )
    if digests and python != _PYTHON:  # Another Python's bytecode would crash this one.
        raise InputError(
            f"a worker has Python {_PYTHON}, and this program {python}. The Python versions must "
            f"match, since {min(digests)} is sent as compiled code"
        )
    for kind, name, part in _same_parts(forms, digests):
        register(kind, name, part)
    _unpacked.cache_clear()


@lru_cache(maxsize=1)
def _unpacked(function: bytes) -> Callable[[Any], Any]:
    try:
        return cast(Callable[[Any], Any], pickle.loads(function))
    except (ImportError, AttributeError) as error:
        raise InputError(f"a worker lacks code that this program uses: {error}") from error


def _same_parts(forms: list[bytes], digests: dict[str, str]) -> list[tuple[Kind, str, object]]:
    """The first form of the parts that is here what it was in the caller."""
    for form in forms:
        try:
            parts: list[tuple[Kind, str, object]] = pickle.loads(form)
        except Exception as error:  # Importing the user's module may raise anything.
            problem = f"a worker lacks code that this program uses: {printable(str(error))}"
            continue
        here = {part_label(kind, name): Fingerprint(part).digest for kind, name, part in parts}
        if here == digests:
            return parts
        problem = (
            f"{next(label for label in here if here[label] != digests[label])} is not the same on "
            "a worker: something that it reads was changed in this program, or on disk since it "
            "was imported. Give such values as options, or use 1 worker"
        )
    raise InputError(problem)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Adds what cloudpickle cannot send by value: messages, caches and modules in a cycle."""

    def __init__(self, file: io.BytesIO, by_value: Collection[str]) -> None:
        super().__init__(file)
        self._by_value = by_value

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, ModuleType) and obj.__name__ in self._by_value:
            members = {name: each for name, each in vars(obj).items() if not name.startswith("__")}
            return ModuleType, (obj.__name__,), members, None, None, _add_members
        if isinstance(obj, cached_property):
            return cached_property, (obj.func,), {"attrname": obj.attrname}
        if isinstance(obj, _CACHE) and self._travels(obj):
            return _cached, (obj.__wrapped__, obj.cache_parameters())
        if isinstance(obj, type) and issubclass(obj, msgspec.Struct) and self._travels(obj):
            return self._reduce_struct(obj)
        return super().reducer_override(obj)

    def _travels(self, obj: Any) -> bool:
        return obj.__module__ in self._by_value or "<locals>" in obj.__qualname__

    def _reduce_struct(self, obj: type[msgspec.Struct]) -> Any:
        """cloudpickle fills in an empty class, but a message's fields are fixed when it is made."""
        fields = [(each.name, each.type, _default(each)) for each in msgspec.structs.fields(obj)]
        settings = {
            "bases": obj.__bases__,
            "module": obj.__module__,
            "frozen": obj.__struct_config__.frozen,
            "kw_only": len(obj.__match_args__) < len(fields),
            "namespace": {k: v for k, v in vars(obj).items() if k == "__post_init__"},
        }
        members = {
            name: member
            for name, member in vars(obj).items()
            if name not in (*obj.__struct_fields__, *BOOKKEEPING)
            and (not name.startswith("__") or hasattr(member, "__code__"))
        }
        # Methods are added afterwards, since they may name their own class.
        return _struct, (obj.__name__, fields, settings), members, None, None, _add_members


def _default(field: msgspec.structs.FieldInfo) -> Any:
    return {"default": field.default, "default_factory": field.default_factory}


def _struct(name: str, fields: list[tuple[str, Any, Any]], settings: dict[str, Any]) -> type:
    specs = [(field, kind, msgspec.field(**default)) for field, kind, default in fields]
    return msgspec.defstruct(name, specs, **settings)


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)


def _add_members(owner: object, members: dict[str, Any]) -> None:
    for name, member in members.items():
        setattr(owner, name, member)
