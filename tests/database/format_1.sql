-- A database as format 1 wrote it. Never edit this: every later release must open it.
PRAGMA application_id = 1162102597;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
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
INSERT INTO "decisions" VALUES(0,900,'on-peak','anytime',1748865600,6.02605922494540706662e+01,3.97490744172203633874e+01,342.0,0.0,10.75,25.0,150.0,1,2.11035425255362252272e+00,'');
INSERT INTO "decisions" VALUES(0,900,'on-peak','anytime',1748866500,8.70020457047028088464e+01,3.79733084619548861833e+01,3.02136972222222254923e+02,6.02616666666744720242e+01,3.75096666666744340537e+01,25.0,150.0,1,1.61061954117436734179e+00,'');
CREATE TABLE events (
        id INTEGER PRIMARY KEY,
        time_s REAL NOT NULL,
        level TEXT NOT NULL,
        event TEXT NOT NULL,
        message TEXT NOT NULL,
        who TEXT
    );
INSERT INTO "events" VALUES(1,1748865590.0,'info','started','in control',NULL);
INSERT INTO "events" VALUES(2,1748865595.0,'info','mode_changed','idle: outside the 12:00-18:00 window',NULL);
INSERT INTO "events" VALUES(3,1748865600.0,'info','mode_changed','shaving: inside the 12:00-18:00 window',NULL);
INSERT INTO "events" VALUES(4,1748867405.0,'warning','peak_set','the peak of 2025-06 is now 475.0 kW; it was 348.0 kW','scada');
INSERT INTO "events" VALUES(5,1748867410.0,'warning','override_set','discharge 30 kW until 2025-06-02 12:33:30','scada');
INSERT INTO "events" VALUES(6,1748867415.0,'info','mode_changed','override: scada said to discharge 30 kW',NULL);
INSERT INTO "events" VALUES(7,1748867420.0,'info','stopped','the agent was stopped',NULL);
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
INSERT INTO "intervals" VALUES(0,1748864700,900,1.38888888888888883954e+00,0.0,0.0,10.0,'partial',0.0);
INSERT INTO "intervals" VALUES(0,1748865600,900,6.02616666666744720242e+01,3.97479999999999549231e+01,3.97479999999999549231e+01,900.0,'counter',0.0);
INSERT INTO "intervals" VALUES(0,1748866500,900,8.70035277777687667856e+01,3.79718263888889353543e+01,3.79718263888889353543e+01,900.0,'counter',0.0);
INSERT INTO "intervals" VALUES(0,1748867400,900,1.08136111110959776127e+00,6.15958333333333385439e-01,6.15958333333333385439e-01,15.0,'partial',0.0);
CREATE TABLE peaks (
        shadow INTEGER NOT NULL,
        rule TEXT NOT NULL,
        period TEXT NOT NULL,
        peak_kw REAL NOT NULL,
        start_s INTEGER,
        written_s REAL NOT NULL,
        PRIMARY KEY (shadow, rule, period)
    ) WITHOUT ROWID;
INSERT INTO "peaks" VALUES(0,'12:00-18:00 UTC 15min','2025-06',475.0,NULL,1748867405.0);
CREATE TABLE state (key TEXT PRIMARY KEY, json TEXT NOT NULL) WITHOUT ROWID;
INSERT INTO "state" VALUES('custody:battery','{"held": false, "saved": {}, "flash_day": 20241, "flash_writes": 0}');
INSERT INTO "state" VALUES('meter','{"utc_s": 1748867415.0, "counter": {"value_kwh": 123612.541, "has_moved": true, "pending_kwh": 0.0, "held_s": 0.0, "blind_s": 0.0, "highest_kw": 500.0}}');
INSERT INTO "state" VALUES('override','{"action": "discharge", "kw": 30.0, "from_s": 1748867410.0, "until_s": 1748867610.0, "who": "scada", "why": ""}');
INSERT INTO "state" VALUES('spent:battery','{"window_open_s": 1748865600, "window_kwh": 78.8585972222226, "outside_kwh": 0.0}');
COMMIT;
