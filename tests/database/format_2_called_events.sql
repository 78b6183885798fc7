-- Written by the release 9a144cf, and copied while it was in control: called events, a set-peak, a forget and both outboxes.
-- Never edit this: every later release must open it. Its site file is format_2_called_events.toml.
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
INSERT INTO "decisions" VALUES(0,300,'on-peak','economic',1748865900,2.24268772126864881491e+01,2.08333333333333321486e+01,4.07130791666666709723e+02,1.31586666666650451416e+01,1.24795416666650247348e+01,8.33333333333333214909e+00,50.0,1,1.0,'rating');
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
INSERT INTO "decisions_aside" VALUES(1,0,300,'on-peak','economic',1748865600,1.24846174720700453519e+01,2.08282575279283115325e+01,4.27296743055555566575e+02,0.0,2.5,8.33333333333333214909e+00,50.0,1,1.0,'rating,replan');
CREATE TABLE events (
        id INTEGER PRIMARY KEY,
        time_s REAL NOT NULL,
        level TEXT NOT NULL,
        event TEXT NOT NULL,
        message TEXT NOT NULL,
        who TEXT
    );
INSERT INTO "events" VALUES(1,1748865590.0,'info','started','in control',NULL);
INSERT INTO "events" VALUES(2,1748865595.0,'info','mode_changed','idle: outside the 12:00-12:20 window',NULL);
INSERT INTO "events" VALUES(3,1748865600.0,'info','mode_changed','shaving: inside the 12:00-12:20 window',NULL);
INSERT INTO "events" VALUES(4,1748865610.0,'info','call_announced','from 2025-06-02 12:05 to 12:10, the import is to be as low as it can be, and a kW is worth 9','scada');
INSERT INTO "events" VALUES(5,1748866210.0,'info','call_announced','from 2025-06-02 15:00 to 16:00, the import is to be under 50 kW, and a kW is worth 7','scada');
INSERT INTO "events" VALUES(6,1748866220.0,'warning','peak_set','the peak of 2025-06 is now 475.0 kW; it was 269.7 kW','scada');
INSERT INTO "events" VALUES(7,1748866230.0,'warning','history_forgotten','set aside 1 interval from 2025-06-02 12:00 to 2025-06-02 12:04','scada');
INSERT INTO "events" VALUES(8,1748866240.0,'warning','override_set','discharge 40 kW until 2025-06-02 13:10:40: a test','scada');
INSERT INTO "events" VALUES(9,1748866245.0,'info','mode_changed','override: scada said to discharge 40 kW: a test',NULL);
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
INSERT INTO "intervals" VALUES(0,1748865300,300,1.33333333333333325931e+00,0.0,0.0,10.0,'partial',0.0,0.0,0.0,NULL,0.0);
INSERT INTO "intervals" VALUES(0,1748865900,300,2.247766666666818125e+01,2.08223472222221950289e+01,2.08223472222221950289e+01,300.0,'counter',0.0,0.0,0.0,NULL,0.0);
INSERT INTO "intervals" VALUES(0,1748866200,300,9.37000000000989530235e+00,3.13472222222222,3.16111111111110920646e+00,100.0,'partial',0.0,0.0,0.0,NULL,0.0);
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
INSERT INTO "intervals_aside" VALUES(1,'forgotten',0,1748865600,300,1.31586666666650451416e+01,2.015420833333330819e+01,2.015420833333330819e+01,300.0,'counter',0.0,0.0,0.0,NULL,0.0);
CREATE TABLE peaks (
        shadow INTEGER NOT NULL,
        rule TEXT NOT NULL,
        period TEXT NOT NULL,
        peak_kw REAL NOT NULL,
        start_s INTEGER,
        written_s REAL NOT NULL,
        PRIMARY KEY (shadow, rule, period)
    ) WITHOUT ROWID;
INSERT INTO "peaks" VALUES(0,'12:00-12:20 UTC 5min','2025-06',4.74999999999999943144e+02,NULL,1748866230.0);
INSERT INTO "peaks" VALUES(0,'12:00-12:20 UTC 5min, without storage','2025-06',5.19600166666684572204e+02,NULL,1748866230.0);
INSERT INTO "peaks" VALUES(1,'12:00-12:20 UTC 5min','2025-06',4.74999999999999943144e+02,NULL,1748866230.0);
INSERT INTO "peaks" VALUES(1,'12:00-12:20 UTC 5min, without storage','2025-06',0.0,NULL,1748866230.0);
CREATE TABLE state (key TEXT PRIMARY KEY, json TEXT NOT NULL) WITHOUT ROWID;
INSERT INTO "state" VALUES('calls','[[1748865900, 1748866200, 9.0, 0.0], [1748876400, 1748880000, 7.0, 50.0]]');
INSERT INTO "state" VALUES('custody:battery','{"held": true, "saved": {}, "flash_day": 0, "flash_writes": 0, "left_day": 0, "left_writes": 0}');
INSERT INTO "state" VALUES('delivered','{"destination": "broker edge/site", "event_id": 3, "event_time_s": 1748865600.0, "settled_s": 1748865000.0, "digests": {"1748865600": 12345}}');
INSERT INTO "state" VALUES('ended_call:1748865900','[1748865900, 1748866200, 9.0, 0.0]');
INSERT INTO "state" VALUES('meter','{"utc_s": 1748866300.0, "counter": {"value_kwh": 123508.873, "has_moved": true, "pending_kwh": 0.0, "held_s": 0.0, "blind_s": 0.0, "highest_kw": 480.0}}');
INSERT INTO "state" VALUES('override','{"action": "discharge", "kw": 40.0, "from_s": 1748866240.0, "until_s": 1748869840.0, "who": "scada", "why": "a test"}');
INSERT INTO "state" VALUES('settings','{"meter": "sunspec-meter, unit 1", "ratio": 1.0, "invert": false, "storage_inverted": {"battery": false}, "interval_s": 300, "rules": {"on-peak": "12:00-12:20 UTC 5min"}, "billing": {"on-peak": "month"}}');
INSERT INTO "state" VALUES('spent:battery','{"window_open_s": 1748865600, "window_kwh": 46.36359374999994, "outside_kwh": 0.0, "left_open_s": 0, "left_kwh": 0.0}');
INSERT INTO "state" VALUES('told','{"ops": {"alarms": {"meter_lost": {"severity": "critical", "message": "the meter is silent", "raised": "2025-06-02T12:01:00+00:00", "gone": null, "times": 2, "relapses": 1, "told": "critical"}}, "peaks": {"on-peak": ["2025-06", 400.0]}, "months_owed": ["2025-06"]}}');
INSERT INTO "state" VALUES('unit:battery','{"gauge": {"anchor_pct": 90.83, "flowed_pct": -0.14878728070175437, "error_pct": 0.0, "cutoff_pct": null, "unwatched": false, "stuck": false}, "pv": {"highest_kw": 0.0, "drains": false}}');
CREATE TABLE stated_peaks (
        charge TEXT NOT NULL,
        period TEXT NOT NULL,
        peak_kw REAL NOT NULL,
        written_s REAL NOT NULL,
        PRIMARY KEY (charge, period)
    ) WITHOUT ROWID;
INSERT INTO "stated_peaks" VALUES('on-peak','2025-06',475.0,1748866220.0);
CREATE INDEX intervals_aside_by_start ON intervals_aside (start_s);
CREATE INDEX decisions_aside_by_id ON decisions_aside (id);
COMMIT;
