"""The scenarios that come with d2dsim."""

from pathlib import Path

from d2dsim.errors import InputError, shown, suggestion

EXAMPLES = Path(__file__).with_name("examples")


def examples() -> dict[str, str]:
    """The bundled scenarios' names, each with its one-line description.

    >>> d2dsim.examples()["listed"]
    'Three listed links with given gains, under dual pricing.'
    """
    return {
        path.stem: path.read_text("utf-8").partition("\n")[0].removeprefix("# ")
        for path in sorted(EXAMPLES.glob("*.toml"))
    }


def example(name: str) -> str:
    """The commented TOML of a bundled scenario.

    >>> text = d2dsim.example("lte")
    >>> 'preset = "lte"' in text
    True
    """
    names = examples()
    if not isinstance(name, str) or name not in names:
        hint = suggestion(name, names) or f" There are: {', '.join(names)}."
        raise InputError(f"no bundled scenario is called {shown(name)}.{hint}")
    return (EXAMPLES / f"{name}.toml").read_text("utf-8")
