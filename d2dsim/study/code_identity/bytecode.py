"""What a compiled function does and names, apart from where it was written."""

import dis
import hashlib
from collections.abc import Iterator
from types import CodeType

SCALARS = frozenset({type(None), type(...), bool, int, float, complex, str, bytes})


def hashed(*items: object) -> str:
    """A digest of values whose `repr` says all about them."""
    return hashlib.sha256(ascii(items).encode()).hexdigest()[:32]


def literal(value: object) -> object:
    """Code or a constant as values for `hashed`, the same in every process."""
    if type(value) in SCALARS:
        return value
    if isinstance(value, CodeType):
        arguments = value.co_argcount, value.co_kwonlyargcount, value.co_varnames
        steps = value.co_code, value.co_exceptiontable, value.co_names
        return arguments, steps, literal(value.co_consts)
    if isinstance(value, tuple):
        return [literal(each) for each in value]
    if isinstance(value, frozenset):
        return sorted(ascii(literal(each)) for each in value)
    return ascii(value)  # A slice, from Python 3.14 on.


def instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """Those of a function, and of the functions and classes that it defines."""
    yield from (each for each in dis.get_instructions(code) if each.opname != "EXTENDED_ARG")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from instructions(constant)


def imports(steps: list[dis.Instruction]) -> Iterator[str]:
    """The modules that these instructions may import. A relative name starts with dots."""
    for at, step in enumerate(steps):
        if step.opname == "IMPORT_NAME":
            module = "." * steps[at - 2].argval + step.argval
            yield module
            for name in steps[at - 1].argval or ():
                yield f"{module}.{name}" if step.argval else module + name
