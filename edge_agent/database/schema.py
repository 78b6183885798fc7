"""The database's format. A released migration is never edited: a change appends another."""

from __future__ import annotations

import sqlite3

APPLICATION_ID = 0x45444745  # "EDGE"

MIGRATIONS = (
    """
    CREATE TABLE intervals (
        shadow INTEGER NOT NULL,
        start_s INTEGER NOT NULL,
        length_s INTEGER NOT NULL,
        grid_kwh REAL NOT NULL,
        storage_kwh REAL NOT NULL,
        discharged_kwh REAL NOT NULL,
        seen_s REAL NOT NULL,
        quality TEXT NOT NULL,
        filled_s REAL NOT NULL,
        PRIMARY KEY (shadow, length_s, start_s)
    ) WITHOUT ROWID;
    CREATE TABLE decisions (
        shadow INTEGER NOT NULL,
        length_s INTEGER NOT NULL,
        charge TEXT NOT NULL,
        policy TEXT NOT NULL,
        start_s INTEGER NOT NULL,
        level_kwh REAL NOT NULL,
        target_kwh REAL NOT NULL,
        energy_left_kwh REAL NOT NULL,
        peak_before_kwh REAL NOT NULL,
        hindsight_kwh REAL NOT NULL,
        low_kwh REAL NOT NULL,
        high_kwh REAL NOT NULL,
        solved INTEGER NOT NULL,
        ratio REAL,
        causes TEXT NOT NULL,
        PRIMARY KEY (shadow, length_s, start_s)
    ) WITHOUT ROWID;
    CREATE TABLE peaks (
        shadow INTEGER NOT NULL,
        rule TEXT NOT NULL,
        period TEXT NOT NULL,
        peak_kw REAL NOT NULL,
        start_s INTEGER,
        written_s REAL NOT NULL,
        PRIMARY KEY (shadow, rule, period)
    ) WITHOUT ROWID;
    CREATE TABLE events (
        id INTEGER PRIMARY KEY,
        time_s REAL NOT NULL,
        level TEXT NOT NULL,
        event TEXT NOT NULL,
        message TEXT NOT NULL,
        who TEXT
    );
    CREATE TABLE state (key TEXT PRIMARY KEY, json TEXT NOT NULL) WITHOUT ROWID;
    """,
    # Format 1 did not say which gaps crossed a boundary, so all that was filled counts as guessed.
    # It knew an operator's peak by its lack of a start, and its charge by the rule: the next start names it.
    """
    ALTER TABLE intervals ADD COLUMN guessed_kwh REAL NOT NULL DEFAULT 0;
    ALTER TABLE intervals ADD COLUMN export_kwh REAL NOT NULL DEFAULT 0;
    ALTER TABLE intervals ADD COLUMN reactive_kvarh REAL;
    ALTER TABLE intervals ADD COLUMN supplied_kvarh REAL NOT NULL DEFAULT 0;
    UPDATE intervals SET guessed_kwh = grid_kwh * filled_s / (seen_s + filled_s) WHERE filled_s > 0;
    CREATE TABLE intervals_aside (
        id INTEGER PRIMARY KEY,
        reason TEXT NOT NULL,
        shadow INTEGER NOT NULL,
        start_s INTEGER NOT NULL,
        length_s INTEGER NOT NULL,
        grid_kwh REAL NOT NULL,
        storage_kwh REAL NOT NULL,
        discharged_kwh REAL NOT NULL,
        seen_s REAL NOT NULL,
        quality TEXT NOT NULL,
        filled_s REAL NOT NULL,
        guessed_kwh REAL NOT NULL,
        export_kwh REAL NOT NULL,
        reactive_kvarh REAL,
        supplied_kvarh REAL NOT NULL
    );
    CREATE INDEX intervals_aside_by_start ON intervals_aside (start_s);
    CREATE TABLE decisions_aside AS SELECT 0 AS id, * FROM decisions WHERE 0;
    CREATE INDEX decisions_aside_by_id ON decisions_aside (id);
    CREATE TABLE stated_peaks (
        charge TEXT NOT NULL,
        period TEXT NOT NULL,
        peak_kw REAL NOT NULL,
        written_s REAL NOT NULL,
        PRIMARY KEY (charge, period)
    ) WITHOUT ROWID;
    INSERT INTO stated_peaks SELECT rule, period, peak_kw, written_s FROM peaks
        WHERE shadow = 0 AND start_s IS NULL AND peak_kw > 0 AND rule NOT LIKE '%, without storage';
    """,
    # Each interval names the span of the clock that dated it: see clock_log.py. Earlier formats did not know it.
    """
    ALTER TABLE intervals ADD COLUMN clock_span INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE intervals_aside ADD COLUMN clock_span INTEGER NOT NULL DEFAULT 0;
    """,
)
FORMAT = len(MIGRATIONS)


class UnknownFormat(Exception):
    """The file is a database, but not one that this release can use."""


def migrate(connection: sqlite3.Connection, to_format: int = FORMAT) -> None:
    """Bring the database up to `to_format`, each step in one transaction."""
    application_id, version, tables = connection.execute(
        "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if application_id != APPLICATION_ID and tables:
        raise UnknownFormat("belongs to another program: choose another state_dir")
    if version > FORMAT:
        raise UnknownFormat(f"has format {version}, and this release reads up to {FORMAT}: upgrade edge-agent")
    for number, script in enumerate(MIGRATIONS[version:to_format], start=version + 1):
        stamp = f"PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {number};"
        connection.executescript(f"BEGIN; {script} {stamp} COMMIT;")
