-- A store as format 4 wrote it. Every later version must open this, so it never changes.
PRAGMA application_id = 1296257879;
PRAGMA user_version = 4;
BEGIN TRANSACTION;
CREATE TABLE experiment (name TEXT PRIMARY KEY, value TEXT NOT NULL);
INSERT INTO "experiment" VALUES('grid','None');
INSERT INTO "experiment" VALUES('measure','None');
INSERT INTO "experiment" VALUES('model','CEMD(shape=(16, 4), per_column=1, budget=3)');
INSERT INTO "experiment" VALUES('operator','''gaussian''');
INSERT INTO "experiment" VALUES('seed','0');
INSERT INTO "experiment" VALUES('signal','own');
CREATE TABLE solvers (label TEXT PRIMARY KEY, description TEXT NOT NULL);
INSERT INTO "solvers" VALUES('htp','htp');
CREATE TABLE trials (
        solver TEXT NOT NULL, m INTEGER NOT NULL, snr_db REAL NOT NULL, trial INTEGER NOT NULL,
        error REAL NOT NULL, seconds REAL NOT NULL, iterations INTEGER NOT NULL,
        status TEXT NOT NULL, version TEXT NOT NULL, fault INTEGER NOT NULL, backend TEXT,
        grid TEXT NOT NULL DEFAULT '{}', true_m INTEGER, metrics TEXT, PRIMARY KEY (solver, m, snr_db, grid, trial)
    ) WITHOUT ROWID;
INSERT INTO "trials" VALUES('htp',24,30.0,0,1.96596590959597465608e-02,6.29481899977690773084e-03,12,'stalled','0.4.0',0,'numpy','{}',NULL,NULL);
INSERT INTO "trials" VALUES('htp',24,30.0,1,5.89952678647997878769e-03,5.87017500038200523704e-03,12,'stalled','0.4.0',0,'numpy','{}',NULL,NULL);
CREATE TABLE witnesses (
        solver TEXT NOT NULL, m INTEGER NOT NULL, snr_db REAL NOT NULL, grid TEXT NOT NULL,
        trial INTEGER NOT NULL, fingerprints TEXT NOT NULL, PRIMARY KEY (solver, m, snr_db, grid, trial)
    ) WITHOUT ROWID;
INSERT INTO "witnesses" VALUES('',24,30.0,'{}',0,'{"model": "CEMD(shape=(16, 4), per_column=1, budget=3)", "operator": [24, 4.284272303623172, 1.4795762277512088, 0.5560940772512696, -5.240739600405789], "signal": [64, 2.901495427472125, -2.4387878852777476, 1.0722457849177507, 0.6736971507388019], "measure": [24, 3.4033581931784194, -3.9944618564660788, -3.6967389557524117, 1.4749248717973487]}');
INSERT INTO "witnesses" VALUES('',24,30.0,'{}',25,'{"model": "CEMD(shape=(16, 4), per_column=1, budget=3)", "operator": [24, 4.57991689473443, -0.2550804746275535, -2.3453934005343027, 6.497193100325336], "signal": [64, 6.3284454216635275, 0.26999470530871494, -1.5677876274343314, 6.887810493426559], "measure": [24, 7.86950547349386, -1.548417809659679, 1.9673107695839853, -3.623789267288297]}');
COMMIT;
