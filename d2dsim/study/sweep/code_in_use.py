"""The code that a sweep's runs depend on, as fingerprints by name, and how a store's differs."""

import hashlib
import inspect
import json
import os
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import d2dsim
from d2dsim.errors import InputWarning, printable
from d2dsim.registries import part_label, registered
from d2dsim.study.code_identity.parts import Fingerprint
from d2dsim.study.code_identity.source import source_digest
from d2dsim.study.sweep.identity import digest
from d2dsim.versions import VERSIONS
from protocols.core.mechanism import Mechanism
from protocols.negotiation import MECHANISMS

SOURCE_ONLY = "source only: "
"""Marks a fingerprint from format 1, which covered only the text of a part's own definition."""

_EARLIER_RELEASES = [each.release for each in VERSIONS[:-1]]
"""Their runs are judged point by point, by the corrections that came after them."""
_OPAQUE = "opaque: "


class CodeInUse:
    """d2dsim, each registered part that is named in `texts`, and the parts and files they name."""

    def __init__(self, texts: Iterable[str]) -> None:
        release = d2dsim.__version__
        self.versions = {"d2dsim": release, f"d2dsim's source files ({release})": source_digest()}
        self._parts: dict[str, object] = {}
        named = set(texts)
        for name in named & MECHANISMS.built_in:  # An earlier release may have left the name free.
            self.versions[part_label("protocol", name)] = "built in"
        while fresh := _parts_named(named, self._parts):
            self._parts |= fresh
            for label, part in fresh.items():
                found = Fingerprint(part)
                self.versions[label] = _OPAQUE + min(found.opaque) if found.opaque else found.digest
                self.versions |= _files_named(found, label)
                named |= found.texts

    def objection(self, name: str, stored: str) -> str | None:
        """Why runs with this stored fingerprint cannot be reused, if they cannot."""
        version = self.versions.get(name)
        if version is None or (name == "d2dsim" and stored in _EARLIER_RELEASES):
            return None
        if version.startswith(_OPAQUE):
            return f"{name}, which may have changed: it holds {version.removeprefix(_OPAQUE)}"
        if stored.startswith(SOURCE_ONLY) and name in self._parts:
            return self._objection_by_source(name, stored.removeprefix(SOURCE_ONLY))
        if version == stored:
            return None
        if name == "d2dsim":
            return f"d2dsim {stored}, and this is {version}"
        if name in self._parts:
            return f"an earlier form of {name} or of something it reads, or by another Python"
        return f"an earlier form of {name}"

    def _objection_by_source(self, name: str, stored: str) -> str | None:
        part = self._parts[name]
        pieces = [part.center, part.link] if isinstance(part, Mechanism) else [part]
        try:
            source = digest([inspect.getsource(piece) for piece in pieces])  # type: ignore[arg-type]
        except (OSError, TypeError):
            return f"{name}, which may have changed: d2dsim 0.1.0 kept no record of it"
        if source != stored:
            return f"an earlier form of {name}"
        doubt = f"runs of {name} from d2dsim 0.1.0 are reused, since its source is the same"
        warnings.warn(
            f"{doubt}. If anything that it calls or reads has changed, use a new folder",
            InputWarning,
            stacklevel=1,
        )
        return None


def texts_in(data: Any) -> Iterator[str]:
    """Every string in a scenario's plain data."""
    if isinstance(data, str):
        yield data
    elif isinstance(data, Mapping | list | tuple):
        for each in data.values() if isinstance(data, Mapping) else data:
            if type(each) is not float:
                yield from texts_in(each)


def _parts_named(names: set[str], known: Mapping[str, object]) -> dict[str, object]:
    named = {part_label(kind, name): part for kind, name, part in registered() if name in names}
    return {label: part for label, part in named.items() if label not in known}


def _files_named(found: Fingerprint, label: str) -> dict[str, str]:
    """The data files that a part names, from the working directory or from beside its code."""
    homes = (getattr(sys.modules.get(module), "__file__", None) for module in found.modules)
    folders = sorted({"", *(os.path.dirname(home) for home in homes if home)})
    files = {}
    for text in found.texts:
        for path in (os.path.join(folder, text) for folder in folders):
            if os.path.isfile(path) and not path.endswith(".py") and not _is_system(path):
                with suppress(OSError), open(path, "rb") as file:
                    name = f"the file {printable(json.dumps(text))} that {label} names"
                    files[name] = hashlib.file_digest(file, "sha256").hexdigest()[:32]
                break
    return files


def _is_system(path: str) -> bool:
    return path.startswith(("/dev/", "/proc/", "/sys/"))
