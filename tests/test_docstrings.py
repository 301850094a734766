"""Every public function shows its use in its docstring, and that example runs.

An example starts in an empty folder, with `d2dsim` and its own function imported.
"""

import doctest
import inspect

import pytest

import d2dsim
import d2dsim.extend

FUNCTIONS = {
    name: function
    for module in (d2dsim, d2dsim.extend)
    for name in module.__all__
    if inspect.isfunction(function := getattr(module, name))
}


def example_of(name):
    names = {"d2dsim": d2dsim, name: FUNCTIONS[name]}
    return doctest.DocTestParser().get_doctest(FUNCTIONS[name].__doc__, names, name, None, None)


def test_no_public_function_lacks_an_example_that_calls_it():
    assert {"simulate", "sweep", "register"} <= set(FUNCTIONS)
    sources = {name: "".join(e.source for e in example_of(name).examples) for name in FUNCTIONS}
    assert [name for name, source in sources.items() if f"{name}(" not in source] == []


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_example_gives_what_it_shows(name, tmp_path, monkeypatch, forgets_parts):
    monkeypatch.chdir(tmp_path)
    report = []
    outcome = doctest.DocTestRunner(verbose=False).run(example_of(name), out=report.append)
    assert not outcome.failed, "".join(report)
