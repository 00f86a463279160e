-- Counts for the console's charts, kept as messages change state so that no chart reads the log.
CREATE TABLE tallies (
    tenant BIGINT NOT NULL,
    start BIGINT NOT NULL,  -- of a minute
    published BIGINT NOT NULL,
    delivered BIGINT NOT NULL,
    errors BIGINT NOT NULL,
    failed BIGINT NOT NULL,
    total_time BIGINT NOT NULL,  -- of the attempts that delivered
    longest_time BIGINT NOT NULL,
    PRIMARY KEY (tenant, start)
);
CREATE INDEX tallies_by_start ON tallies (start);

CREATE TABLE failures (
    tenant BIGINT NOT NULL,
    start BIGINT NOT NULL,  -- of an hour
    origin TEXT NOT NULL,
    errors BIGINT NOT NULL,
    PRIMARY KEY (tenant, start, origin)
);
CREATE INDEX failures_by_start ON failures (start);
