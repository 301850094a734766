"""The SQLite file that holds a sweep's finished runs.

Its `application_id` is 0x44324453, and `user_version` is its format. An unknown format is refused
and left as it is. It has these tables:

- `scenario`: the first sweep's scenario as JSON in `data`, without `[sweep]` or keys at defaults.
- `varied`: each `key` that a sweep here has varied.
- `code`: a `name` and a `version` for each version of d2dsim, its source, and each user's part.
  Format 1 knew a part only by its source text. If that is the same, its runs are reused with a
  warning.
- `points`: an `id`, a `digest` of the point's whole scenario, and its varied `settings`.
- `runs`: the `point`, the `format` that stored the run, and the other columns of runs.csv. An
  analysed run also has its `welfare_curve`, as JSON pairs of a time in ms and a welfare.

Each run is committed as it arrives, so a kill loses only the runs in flight. The connection holds
SQLite's exclusive lock, which keeps a second sweep out and which dies with the process.
"""

import json
import sqlite3
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from d2dsim.errors import InputError, printable
from d2dsim.files import file_error
from d2dsim.study.sweep.axes import Settings
from d2dsim.study.sweep.code_in_use import SOURCE_ONLY, CodeInUse
from d2dsim.study.sweep.identity import difference
from d2dsim.study.sweep.metrics import ERROR, MEASURED
from d2dsim.study.sweep.one_run import Row
from d2dsim.versions import VERSION, corrections_after

NAME = "sweep.sqlite"
APPLICATION_ID = int.from_bytes(b"D2DS")

_LOCK_WAIT_S = 0.5
_SCHEMA = f"""
BEGIN;
CREATE TABLE scenario (data TEXT NOT NULL);
CREATE TABLE varied (key TEXT PRIMARY KEY);
CREATE TABLE code (name TEXT, version TEXT, PRIMARY KEY (name, version));
CREATE TABLE points (id INTEGER PRIMARY KEY, digest TEXT NOT NULL UNIQUE, settings TEXT NOT NULL);
CREATE TABLE runs (
    point INTEGER NOT NULL REFERENCES points, replication INTEGER NOT NULL, seed INTEGER NOT NULL,
    status TEXT NOT NULL, reason TEXT NOT NULL, d2dsim_version TEXT NOT NULL,
    format INTEGER NOT NULL, PRIMARY KEY (point, replication)
) WITHOUT ROWID;
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {VERSION};
COMMIT;
"""
_FROM_FORMAT_1 = (
    "ALTER TABLE runs ADD COLUMN format INTEGER NOT NULL DEFAULT 1",
    "UPDATE runs SET revenue = 0.0 - center_paid",
    f"UPDATE code SET version = '{SOURCE_ONLY}' || version WHERE name != 'd2dsim'",
)
_ADDED = ("welfare_curve", *MEASURED)
"""The columns of `runs` that a store gains when it is claimed, if it lacks them."""
_NAMES = ("point", "replication", "seed", "status", "reason", "d2dsim_version", *_ADDED)
_COLUMNS = ", ".join(f"[{name}]" for name in _NAMES)
_INSERT = f"REPLACE INTO runs ({_COLUMNS}, format) VALUES ({'?, ' * len(_NAMES)}{VERSION})"
_SELECT = f"SELECT {_COLUMNS} FROM runs"
_NO_LOCKS = "If its file system has no locks, as some network ones do not, use a local folder"
_FINISHED = f"FROM runs WHERE status != '{ERROR}'"
_ANALYZED = f"{_FINISHED} AND welfare_curve IS NOT NULL"


@contextmanager
def opened(folder: Path | None) -> Iterator["Store"]:
    """The folder's store, made if there is none, and locked; with no folder, one in memory."""
    if folder is None:
        with closing(sqlite3.connect(":memory:")) as connection:
            connection.executescript(_SCHEMA)
            yield Store(connection, "")
        return
    path = folder / NAME
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise file_error(folder, "cannot be used as a folder", error) from None
    try:
        # An absolute path, since SQLite may take a name that starts with "file:" for a URI.
        with closing(sqlite3.connect(path.absolute(), timeout=_LOCK_WAIT_S)) as connection:
            _prepare(connection, printable(str(path)))
            yield Store(connection, printable(str(folder)))
    except sqlite3.Error as error:
        raise InputError(f"{printable(str(path))}: {_explained(error)}") from None


def _prepare(connection: sqlite3.Connection, label: str) -> None:
    connection.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT")
    application, version, tables = connection.execute(
        "SELECT *, (SELECT count(*) FROM sqlite_master)"
        " FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if tables and application != APPLICATION_ID:
        raise InputError(f"{label}: is not a sweep's store; choose another folder")
    if tables and version not in range(1, VERSION + 1):
        raise InputError(
            f"{label}: has format {version}, and this d2dsim reads formats 1 to {VERSION}; "
            "upgrade d2dsim, or choose another folder"
        )
    # With a log, a commit survives a kill without waiting for the disk.
    connection.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL")
    if not tables:
        connection.executescript(_SCHEMA)


def _explained(error: sqlite3.Error) -> str:
    name = getattr(error, "sqlite_errorname", "")
    if name.startswith("SQLITE_IOERR_") and ("LOCK" in name or "SHM" in name):
        return f"cannot be locked. {_NO_LOCKS}"
    match getattr(error, "sqlite_errorcode", 0) & 0xFF:
        case sqlite3.SQLITE_BUSY | sqlite3.SQLITE_LOCKED | sqlite3.SQLITE_PROTOCOL:
            advice = "wait for it, or choose another folder"
            return f"is in use by another sweep or program; {advice}. {_NO_LOCKS}"
        case sqlite3.SQLITE_FULL | sqlite3.SQLITE_IOERR | sqlite3.SQLITE_NOLFS:
            advice = "Finished runs are kept: make room, and run again"
            if "FULL" not in name:
                advice += f". {_NO_LOCKS}"
            return f"cannot be written: {error}. {advice}"
        case sqlite3.SQLITE_READONLY | sqlite3.SQLITE_CANTOPEN | sqlite3.SQLITE_PERM:
            return f"cannot be written: {error}"
    return f"is damaged, or is not a sweep's store ({printable(str(error))}); choose another folder"


class Store:
    """Runs by point and replication. A point is known by the digest of its whole scenario."""

    def __init__(self, connection: sqlite3.Connection, label: str) -> None:
        self._connection = connection
        self._execute = connection.execute
        self._label = label

    def claim(
        self,
        base: Mapping[str, Any],
        varied: Iterable[str],
        code: CodeInUse | None,
        allow_changed_code: bool,
    ) -> None:
        """Take the store for a sweep. Raises InputError if it holds runs of something else.

        An older store is upgraded, in the same transaction, so a refusal leaves it as it was.
        """
        with self._connection:
            self._execute("BEGIN")
            self._upgrade()
            if self._execute(f"SELECT 1 {_FINISHED} LIMIT 1").fetchone() is None:
                for table in ("scenario", "varied", "code", "runs", "points"):
                    self._execute(f"DELETE FROM {table}")
                self._execute("INSERT INTO scenario VALUES (?)", [json.dumps(base)])
            self._connection.executemany("INSERT OR IGNORE INTO varied VALUES (?)", zip(varied))
            self._check_scenario(base)
            if code is None:  # A store in memory is never resumed.
                return
            if not allow_changed_code:
                self._check_code(code)
            versions = code.versions.items()
            self._connection.executemany("INSERT OR IGNORE INTO code VALUES (?, ?)", versions)

    def _upgrade(self) -> None:
        """Give every metric a column, and bring the store to this version."""
        had = {name for (name,) in self._execute("SELECT name FROM pragma_table_info('runs')")}
        for name in _ADDED:
            if name not in had:
                self._execute(f"ALTER TABLE runs ADD COLUMN [{name}]")
        (version,) = self._execute("PRAGMA user_version").fetchone()
        if version == 1:
            for statement in _FROM_FORMAT_1:
                self._execute(statement)
        if version < VERSION:
            self._execute(f"PRAGMA user_version = {VERSION}")

    def _check_scenario(self, base: Mapping[str, Any]) -> None:
        try:
            ((stored,),) = self._execute("SELECT data FROM scenario")
            old = dict(json.loads(stored))
        except (ValueError, TypeError):
            raise sqlite3.DatabaseError("its scenario cannot be read") from None
        varied = [key for (key,) in self._execute("SELECT key FROM varied")]
        if change := difference(old, base, varied):
            problem = f"holds the results of a different scenario ({change})"
            (oldest,) = self._execute(f"SELECT min(format) {_FINISHED}").fetchone()
            if change.startswith("mobility.") and corrections_after(oldest):
                problem += ", or of movements that an earlier release read differently"
            raise InputError(f"{self._label}: {problem}; choose another folder")

    def _check_code(self, code: CodeInUse) -> None:
        for name, version in self._execute("SELECT * FROM code ORDER BY rowid").fetchall():
            if what := code.objection(str(name), str(version)):
                raise InputError(
                    f"{self._label}: holds runs made by {printable(what)}; choose another folder, "
                    "or keep them and go on with --allow-changed-code"
                )

    def add_points(self, points: Iterable[tuple[str, Settings]]) -> list[int]:
        """The id of each point, given as its digest and settings. New ones are added."""
        ids = []
        with self._connection:
            for digest, settings in points:
                entry = [digest, json.dumps(settings)]
                self._execute("INSERT OR IGNORE INTO points VALUES (NULL, ?, ?)", entry)
                ids += self._execute("SELECT id FROM points WHERE digest = ?", [digest]).fetchone()
        return ids

    def set_aside(self, points: Iterable[int]) -> None:
        """Keep these points and their runs, but free their digests for points that start anew."""
        with self._connection:
            statement = "UPDATE points SET digest = digest || ' superseded ' || id WHERE id = ?"
            self._connection.executemany(statement, zip(points))

    def versions(self, point: int, replications: int) -> Counter[int]:
        """How many of a point's first replications each version has finished without an error."""
        query = f"SELECT format, count(*) {_FINISHED} AND point = ? AND replication <= ? GROUP BY 1"
        return Counter(dict(self._execute(query, [point, replications])))

    def count(self, point: int, replications: int, analyzed: bool) -> int:
        """How many of a point's first replications the store `has`."""
        runs = _ANALYZED if analyzed else _FINISHED
        query = f"SELECT count(*) {runs} AND point = ? AND replication <= ?"
        return int(self._execute(query, [point, replications]).fetchone()[0])

    def has(self, point: int, replication: int, analyzed: bool = False) -> bool:
        """Whether a run has finished without an error, and with its analysis if `analyzed`."""
        runs = _ANALYZED if analyzed else _FINISHED
        query = f"SELECT 1 {runs} AND point = ? AND replication = ?"
        return self._execute(query, [point, replication]).fetchone() is not None

    def add(self, row: Row) -> None:
        """Commit a run."""
        with self._connection:
            self._execute(_INSERT, (*row[:5], row.version, row.welfare_curve, *row.values))

    def rows(self, point: int, last: int, first: int = 1) -> Iterator[Row]:
        """A point's replications from `first` to `last`, in order."""
        query = f"{_SELECT} WHERE point = ? AND replication BETWEEN ? AND ? ORDER BY replication"
        for columns in self._execute(query, [point, first, last]):
            _, replication, seed, status, reason, version, curve, *values = columns
            yield Row(point, replication, seed, status, reason, tuple(values), version, curve)

    def with_narrow_ranges(self, point: int, replications: int) -> list[int]:
        """Those of a point's first replications in which a range of `[wire]` was too narrow."""
        chosen = "point = ? AND replication <= ? AND narrow_ranges > 0"
        query = f"SELECT replication FROM runs WHERE {chosen} ORDER BY replication"
        return [replication for (replication,) in self._execute(query, [point, replications])]

    def longest_ms(self, point: int, replications: int) -> float:
        """The duration of the longest of a point's first replications; 0 if all of them raised."""
        query = "SELECT max(duration_ms) FROM runs WHERE point = ? AND replication <= ?"
        return float(self._execute(query, [point, replications]).fetchone()[0] or 0)
