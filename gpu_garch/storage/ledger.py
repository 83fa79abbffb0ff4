"""The ledger: an SQLite file of each night's holdings and forecast, and of what those holdings then made.

Rows are only ever added. docs/file-format.md describes the tables.
"""

import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpu_garch.errors import InputError
from gpu_garch.files import is_sqlite
from gpu_garch.version import __version__

APPLICATION, VERSION = int.from_bytes(b"GGlg"), 1
PATIENCE = 60
"""The seconds to wait for another process to finish with it."""

TABLES = {
    "nights": """
        id INTEGER PRIMARY KEY, night TEXT NOT NULL, version INTEGER NOT NULL, model TEXT NOT NULL, units TEXT NOT NULL,
        base TEXT NOT NULL, status TEXT NOT NULL, doubts TEXT NOT NULL, var_limit REAL, rates TEXT NOT NULL,
        settings TEXT NOT NULL, fingerprint TEXT NOT NULL, scenarios BLOB NOT NULL, made TEXT NOT NULL,
        made_by TEXT NOT NULL, UNIQUE (night, version)""",
    "holdings": """
        night_id INTEGER NOT NULL REFERENCES nights, series TEXT NOT NULL, quantity REAL, price REAL,
        currency TEXT NOT NULL, amount REAL NOT NULL, rate TEXT NOT NULL, is_future INTEGER NOT NULL,
        is_cash INTEGER NOT NULL""",
    "forecasts": """
        night_id INTEGER NOT NULL REFERENCES nights, horizon INTEGER NOT NULL, level REAL NOT NULL, VaR REAL, ES REAL,
        PRIMARY KEY (night_id, horizon, level)""",
    "outcomes": """
        id INTEGER PRIMARY KEY, night_id INTEGER NOT NULL REFERENCES nights, day TEXT NOT NULL, pnl REAL NOT NULL,
        pit REAL, status TEXT NOT NULL, doubts TEXT NOT NULL, made TEXT NOT NULL, made_by TEXT NOT NULL""",
}
HOLDING = ["series", "quantity", "price", "currency", "amount", "rate", "is_future", "is_cash"]
TESTED = """
    SELECT nights.id, night, model, units, base, nights.status, nights.doubts, day, pnl, pit,
        outcomes.status AS outcome_status, outcomes.doubts AS outcome_doubts
    FROM nights LEFT JOIN outcomes ON outcomes.id = (SELECT max(id) FROM outcomes WHERE night_id = nights.id)
    WHERE nights.id = coalesce(
        (SELECT max(night_id) FROM outcomes JOIN nights AS same ON same.id = night_id WHERE same.night = nights.night),
        (SELECT max(id) FROM nights AS same WHERE same.night = nights.night))
    ORDER BY night"""
"""For each night, the version that has an outcome or else the last one, with its last outcome."""


class Night(NamedTuple):
    about: Mapping[str, Any]
    """Its columns in `nights`, but for those that the ledger fills in."""
    holdings: pd.DataFrame
    forecasts: pd.DataFrame


class Ledger:
    """A ledger inside one transaction."""

    def __init__(self, connection: sqlite3.Connection, path: Path) -> None:
        self._connection, self.path = connection, path

    def _select(self, query: str, *values: Any) -> pd.DataFrame:
        cursor = self._connection.execute(query, values)
        return pd.DataFrame(cursor.fetchall(), columns=[column[0] for column in cursor.description])

    def _insert(self, table: str, rows: pd.DataFrame) -> None:
        query = f"INSERT INTO {table} ({', '.join(rows)}) VALUES ({', '.join('?' * rows.shape[1])})"
        self._connection.executemany(query, rows.to_dict("split")["data"])

    def _insert_stamped(self, table: str, row: Mapping[str, Any]) -> int:
        stamp = {"made": f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}", "made_by": f"gpu-garch {__version__}"}
        self._insert(table, pd.DataFrame([{**row, **stamp}]))
        return int(self._connection.execute("SELECT last_insert_rowid()").fetchone()[0])

    def nights(self) -> pd.DataFrame:
        """A row for each night, oldest first: the version that is tested, and its outcome if it has one."""
        return self._select(TESTED).astype({"pnl": float, "pit": float})

    def forecasts(self, horizon: int) -> pd.DataFrame:
        table = self._select("SELECT night_id, level, VaR, ES FROM forecasts WHERE horizon = ? ORDER BY rowid", horizon)
        return table.astype({"VaR": float, "ES": float})

    def held(self, night_id: int) -> tuple[pd.DataFrame, str, np.ndarray]:
        """One version's holdings, its exchange rates as JSON, and its scenarios."""
        rows = self._select(f"SELECT {', '.join(HOLDING)} FROM holdings WHERE night_id = ? ORDER BY rowid", night_id)
        rates, scenarios = self._select("SELECT rates, scenarios FROM nights WHERE id = ?", night_id).iloc[0]
        return rows.astype({"is_future": bool, "is_cash": bool}), rates, np.frombuffer(scenarios, "<f8").astype(float)

    def add_night(self, night: Night) -> int:
        """Returns the number of the version that was added. It is 0 if the night's last version is the same."""
        about = night.about
        for units, base in self._connection.execute("SELECT DISTINCT units, base FROM nights"):
            if units != about["units"] or (base and about["base"] and base != about["base"]):
                raise InputError(
                    f"{self.path} is in {base or units}, and this book is in {about['base'] or about['units']}. Use the"
                    " same, or start another ledger."
                )
        query = "SELECT version, fingerprint FROM nights WHERE night = ? ORDER BY version DESC"
        version, fingerprint = self._connection.execute(query, [about["night"]]).fetchone() or (0, "")
        if fingerprint == about["fingerprint"]:
            return 0
        night_id = self._insert_stamped("nights", {**about, "version": version + 1})
        self._insert("holdings", night.holdings[HOLDING].assign(night_id=night_id))
        self._insert("forecasts", night.forecasts[["horizon", "level", "VaR", "ES"]].assign(night_id=night_id))
        return int(version + 1)

    def add_outcome(self, night_id: int, outcome: Mapping[str, Any]) -> None:
        self._insert_stamped("outcomes", {**outcome, "night_id": night_id})


@contextmanager
def opened(path: Path, writing: bool = False) -> Iterator[Ledger]:
    """All that is added is kept if the block succeeds, and otherwise none of it. Writing makes the file if need be."""
    if not writing and not path.is_file():
        raise InputError(f"{path} cannot be read: there is no such file. Check the path.")
    if path.is_file() and path.stat().st_size and not is_sqlite(path) and not Path(f"{path}-journal").exists():
        raise InputError(f"{path} is not a ledger, which is an SQLite file made by risk. It was left as it is.")
    try:
        with closing(sqlite3.connect(path.absolute(), timeout=PATIENCE, isolation_level=None)) as connection:
            connection.execute("PRAGMA trusted_schema = OFF")
            connection.execute("BEGIN IMMEDIATE" if writing else "BEGIN")
            _check(connection, path, writing)
            yield Ledger(connection, path)
            connection.execute("COMMIT")
    except sqlite3.OperationalError as error:
        raise InputError(
            f"The ledger {path} cannot be used: {error}. It has not been changed. Check its folder, its permissions"
            " and the free space, and close any program that is writing it."
        ) from None
    except sqlite3.DatabaseError as error:
        raise InputError(f"The ledger {path} is cut short or damaged ({error}). Restore a copy of it.") from None


def _check(connection: sqlite3.Connection, path: Path, writing: bool) -> None:
    application, version = (
        connection.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version")
    )
    if not application and not connection.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
        if not writing:
            raise InputError(f"{path} has no nights yet. Add one with: gpu-garch risk --ledger")
        return _create(connection)
    if application != APPLICATION:
        raise InputError(f"{path} is not a ledger: it is SQLite from another program. It was left as it is.")
    if version > VERSION:
        raise InputError(
            f"{path} has the newer ledger format {version}, and gpu-garch {__version__} reads up to format {VERSION}."
            " Upgrade gpu-garch."
        )
    if not writing and (finding := connection.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
        raise sqlite3.DatabaseError(finding)
    return None


def _create(connection: sqlite3.Connection) -> None:
    connection.execute(f"PRAGMA application_id = {APPLICATION}")
    connection.execute(f"PRAGMA user_version = {VERSION}")
    for table, columns in TABLES.items():
        connection.execute(f"CREATE TABLE {table} ({columns})")
        for change in ("update", "delete"):
            refusal = "SELECT RAISE(ABORT, 'the ledger only grows')"
            connection.execute(f"CREATE TRIGGER {table}_{change} BEFORE {change} ON {table} BEGIN {refusal}; END")
    for table in ("holdings", "outcomes"):
        connection.execute(f"CREATE INDEX {table}_by_night ON {table} (night_id)")
