"""The fingerprint of d2dsim itself, whose version says nothing of an edited checkout."""

import hashlib
import time
from pathlib import Path

import d2dsim
from d2dsim.startup import IMPORTED_AT

ROOT = Path(d2dsim.__file__).parent.parent
PACKAGES = ("d2dsim", "protocols")


def source_digest() -> str:
    """A digest of every source file of both packages, whatever its line ends.

    A program that was running when a file was written may hold the old code or the new, so its
    digest matches no other program's.
    """
    digest = hashlib.sha256()
    for name in _modules():
        file = ROOT / name
        digest.update(b"\n".join([name.encode(), *file.read_bytes().splitlines(), b"\0"]))
        if IMPORTED_AT < file.stat().st_mtime <= time.time():
            digest.update(str(IMPORTED_AT).encode())
    return digest.hexdigest()[:32]


def _modules() -> list[str]:
    """Their paths from ROOT. An editor's backups and locks cannot be imported, and are left out."""
    paths = (file.relative_to(ROOT) for each in PACKAGES for file in (ROOT / each).rglob("*.py"))
    return sorted(
        path.as_posix()
        for path in paths
        if all(part.isidentifier() for part in path.with_suffix("").parts)
    )
