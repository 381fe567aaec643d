-- A store as format 3 wrote it. Every later version must open this, so it never changes.
PRAGMA application_id = 1296257879;
PRAGMA user_version = 3;
BEGIN TRANSACTION;
CREATE TABLE experiment (name TEXT PRIMARY KEY, value TEXT NOT NULL);
INSERT INTO "experiment" VALUES('model','CEMD(shape=(16, 4), per_column=1, budget=3)');
INSERT INTO "experiment" VALUES('operator','''gaussian''');
INSERT INTO "experiment" VALUES('signal','<lambda>#b18cde12c995');
INSERT INTO "experiment" VALUES('seed','0');
CREATE TABLE trials (
        solver TEXT NOT NULL, m INTEGER NOT NULL, snr_db REAL NOT NULL, trial INTEGER NOT NULL,
        error REAL NOT NULL, seconds REAL NOT NULL, iterations INTEGER NOT NULL,
        status TEXT NOT NULL, version TEXT NOT NULL DEFAULT '0.1.0', fault INTEGER NOT NULL DEFAULT 0, backend TEXT, PRIMARY KEY (solver, m, snr_db, trial)
    ) WITHOUT ROWID;
INSERT INTO "trials" VALUES('htp',24,30.0,0,1.96596590959596563552e-02,3.88482994000014514313e-01,12,'stalled','0.3.0',0,'numpy');
INSERT INTO "trials" VALUES('htp',24,30.0,1,5.8995267864799536342e-03,0.00593013399998199,12,'stalled','0.3.0',0,'numpy');
COMMIT;
