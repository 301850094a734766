"""Carrying a function, and the parts that a program has registered, to another process.

Code that a worker cannot import, such as a script's own, travels by value.
"""

import io
import pickle
import threading
import time
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, cast

import cloudpickle  # type: ignore[import-untyped]
import msgspec

import d2dsim
from d2dsim.errors import InputError, printable
from d2dsim.registries import register, registered

# Registered parts belong to the whole process, which on a cluster may serve several programs.
# Runs hold the interpreter's lock anyway, so taking turns costs nothing.
_ONE_JOB_AT_A_TIME = threading.Lock()


def pack(function: Callable[[Any], object]) -> bytes:
    """All that `work` needs to call `function` as this process would."""
    buffer = io.BytesIO()
    try:
        _Pickler(buffer).dump((registered(), function))
    except (pickle.PicklingError, TypeError) as error:
        problem = f"a registered part cannot be sent to the workers ({printable(str(error))})"
        raise InputError(f"{problem}; define it in an installed module, or use 1 worker") from error
    return d2dsim.__version__.encode() + b"\n" + buffer.getvalue()


def work(job: bytes, tasks: Sequence[object], most_s: float) -> tuple[list[Any], float]:
    """Do tasks in order until `most_s` seconds have passed. Gives their results and the time."""
    with _ONE_JOB_AT_A_TIME:
        function, results = _unpack(job), []
        began = time.perf_counter()
        for task in tasks:
            results.append(function(task))
            if time.perf_counter() - began > most_s:
                break
        return results, time.perf_counter() - began


@lru_cache(maxsize=1)
def _unpack(job: bytes) -> Callable[[Any], Any]:
    version, _, pickled = job.partition(b"\n")
    if version.decode() != d2dsim.__version__:
        raise InputError(
            f"a worker has d2dsim {d2dsim.__version__}, and this program {version.decode()}; "
            "install the same version everywhere"
        )
    try:
        parts, function = pickle.loads(pickled)
    except (ImportError, AttributeError) as error:
        raise InputError(f"a worker lacks code that this program uses: {error}") from error
    for kind, name, part in parts:
        register(kind, name, part)
    return cast(Callable[[Any], Any], function)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """cloudpickle fills in an empty class, but a message's fields are fixed when it is made."""

    def reducer_override(self, obj: Any) -> Any:
        is_struct = isinstance(obj, type) and issubclass(obj, msgspec.Struct)
        if not is_struct or (obj.__module__ != "__main__" and "<locals>" not in obj.__qualname__):
            return super().reducer_override(obj)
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
            if name not in obj.__struct_fields__
            and (not name.startswith("__") or hasattr(member, "__code__"))
        }
        # Methods are added afterwards, since they may name their own class.
        return _struct, (obj.__name__, fields, settings), members, None, None, _add_members


def _default(field: msgspec.structs.FieldInfo) -> Any:
    return {"default": field.default, "default_factory": field.default_factory}


def _struct(name: str, fields: list[tuple[str, Any, Any]], settings: dict[str, Any]) -> type:
    specs = [(field, kind, msgspec.field(**default)) for field, kind, default in fields]
    return msgspec.defstruct(name, specs, **settings)


def _add_members(struct: type, members: dict[str, Any]) -> None:
    for name, member in members.items():
        setattr(struct, name, member)
