"""What the readers of gains give: a matrix with its labels, or a file's variables, not yet read."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from d2dsim.errors import InputError
from d2dsim.scenario.schema import MAX_MATRIX_LINKS

LINKS_LIMIT = f"the limit is {MAX_MATRIX_LINKS} links"


class Matrix(NamedTuple):
    """An array that is not yet checked, and the labels of its rows and columns, if it has any."""

    values: Any
    row_labels: Sequence[str] = ()
    column_labels: Sequence[str] = ()
    says_db: bool = False
    variable: str | None = None


class Variable(NamedTuple):
    """A named array in a file. Its shape is None if it may hold a matrix that cannot be read."""

    shape: tuple[int, ...] | None
    read: Callable[[], Any]


def counted_axes(shape: tuple[int, ...]) -> tuple[int, ...]:
    """The shape without its spare axes of length 1, such as a ray tracer gives to antennas.

    A stack of one matrix stays a stack, and so does a stack for one link.
    """
    if len(shape) < 3 or (len(shape) == 3 and shape[1] in (shape[0], shape[2])):
        return shape
    match tuple(size for size in shape if size != 1):
        case ():
            return 1, 1
        case (count,) if count == shape[0]:
            return count, 1, 1
        case (count,) if count == shape[-1]:
            return 1, 1, count
        case (_,):
            return shape
        case longer:
            return longer


def unreadable(problem: str, shape: tuple[int, ...] | None = None) -> Variable:
    """A variable that raises InputError if it is the one that the user asks for."""

    def refuse() -> None:
        raise InputError(problem)

    return Variable(shape, refuse)
