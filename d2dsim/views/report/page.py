"""Fills in a template. The page holds all that it needs, and may fetch nothing."""

import base64
import hashlib
from collections.abc import Sequence
from importlib import resources
from typing import Any

import jinja2

from d2dsim.tables import as_html, cell_text


def render_page(template: str, scripts: Sequence[str], values: dict[str, Any]) -> str:
    """The page's HTML. `template` and `scripts` name files in the folder of templates."""
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_source),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"text": cell_text, "table": as_html, "base64": _base64}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    sources = [_source(name) for name in scripts]
    digests = [hashlib.sha256(source.encode()).digest() for source in sources]
    return environment.get_template(template).render(
        values, scripts=sources, digests=digests, css=_source("report.css")
    )


def _source(name: str) -> str:
    return (resources.files(__package__) / "templates" / name).read_text(encoding="utf-8")


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()
