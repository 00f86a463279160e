-- `record` is the whole run but its result; the columns are for filters.
CREATE TABLE runs (
    serial BIGINT PRIMARY KEY,
    tenant BIGINT NOT NULL,
    id TEXT NOT NULL,
    url TEXT NOT NULL,
    host TEXT NOT NULL,
    path TEXT NOT NULL,
    labels TEXT,
    flow_key TEXT,
    caller_ip TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    state TEXT NOT NULL,
    ended_at BIGINT,
    dlq BIGINT,  -- a position, while it is in the Workflow DLQ
    status BIGINT,  -- of the response that failed it
    callback_state TEXT,
    record BYTEA NOT NULL,
    result BYTEA
);
-- An id is used by one active run at a time, and that run is the newest to have it.
CREATE INDEX runs_by_id ON runs (id, serial);
CREATE INDEX runs_by_tenant ON runs (tenant, serial);
CREATE INDEX runs_dead ON runs (dlq) WHERE dlq IS NOT NULL;
CREATE INDEX runs_prunable ON runs (ended_at) WHERE ended_at IS NOT NULL AND dlq IS NULL;

-- A run's history. An entry's bytes are its message's body, unless it was copied and has none.
CREATE TABLE run_entries (
    run BIGINT NOT NULL,
    number BIGINT NOT NULL,
    tenant BIGINT NOT NULL,
    slot BIGINT NOT NULL,  -- n for the result of step n, -n for its plan, 0 for the payload
    message BIGINT,
    message_id TEXT NOT NULL,
    body BYTEA,
    PRIMARY KEY (run, slot)
);

-- Calls, waits and invokes: steps whose result the server brings about.
CREATE TABLE run_steps (
    run BIGINT NOT NULL,
    step BIGINT NOT NULL,
    tenant BIGINT NOT NULL,
    position BIGINT NOT NULL,
    event TEXT,  -- these two only while it waits
    deadline BIGINT,
    record BYTEA NOT NULL,
    PRIMARY KEY (run, step)
);
CREATE INDEX run_steps_waiting ON run_steps (event, tenant, position) WHERE event IS NOT NULL;
CREATE INDEX run_steps_by_deadline ON run_steps (deadline) WHERE deadline IS NOT NULL;

-- Events and webhook calls that came before their wait.
CREATE TABLE run_events (
    run BIGINT NOT NULL,
    position BIGINT NOT NULL,
    tenant BIGINT NOT NULL,
    event TEXT NOT NULL,
    webhook BOOLEAN NOT NULL,
    data BYTEA NOT NULL,
    PRIMARY KEY (run, position)
);
