"""Parses TOML within limits, and explains the slips that people make in typing it."""

import re
import tomllib
from typing import Any

from d2dsim.errors import InputError, printable
from d2dsim.scenario.schema import MAX_FAULTS, MAX_LINKS, MAX_NESTING

_STRINGS_AND_COMMENTS = re.compile(
    r'"""(?:[^"\\]++|\\.|"(?!""))*+"{0,5}|'
    r"'''(?:[^']++|'(?!''))*+'{0,5}|"
    r'"(?:[^"\\\n]++|\\.)*+"?|'
    r"'[^'\n]*+'?|"
    r"#[^\n]*+",
    re.DOTALL,
)
_LONG_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{MAX_NESTING + 1}}}")
_MOST_INLINE_TABLES = 4 * MAX_LINKS + MAX_FAULTS  # A link, its strategy, and the options of each.
_TOO_DEEP = f"nested more than {MAX_NESTING} deep"
_SLIPS = {
    r"[\u2010-\u2015\u2212]": "Type a plain minus (-) in place of the typeset one.",
    r"[\u2018-\u201e]": 'Type plain quotes (") in place of the curly ones.',
    r"[\u00a0\u2000-\u200b\u202f\u3000]": "It has a special space in it; type a plain one.",
    r"=\s*[+-]?\d+,\d": "Write a number with a decimal point, and no comma.",
    r"=\s*[+-]?(\.\d|\d+\.(?!\d))": "Write a digit on each side of the decimal point.",
    r"=\s*[+-]?[\d.]+\s*[A-DF-Za-df-z%]": "Write the number alone: its unit is the key's suffix.",
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true or false in lower case.",
    r"=\s*(?!true|false|inf|nan)[A-Za-z]": "Put text in quotes.",
    r'"[^"]*\\': "In a path, write / in place of each backslash.",
    r'^\s*\{"': "This looks like JSON or a trace, and not like a scenario.",
    r"^[^=\[]*[,;\t].*\w": "If this is a link table, give it as population.file.",
}


def parse_toml(text: str) -> dict[str, Any]:
    """The data in a TOML text. Raises InputError, whose message does not name the file."""
    _refuse_the_oversized(_STRINGS_AND_COMMENTS.sub("_", text))
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"not valid TOML: {_explained(str(error), text)}") from None
    except ValueError:
        raise InputError("not valid TOML: a number has thousands of digits") from None


def _refuse_the_oversized(code: str) -> None:
    """tomllib takes seconds over a huge list, and quadratic time over a dotted key."""
    if _LONG_KEY.search(code):
        raise InputError(_TOO_DEEP)
    if (count := code.count("{")) > _MOST_INLINE_TABLES:
        raise InputError(f"has {count} inline tables; the limit is {_MOST_INLINE_TABLES}.")
    for name, limit in [("link", MAX_LINKS), ("fault", MAX_FAULTS)]:
        if (count := len(re.findall(rf"(?m)^[ \t]*+\[\[ *{name} *\]\]", code))) > limit:
            raise InputError(f"{name}: has {count} entries; the limit is {limit}.")


def _explained(message: str, text: str) -> str:
    place = re.search(r"\(at line (\d+), column \d+\)$", message)
    lines = text.rstrip("\n").split("\n")
    line = lines[min(int(place[1]), len(lines)) - 1 if place else -1].strip()[:80]
    code = line.partition("#")[0]
    hint = next((hint for slip, hint in _SLIPS.items() if re.search(slip, code)), "")
    if message.startswith("Cannot"):
        hint = "A key or a table may be given only once."
    return f"{printable(message[-200:])}\n  {printable(line)}\n{hint}".rstrip()
