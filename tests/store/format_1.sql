-- A database as format 1 wrote it. Never edit this: every later release must open it.
PRAGMA application_id = 1162102597;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE decisions (
        start_s INTEGER NOT NULL,
        length_s INTEGER NOT NULL,
        charge TEXT NOT NULL,
        policy TEXT NOT NULL,
        level_kwh REAL NOT NULL,
        target_kwh REAL NOT NULL,
        energy_left_kwh REAL NOT NULL,
        solved INTEGER NOT NULL,
        ratio REAL,
        PRIMARY KEY (start_s, length_s, charge)
    ) WITHOUT ROWID;
INSERT INTO "decisions" VALUES(1748865600,900,'demand','anytime',90.0,10.0,500.0,0,NULL);
CREATE TABLE intervals (
        start_s INTEGER NOT NULL,
        length_s INTEGER NOT NULL,
        grid_kwh REAL NOT NULL,
        storage_kwh REAL NOT NULL,
        discharged_kwh REAL NOT NULL,
        seen_s REAL NOT NULL,
        quality TEXT NOT NULL,
        PRIMARY KEY (length_s, start_s)
    ) WITHOUT ROWID;
INSERT INTO "intervals" VALUES(1748865600,900,90.0,10.0,10.0,900.0,'counter');
INSERT INTO "intervals" VALUES(1748866500,900,110.0,15.0,15.0,900.0,'counter');
INSERT INTO "intervals" VALUES(1748952000,900,93.0,12.0,12.0,900.0,'counter');
CREATE TABLE peaks (
        charge TEXT NOT NULL,
        rule TEXT NOT NULL,
        period TEXT NOT NULL,
        peak_kw REAL NOT NULL,
        start_s INTEGER NOT NULL,
        PRIMARY KEY (charge, rule, period)
    ) WITHOUT ROWID;
INSERT INTO "peaks" VALUES('demand','12:00-18:00 UTC 15min','2025-06',440.0,1748866500);
COMMIT;
