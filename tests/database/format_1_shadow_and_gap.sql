-- A database as format 1 wrote it: shadow mode, a gap, live control and a set-peak. Never edit this.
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
INSERT INTO "decisions" VALUES(0,300,'on-peak','anytime',1748866200,4.07555873015914471579e+01,0.0,3.41999999999999957376e+01,4.07555873015914471579e+01,1.99302380952389093238e+01,8.33333333333333214909e+00,50.0,1,1.00500945029870480951e+00,'');
INSERT INTO "decisions" VALUES(0,300,'on-peak','anytime',1748866500,4.33333333333333285946e+01,0.0,3.41999999999999957376e+01,4.33333333333333285946e+01,2.60861111111111263491e+01,8.33333333333333214909e+00,50.0,1,1.0,'replan');
INSERT INTO "decisions" VALUES(1,300,'on-peak','anytime',1748865600,1.86207854922877444892e+01,1.45603210143864458814e+01,3.41999999999999957376e+01,0.0,2.5,8.33333333333333214909e+00,50.0,1,2.12066752246469825138e+00,'');
CREATE TABLE events (
        id INTEGER PRIMARY KEY,
        time_s REAL NOT NULL,
        level TEXT NOT NULL,
        event TEXT NOT NULL,
        message TEXT NOT NULL,
        who TEXT
    );
INSERT INTO "events" VALUES(1,1748865590.0,'info','started','in shadow mode',NULL);
INSERT INTO "events" VALUES(2,1748865595.0,'info','mode_changed','idle: outside the 12:00-12:20 window',NULL);
INSERT INTO "events" VALUES(3,1748865600.0,'info','mode_changed','shaving: inside the 12:00-12:20 window',NULL);
INSERT INTO "events" VALUES(4,1748866025.0,'info','stopped','the agent was stopped',NULL);
INSERT INTO "events" VALUES(5,1748866300.0,'info','started','in control',NULL);
INSERT INTO "events" VALUES(6,1748866305.0,'info','mode_changed','shaving: inside the 12:00-12:20 window',NULL);
INSERT INTO "events" VALUES(7,1748866600.0,'warning','peak_set','the peak of 2025-06 is now 520.0 kW; it was 489.1 kW','scada');
INSERT INTO "events" VALUES(8,1748866800.0,'info','mode_changed','idle: outside the 12:00-12:20 window',NULL);
INSERT INTO "events" VALUES(9,1748866835.0,'info','stopped','the agent was stopped',NULL);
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
INSERT INTO "intervals" VALUES(0,1748865300,300,8.3333333333333337034e-01,0.0,0.0,10.0,'partial',0.0);
INSERT INTO "intervals" VALUES(0,1748865600,300,3.33048888888863743313e+01,0.0,0.0,300.0,'counter',0.0);
INSERT INTO "intervals" VALUES(0,1748865900,300,4.07555873015914471579e+01,0.0,0.0,120.0,'estimated',180.0);
INSERT INTO "intervals" VALUES(0,1748866200,300,3.83978571428555639491e+01,0.0,0.0,200.0,'estimated',100.0);
INSERT INTO "intervals" VALUES(0,1748866500,300,3.99916666666637539151e+01,0.0,0.0,300.0,'counter',0.0);
INSERT INTO "intervals" VALUES(0,1748866800,300,2.54933333333368272732e+00,0.0,0.0,30.0,'partial',0.0);
INSERT INTO "intervals" VALUES(1,1748865300,300,8.3333333333333337034e-01,0.0,0.0,10.0,'partial',0.0);
INSERT INTO "intervals" VALUES(1,1748865600,300,1.86197869115498235714e+01,1.45613195951243667991e+01,1.45613195951243667991e+01,300.0,'counter',0.0);
INSERT INTO "intervals" VALUES(1,1748865900,300,1.17730334357301327232e+01,4.88892879281282244363e+00,4.88892879281282244363e+00,120.0,'partial',0.0);
CREATE TABLE peaks (
        shadow INTEGER NOT NULL,
        rule TEXT NOT NULL,
        period TEXT NOT NULL,
        peak_kw REAL NOT NULL,
        start_s INTEGER,
        written_s REAL NOT NULL,
        PRIMARY KEY (shadow, rule, period)
    ) WITHOUT ROWID;
INSERT INTO "peaks" VALUES(0,'12:00-12:20 UTC 5min','2025-06',520.0,NULL,1748866800.0);
INSERT INTO "peaks" VALUES(0,'12:00-12:20 UTC 5min, without storage','2025-06',520.0,NULL,1748866800.0);
INSERT INTO "peaks" VALUES(1,'12:00-12:20 UTC 5min','2025-06',2.23437442938597882855e+02,1748865600,1748865900.0);
INSERT INTO "peaks" VALUES(1,'12:00-12:20 UTC 5min, without storage','2025-06',3.98173278080090312872e+02,NULL,1748865900.0);
CREATE TABLE state (key TEXT PRIMARY KEY, json TEXT NOT NULL) WITHOUT ROWID;
INSERT INTO "state" VALUES('custody:battery','{"held": false, "saved": {}, "flash_day": 20241, "flash_writes": 0}');
INSERT INTO "state" VALUES('meter','{"utc_s": 1748866830.0, "counter": {"value_kwh": 123615.916, "has_moved": true, "pending_kwh": 0.0, "held_s": 0.0, "blind_s": 0.0, "highest_kw": 500.0}}');
INSERT INTO "state" VALUES('override','null');
INSERT INTO "state" VALUES('shadow:meter','{"utc_s": 1748866020.0, "counter": {"value_kwh": 123491.30948701395, "has_moved": true, "pending_kwh": 0.0, "held_s": 0.0, "blind_s": 0.0, "highest_kw": 400.0}}');
INSERT INTO "state" VALUES('shadow:override','null');
INSERT INTO "state" VALUES('shadow:spent:battery','{"window_open_s": 1748865600, "window_kwh": 20.02216903665211, "outside_kwh": 0.0}');
INSERT INTO "state" VALUES('spent:battery','{"window_open_s": 1748865600, "window_kwh": 0.0, "outside_kwh": 0.0}');
COMMIT;
