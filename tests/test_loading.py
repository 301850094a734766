import os
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace

import d2dsim
from d2dsim import InputError, InputWarning
from d2dsim.scenario.schema import Strategy

TABLE = "gain_db\n-80\n-85\n"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, text, encoding="utf-8"):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_bytes(text.encode(encoding))
    return name


def gains(scenario):
    return [link.gain_db for link in scenario.link]


@pytest.mark.parametrize(("encoding", "end"), [("utf-8-sig", "\r\n"), ("utf-16", "\r")])
def test_a_scenario_file_in_another_encoding(encoding, end):
    path = write("s.toml", d2dsim.example("listed").replace("\n", end), encoding)
    assert d2dsim.load_scenario(path) == d2dsim.load_scenario("listed")


def test_an_empty_file_gives_the_defaults_with_a_warning():
    with pytest.warns(InputWarning, match="s.toml is empty"):
        assert d2dsim.load_scenario(write("s.toml", "\n")) == d2dsim.Scenario()


def test_a_file_goes_before_a_bundled_scenario_but_not_before_the_default():
    assert d2dsim.load_scenario(write("default", "seed = 9")).seed == 9
    assert d2dsim.load_scenario().seed == 1


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("listd", "listd: cannot be read: No such file .* the bundled scenario listed"),
        ("whole_cell.toml", "Did you mean the bundled scenario whole-cell"),
        ("mine.toml", "mine.toml: cannot be read: No such file or directory$"),
        (".", "cannot be read"),
        ("a\0b", "cannot be read"),
        (3, "not int"),
    ],
)
def test_a_file_that_cannot_be_read(path, message):
    with pytest.raises(InputError, match=message):
        d2dsim.load_scenario(path)


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("gain_db = \u221285", "a plain minus"),
        ("name = \u201ca\u201d", "plain quotes"),
        ("loss\u00a0= 0.1", "a special space"),
        ("loss = 0,1", "a decimal point"),
        ("loss = .1", "a digit on each side"),
        ("max_power_w = 100 mW", "the number alone"),
        ("asynchronous = True", "in lower case"),
        ("name = esem", "Put text in quotes"),
        ('file = "C:\\Users\\links.csv"', "in place of each backslash"),
        ("seed = 2", "only once"),
        ('{"format":"d2dsim-trace"}', "JSON or a trace"),
        ("name,gain_db", "give it as population.file"),
    ],
)
def test_a_slip_in_typing_is_shown_and_explained(line, hint):
    with pytest.raises(InputError, match=rf"(?s)s.toml: not valid TOML: .*line 2.*{hint}") as error:
        d2dsim.load_scenario(write("s.toml", f"seed = 1\n{line}\n"))
    assert line in str(error.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a" + ".a" * 100_000 + " = 1", "nested more than 32 deep"),
        ("[a" + '."a"' * 100_000 + "]", "nested more than 32 deep"),
        ("[[link]]\n" * 50_001, "link: has 50001 entries; the limit is 50000"),
        ("[[fault]]\n" * 100_001, "fault: has 100001 entries; the limit is 100000"),
        ("link = [" + "{}," * 300_001 + "]", "has 300001 inline tables; the limit is 300000"),
    ],
    ids=["key", "table", "links", "faults", "inline"],
)
def test_what_would_be_slow_to_parse_is_refused_unparsed(monkeypatch, text, message):
    monkeypatch.delattr(tomllib, "loads")
    with pytest.raises(InputError, match=f"s.toml: {message}"):
        d2dsim.load_scenario(write("s.toml", text))


@pytest.mark.parametrize("depth", [40, 100_000])
@pytest.mark.parametrize(("opening", "closing"), [("[", "]"), ("{a=", "}")])
def test_the_limit_on_nesting(opening, closing, depth):
    with pytest.raises(InputError, match="nested more than 32 deep"):
        d2dsim.load_scenario(write("s.toml", f"a = {opening * depth}1{closing * depth}"))


def test_dots_in_text_and_comments_are_not_nesting():
    dots = ".a" * 50
    text = f"# {dots}\n[[link]]\nname = '''{dots}'''\n[[link]]\nname = \"\\\"{dots}\"\n"
    assert [k.name for k in d2dsim.load_scenario(write("s.toml", text)).link] == [dots, '"' + dots]


def test_a_table_is_found_from_where_its_name_was_given():
    write("study/links.csv", TABLE)
    write("links.csv", "gain_db\n-70\n-75\n")
    path, here = write("study/s.toml", '[population]\nfile = "links.csv"'), "links.csv"
    assert gains(d2dsim.load_scenario(path)) == [-80, -85]
    assert gains(d2dsim.load_scenario(path, {"population.file": Path(here)})) == [-70, -75]
    assert gains(d2dsim.load_scenario(path, {"population": {"file": here}})) == [-70, -75]
    assert gains(d2dsim.load_scenario({"population": {"file": here}})) == [-70, -75]


def test_a_table_in_an_override_replaces_listed_links_before_they_are_overridden():
    overrides = {"link.2.gain_db": -60, "population.file": write("links.csv", TABLE)}
    assert gains(d2dsim.load_scenario("listed", overrides)) == [-80, -60]


def test_no_path_enters_a_trace(traced):
    _, from_table = traced({"population": {"file": write("links.csv", TABLE)}}, name="a")
    _, listed = traced({"link": [{"gain_db": -80}, {"gain_db": -85}]}, name="b")
    assert from_table.read_bytes() == listed.read_bytes()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('file = "other.csv"', '"other.csv": there is no such file in the scenario\'s folder'),
        ('file = ""', "must name a file"),
        ("file = 3", "population.file = 3: must be text"),
        ('file = "."', "cannot be read"),
        (f'file = "{os.devnull}"', "it is a pipe or a device"),
        ('file = "links.csv"\n[[link]]', "cannot be used with [[link]]"),
        ('file = "links.csv"\ncount = 5', "population.count = 5: is for drawn links"),
    ],
)
def test_a_table_that_cannot_be_used(text, message):
    write("study/links.csv", TABLE)
    with pytest.raises(InputError, match=re.escape(message)):
        d2dsim.load_scenario(write("study/s.toml", f"[population]\n{text}"))


def built(**radio):
    """A scenario that has not been through `load_scenario`."""
    return replace(d2dsim.Scenario(), radio=replace(d2dsim.Scenario().radio, **radio))


def test_a_scenario_that_a_program_built_may_hold_numpy_values():
    loaded = d2dsim.load_scenario(None, {"seed": 3, "radio.power_budget_w": 0.5})
    scenario = replace(built(power_budget_w=np.float32(0.5)), seed=np.int64(3))
    assert d2dsim.load_scenario(scenario) == loaded
    assert d2dsim.simulate(scenario) == d2dsim.simulate(loaded)
    assert (d2dsim.gain_matrix(scenario) == d2dsim.gain_matrix(loaded)).all()
    runs, expected = (d2dsim.sweep(each, workers=1).to_pandas() for each in (scenario, loaded))
    assert runs.equals(expected)


@pytest.mark.parametrize(
    "use", [d2dsim.simulate, d2dsim.load_scenario, d2dsim.gain_matrix, d2dsim.sweep]
)
@pytest.mark.parametrize("value", [np.nan, np.inf, -1.0, True, "1 W"])
def test_a_wrong_key_in_a_scenario_that_a_program_built_is_named(use, value):
    with pytest.raises(InputError, match=r"radio\.power_budget_w"):
        use(built(power_budget_w=value))


@pytest.mark.parametrize(
    ("table", "given", "meant"),
    [
        ("fault", {"end_ms": np.inf}, {"end_ms": None}),
        ("link", {"interference_dbm": -np.inf}, {"interference_dbm": None}),
        ("link", {"interference_dbm": np.nan}, {"interference_dbm": None}),
        ("link", {"strategy": Strategy(rounds={2})}, {"strategy": Strategy(rounds=(2,))}),
    ],
)
def test_a_program_may_build_what_the_first_release_took(table, given, meant):
    loaded = d2dsim.load_scenario("listed", {"fault": [{"link": 2, "start_ms": 3}]})
    first, *rest = getattr(loaded, table)
    odd, clean = (replace(loaded, **{table: (replace(first, **k), *rest)}) for k in (given, meant))
    assert d2dsim.load_scenario(odd) == clean
    assert d2dsim.simulate(odd) == d2dsim.simulate(clean)
    assert (d2dsim.gain_matrix(odd) == d2dsim.gain_matrix(clean)).all()
    runs, expected = (d2dsim.sweep(each, workers=1).to_pandas() for each in (odd, clean))
    assert runs.equals(expected)


@pytest.mark.parametrize("use", [d2dsim.simulate, d2dsim.load_scenario, d2dsim.gain_matrix])
def test_what_is_not_data_is_refused_in_a_scenario_that_a_program_built(use):
    with pytest.raises(InputError, match="cannot hold a value of type object"):
        use(built(power_budget_w=object()))
