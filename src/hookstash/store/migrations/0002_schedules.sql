CREATE TABLE schedules (
    tenant BIGINT NOT NULL,
    id TEXT NOT NULL,
    next_at BIGINT,  -- NULL while it is paused
    firing BYTEA,  -- the latest one
    definition BYTEA NOT NULL,
    body BYTEA NOT NULL,
    PRIMARY KEY (tenant, id)
);
CREATE INDEX schedules_due ON schedules (next_at) WHERE next_at IS NOT NULL;
