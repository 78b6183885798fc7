-- Written by the release 9a144cf, and copied while a fuel cell ran under every form of demand charge.
-- Never edit this: every later release must open it. Its site file is format_2_tariff_forms.toml.
PRAGMA application_id = 1162102597;
PRAGMA user_version = 2;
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
INSERT INTO "decisions" VALUES(0,300,'rolling','anytime',1748865300,6.69308888028489246124e+00,0.0,450.0,0.0,5.22988505747126630751e+00,8.33333333333333214909e+00,50.0,1,NULL,'');
INSERT INTO "decisions" VALUES(0,300,'rolling','anytime',1748865600,2.0369541500763972408e+01,1.29855557214596615265e+01,4.49950000000000045492e+02,0.0,5.20833333333333481363e+00,8.33333333333333214909e+00,50.0,1,NULL,'');
INSERT INTO "decisions" VALUES(0,300,'rolling','anytime',1748865900,3.19334176231665658454e+01,1.13062559879516477678e+01,447.1,0.0,1.25217638888903017859e+01,8.33333333333333214909e+00,50.0,1,NULL,'');
INSERT INTO "decisions" VALUES(0,300,'rolling','anytime',1748866200,2.57267838054305713062e+01,1.18431536945660553783e+01,4.29100000000000079579e+02,0.4375,2.24063402777848814646e+01,8.33333333333333214909e+00,50.0,1,NULL,'override');
CREATE TABLE decisions_aside(
  id,
  shadow INT,
  length_s INT,
  charge TEXT,
  policy TEXT,
  start_s INT,
  level_kwh REAL,
  target_kwh REAL,
  energy_left_kwh REAL,
  peak_before_kwh REAL,
  hindsight_kwh REAL,
  low_kwh REAL,
  high_kwh REAL,
  solved INT,
  ratio REAL,
  causes TEXT
);
CREATE TABLE events (
        id INTEGER PRIMARY KEY,
        time_s REAL NOT NULL,
        level TEXT NOT NULL,
        event TEXT NOT NULL,
        message TEXT NOT NULL,
        who TEXT
    );
INSERT INTO "events" VALUES(1,1748865590.0,'info','started','in control',NULL);
INSERT INTO "events" VALUES(2,1748865595.0,'info','mode_changed','shaving: billed now by rolling and days',NULL);
INSERT INTO "events" VALUES(3,1748866220.0,'warning','override_set','discharge 40 kW until 2025-06-02 13:10:20: a test','scada');
INSERT INTO "events" VALUES(4,1748866225.0,'info','mode_changed','override: scada said to discharge 40 kW: a test',NULL);
CREATE TABLE intervals (
        shadow INTEGER NOT NULL,
        start_s INTEGER NOT NULL,
        length_s INTEGER NOT NULL,
        grid_kwh REAL NOT NULL,
        storage_kwh REAL NOT NULL,
        discharged_kwh REAL NOT NULL,
        seen_s REAL NOT NULL,
        quality TEXT NOT NULL,
        filled_s REAL NOT NULL, guessed_kwh REAL NOT NULL DEFAULT 0, export_kwh REAL NOT NULL DEFAULT 0, reactive_kvarh REAL, supplied_kvarh REAL NOT NULL DEFAULT 0,
        PRIMARY KEY (shadow, length_s, start_s)
    ) WITHOUT ROWID;
INSERT INTO "intervals" VALUES(0,1748865300,300,1.3125,2.08333333333333321768e-02,2.08333333333333321768e-02,10.0,'partial',0.0,0.0,0.0,NULL,0.0);
INSERT INTO "intervals" VALUES(0,1748865600,300,3.06487222222236326278e+01,2.70637499999999953104e+00,2.70637499999999953104e+00,300.0,'counter',0.0,0.0,0.0,NULL,0.0);
INSERT INTO "intervals" VALUES(0,1748865900,300,2.62371666666737652913e+01,1.70025069444444483219e+01,1.70025069444444483219e+01,300.0,'counter',0.0,0.0,0.0,NULL,0.0);
INSERT INTO "intervals" VALUES(0,1748866200,300,3.12056527777744037162e+01,6.36428472222222385568e+00,6.36428472222222385568e+00,300.0,'counter',0.0,0.0,0.0,NULL,0.0);
INSERT INTO "intervals" VALUES(0,1748866500,300,2.4356250000046566484e+00,2.22402777777777782564e-01,2.22402777777777782564e-01,20.0,'partial',0.0,0.0,0.0,NULL,0.0);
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
CREATE TABLE peaks (
        shadow INTEGER NOT NULL,
        rule TEXT NOT NULL,
        period TEXT NOT NULL,
        peak_kw REAL NOT NULL,
        start_s INTEGER,
        written_s REAL NOT NULL,
        PRIMARY KEY (shadow, rule, period)
    ) WITHOUT ROWID;
INSERT INTO "peaks" VALUES(0,'00:00-24:00 UTC 5min, 15-minute means rolling by 5','2025-06-02',3.52366166666687263397e+02,1748866200,1748866500.0);
INSERT INTO "peaks" VALUES(0,'00:00-24:00 UTC 5min, 15-minute means rolling by 5, without storage','2025-06-02',4.56658833333353868493e+02,NULL,1748866500.0);
INSERT INTO "peaks" VALUES(0,'08:00-11:00, 11:30-02:00 mon-fri 05-01..10-31 UTC 5min, 15-minute means steered in steps of 5, the mean of the 3 highest days','2025-06',3.52366166666687263397e+02,1748866200,1748866500.0);
INSERT INTO "peaks" VALUES(0,'08:00-11:00, 11:30-02:00 mon-fri 05-01..10-31 UTC 5min, 15-minute means steered in steps of 5, the mean of the 3 highest days, without storage','2025-06',4.56658833333353868493e+02,NULL,1748866500.0);
INSERT INTO "peaks" VALUES(0,'12:00-12:20 UTC 5min, kVA, at a stated 0.8','2025-06',5.04537089524027578587e+02,1748866200,1748866500.0);
INSERT INTO "peaks" VALUES(0,'12:00-12:20 UTC 5min, kVA, at a stated 0.8, without storage','2025-06',6.48595104166773126072e+02,NULL,1748866500.0);
INSERT INTO "peaks" VALUES(0,'12:00-18:00 UTC 5min, every overrun of the contract, of 300','2025-06',4.01787145320374406744e+02,1748866200,1748866500.0);
INSERT INTO "peaks" VALUES(0,'12:00-18:00 UTC 5min, every overrun of the contract, of 300, without storage','2025-06',5.84097730961182492158e+02,NULL,1748866500.0);
INSERT INTO "peaks" VALUES(0,'12:00-18:00 UTC 5min, kW adjusted to a power factor of 0.9, a reading at the highest kW, at a stated 0.8','2025-06',4.54083380571624900317e+02,1748866200,1748866500.0);
INSERT INTO "peaks" VALUES(0,'12:00-18:00 UTC 5min, kW adjusted to a power factor of 0.9, a reading at the highest kW, at a stated 0.8, without storage','2025-06',5.8373559375009585891e+02,NULL,1748866500.0);
INSERT INTO "peaks" VALUES(0,'12:00-18:00 mon,wed UTC 5min, the mean of the 2 highest intervals','2025-06',3.71126249999988260691e+02,1748866200,1748866500.0);
INSERT INTO "peaks" VALUES(0,'12:00-18:00 mon,wed UTC 5min, the mean of the 2 highest intervals, without storage','2025-06',484.857666666689,NULL,1748866500.0);
CREATE TABLE state (key TEXT PRIMARY KEY, json TEXT NOT NULL) WITHOUT ROWID;
INSERT INTO "state" VALUES('calls','[]');
INSERT INTO "state" VALUES('custody:fuel-cell','{"held": true, "saved": {}, "flash_day": 0, "flash_writes": 0, "left_day": 0, "left_writes": 0}');
INSERT INTO "state" VALUES('meter','{"utc_s": 1748866520.0, "counter": {"value_kwh": 123554.373, "has_moved": true, "pending_kwh": 0.0, "held_s": 0.0, "blind_s": 0.0, "highest_kw": 490.0}}');
INSERT INTO "state" VALUES('override','{"action": "discharge", "kw": 40.0, "from_s": 1748866220.0, "until_s": 1748869820.0, "who": "scada", "why": "a test"}');
INSERT INTO "state" VALUES('settings','{"meter": "sunspec-meter, unit 1", "ratio": 1.0, "invert": false, "storage_inverted": {"fuel-cell": false}, "interval_s": 300, "rules": {"on-peak": "12:00-12:20 UTC 5min, kVA, at a stated 0.8", "rolling": "00:00-24:00 UTC 5min, 15-minute means rolling by 5", "days": "08:00-11:00, 11:30-02:00 mon-fri 05-01..10-31 UTC 5min, 15-minute means steered in steps of 5, the mean of the 3 highest days", "intervals": "12:00-18:00 mon,wed UTC 5min, the mean of the 2 highest intervals", "overruns": "12:00-18:00 UTC 5min, every overrun of the contract, of 300", "adjusted": "12:00-18:00 UTC 5min, kW adjusted to a power factor of 0.9, a reading at the highest kW, at a stated 0.8"}, "billing": {"on-peak": "month", "rolling": "day", "days": "month", "intervals": "month", "overruns": "month", "adjusted": "month"}}');
INSERT INTO "state" VALUES('spent:fuel-cell','{"window_open_s": 1748822400, "window_kwh": 29.10084763156319, "outside_kwh": 0.0, "left_open_s": 0, "left_kwh": 0.0}');
INSERT INTO "state" VALUES('unit:fuel-cell','{"gauge": {"anchor_pct": null, "flowed_pct": 0.0, "error_pct": 0.0, "cutoff_pct": null, "unwatched": false, "stuck": false}, "stopped_by_s": 1748870135.0}');
CREATE TABLE stated_peaks (
        charge TEXT NOT NULL,
        period TEXT NOT NULL,
        peak_kw REAL NOT NULL,
        written_s REAL NOT NULL,
        PRIMARY KEY (charge, period)
    ) WITHOUT ROWID;
CREATE INDEX intervals_aside_by_start ON intervals_aside (start_s);
CREATE INDEX decisions_aside_by_id ON decisions_aside (id);
COMMIT;
