"""docs/reference/scenario.md lists every key, with the schema's range and default."""

import re
import tomllib

import msgspec
import pytest
from msgspec import inspect as types

from d2dsim.scenario.checks.key_types import bare, fields_of
from d2dsim.scenario.schema import Scenario
from tests.scenario.schema_keys import all_keys, table_in
from tests.support import ROOT

PAGE = (ROOT / "docs/reference/scenario.md").read_text("utf-8")
KEYS = {key: kind for key, kind in all_keys().items() if not key.startswith("sweep.")}


def rows_of(page):
    """Each key with its range and its default. Keys may share a row, and a default in it."""
    for names, allowed, default in re.findall(r"(?m)^\| (`.*?`) \| (.*?) \| (.*?) \| .* \|$", page):
        keys, defaults = re.findall(r"`([\w.]+)`", names), re.split(r"(?<=`), (?=`)", default)
        if len(defaults) == 1:
            defaults *= len(keys)
        for key, its_default in zip(keys, defaults, strict=True):
            yield key, (allowed, its_default)


ROWS = list(rows_of(PAGE.partition("## Keys")[2]))


def default_of(key):
    first, *rest = key.split(".")
    table = table_in(fields_of(Scenario)[first])[0] or Scenario
    return msgspec.json.decode(msgspec.json.encode(getattr(table(), [first, *rest][-1])))


def test_the_page_has_every_key_and_no_other():
    assert sorted(key for key, _ in ROWS) == sorted(KEYS)


@pytest.mark.parametrize("key", KEYS)
def test_the_page_has_the_range_and_the_default(key):
    allowed, default = dict(ROWS)[key]
    match kind := bare(KEYS[key]):
        case types.IntType() | types.FloatType():
            found = re.fullmatch(r"(whole, )?(above )?(\S+) to (below )?(\S+)", allowed)
            whole, above, low, below, high = found.groups()
            assert bool(whole) == isinstance(kind, types.IntType)
            assert float(low) == (kind.gt if above else kind.ge)
            assert float(high) == (kind.lt if below else kind.le)
        case types.LiteralType():
            assert {*re.findall(r"`(\w+)`", allowed)} == {*map(str, kind.values)}
    if default_of(key) is None:
        assert not re.fullmatch(r"`[^`]*`", default)  # It is told in words.
    else:
        assert tomllib.loads(f"value = {default.strip('`')}")["value"] == default_of(key)
