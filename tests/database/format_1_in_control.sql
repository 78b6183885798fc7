-- Written by the release bdeace4, and copied while it was discharging under an override.
-- Never edit this: every later release must open it. Its site file is format_1_in_control.toml.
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
INSERT INTO "decisions" VALUES(0,300,'on-peak','anytime',1748865600,1.24873888888962021321e+01,2.08333333333333321486e+01,427.5,0.0,2.5,8.33333333333333214909e+00,50.0,1,1.0,'rating');
INSERT INTO "decisions" VALUES(0,300,'on-peak','anytime',1748865900,2.24661944444374306328e+01,2.08333333333333321486e+01,4.0683333333333337122e+02,1.28276666666740091216e+01,1.24873888888962021321e+01,8.33333333333333214909e+00,50.0,1,1.0,'rating');
CREATE TABLE events (
        id INTEGER PRIMARY KEY,
        time_s REAL NOT NULL,
        level TEXT NOT NULL,
        event TEXT NOT NULL,
        message TEXT NOT NULL,
        who TEXT
    );
INSERT INTO "events" VALUES(1,1748865590.0,'info','started','in control',NULL);
INSERT INTO "events" VALUES(2,1748865595.0,'info','mode_changed','idle: outside the 13:00-13:20 window',NULL);
INSERT INTO "events" VALUES(3,1748865600.0,'info','mode_changed','shaving: inside the 13:00-13:20 window',NULL);
INSERT INTO "events" VALUES(4,1748866220.0,'warning','override_set','discharge 40 kW until 2025-06-02 14:10:20: a test','scada');
INSERT INTO "events" VALUES(5,1748866225.0,'info','mode_changed','override: scada said to discharge 40 kW: a test',NULL);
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
INSERT INTO "intervals" VALUES(0,1748865300,300,1.33333333333333325931e+00,0.0,0.0,10.0,'partial',0.0);
INSERT INTO "intervals" VALUES(0,1748865600,300,1.28276666666740091216e+01,2.04930555555555287132e+01,2.04930555555555287132e+01,300.0,'counter',0.0);
INSERT INTO "intervals" VALUES(0,1748865900,300,2.24716666666596793784e+01,2.08278611111110834031e+01,2.08278611111110834031e+01,300.0,'counter',0.0);
INSERT INTO "intervals" VALUES(0,1748866200,300,9.84100000000035102232e+00,2.69184722222222,2.69184722222222,100.0,'partial',0.0);
CREATE TABLE peaks (
        shadow INTEGER NOT NULL,
        rule TEXT NOT NULL,
        period TEXT NOT NULL,
        peak_kw REAL NOT NULL,
        start_s INTEGER,
        written_s REAL NOT NULL,
        PRIMARY KEY (shadow, rule, period)
    ) WITHOUT ROWID;
INSERT INTO "peaks" VALUES(0,'13:00-13:20 Europe/London 5min','2025-06',2.6965999999991618096e+02,1748865900,1748866200.0);
INSERT INTO "peaks" VALUES(0,'13:00-13:20 Europe/London 5min, without storage','2025-06',5.19594333333249210234e+02,NULL,1748866200.0);
CREATE TABLE state (key TEXT PRIMARY KEY, json TEXT NOT NULL) WITHOUT ROWID;
INSERT INTO "state" VALUES('custody:battery','{"held": true, "saved": {}, "flash_day": 20241, "flash_writes": 0}');
INSERT INTO "state" VALUES('meter','{"utc_s": 1748866300.0, "counter": {"value_kwh": 123509.007, "has_moved": true, "pending_kwh": 0.0, "held_s": 0.0, "blind_s": 0.0, "highest_kw": 480.0}}');
INSERT INTO "state" VALUES('override','{"action": "discharge", "kw": 40.0, "from_s": 1748866220.0, "until_s": 1748869820.0, "who": "scada", "why": "a test"}');
INSERT INTO "state" VALUES('spent:battery','{"window_open_s": 1748865600, "window_kwh": 46.137124999999955, "outside_kwh": 0.0}');
COMMIT;
