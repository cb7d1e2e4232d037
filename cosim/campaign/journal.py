"""The runs that are done, kept so that an interrupted campaign can go on.

It is an SQLite database: a batch is in it whole or not at all, however the process ends.
"""

import json
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from hertzguard.models.errors import HertzguardError, InputError

from .outcome import Outcome, Row

FILE = "journal.sqlite"
FORMAT = 2
_TABLES = f"""
BEGIN EXCLUSIVE;
CREATE TABLE campaign (fingerprint TEXT, name TEXT, finished INTEGER);
CREATE TABLE runs (variation INTEGER, draw INTEGER, failed INTEGER, row TEXT, curves BLOB,
                   PRIMARY KEY (variation, draw));
INSERT INTO campaign VALUES ('', '', 1);
PRAGMA user_version = {FORMAT};
COMMIT;
"""


class Journal:
    """Outcomes by variation and draw."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    def missing(self, variation: int, draws: Iterable[int]) -> list[int]:
        """The draws still to run. A failed one is tried again, since its cause may have passed."""
        found = self._database.execute(
            "SELECT draw FROM runs WHERE variation = ? AND NOT failed", [variation]
        )
        done = {draw for (draw,) in found}
        return [draw for draw in draws if draw not in done]

    def record(self, variation: int, draws: list[int], outcomes: list[Outcome]) -> None:
        """Keep the outcomes of a batch."""
        entries = (
            (variation, draw, row.status == "failed", json.dumps(row), curves)
            for draw, (row, curves) in zip(draws, outcomes, strict=True)
        )
        with self._database:
            self._database.executemany("INSERT OR REPLACE INTO runs VALUES (?, ?, ?, ?, ?)", entries)

    def row(self, variation: int, draw: int) -> Row:
        """The row of a run that is done."""
        query = "SELECT row FROM runs WHERE variation = ? AND draw = ?"
        return Row(*json.loads(self._database.execute(query, [variation, draw]).fetchone()[0]))

    def outcomes(self, variation: int, runs: int) -> Iterator[Outcome]:
        """The first `runs` outcomes of a variation, in order."""
        query = "SELECT row, curves FROM runs WHERE variation = ? AND draw < ? ORDER BY draw"
        for row, curves in self._database.execute(query, [variation, runs]):
            yield Outcome(Row(*json.loads(row)), curves)


@contextmanager
def open_journal(folder: Path, fingerprint: str, name: str, first_fingerprint: str = "") -> Iterator[Journal]:
    """The folder's journal, for this process alone. It is finished if the block ends without an error.

    `first_fingerprint` is what a journal of format 1 knows the same campaign by.
    """
    path = folder / FILE
    try:
        folder.mkdir(parents=True, exist_ok=True)
        database = sqlite3.connect(path, timeout=0)
    except (OSError, sqlite3.Error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{folder}: cannot write there ({cause}); choose another folder") from error
    try:
        with closing(database):
            _claim(database, path, (fingerprint, first_fingerprint), name)
            yield Journal(database)
            with database:
                database.execute("UPDATE campaign SET finished = 1")
    except sqlite3.Error as error:
        if error.sqlite_errorname.startswith("SQLITE_BUSY"):
            raise InputError(
                f"{folder}: another campaign or sizing is running there; choose another folder"
            ) from error
        if error.sqlite_errorname.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB")):
            raise InputError(f"{path}: it is damaged ({error}); delete it to start again") from error
        raise HertzguardError(f"{path}: cannot keep the runs there ({error})") from error


def _claim(database: sqlite3.Connection, path: Path, fingerprints: tuple[str, str], name: str) -> None:
    # With an exclusive lock the write-ahead log needs no shared memory, so it works on a network drive.
    for pragma in ("locking_mode = EXCLUSIVE", "journal_mode = WAL", "synchronous = NORMAL"):
        database.execute(f"PRAGMA {pragma}")
    if not database.execute("SELECT 1 FROM sqlite_master").fetchone():
        database.executescript(_TABLES)
    [version] = database.execute("PRAGMA user_version").fetchone()
    if version not in (1, FORMAT):
        raise InputError(
            f"{path}: its format is {version}, and this release reads {FORMAT}; choose another folder"
        )
    earlier, other, finished = database.execute("SELECT * FROM campaign").fetchone()
    fingerprint, same = fingerprints[0], earlier == fingerprints[version == 1]
    with database:
        if not same:
            [count] = database.execute("SELECT count(*) FROM runs WHERE NOT failed").fetchone()
            if count and not finished:
                raise InputError(
                    f'{path.parent}: it holds {count:,} runs of an unfinished campaign of "{other}", with a '
                    "different case, files or release; finish that one, choose another folder, or delete "
                    f"{path}* to start again"
                )
            database.execute("DELETE FROM runs")
        database.execute("UPDATE campaign SET fingerprint = ?, name = ?, finished = 0", [fingerprint, name])
        if version == 1:
            _migrate(database)
    if earlier and not same:
        database.execute("VACUUM")


def _migrate(database: sqlite3.Connection) -> None:
    """Format 1 judged the band alone. A run that left it has not passed, and the others are run again."""
    for variation, draw, text in database.execute("SELECT variation, draw, row FROM runs").fetchall():
        row = Row(*json.loads(text))
        if row.status == "unsafe":
            row = row._replace(unmet="band", reason="it fails on frequency band")
        database.execute(
            "UPDATE runs SET failed = ?, row = ? WHERE variation = ? AND draw = ?",
            [row.status != "unsafe", json.dumps(row), variation, draw],
        )
    database.execute(f"PRAGMA user_version = {FORMAT}")
