-- Times are Unix ms. BYTEA columns that hold what users sent are packed by store/codec.py.

-- One row, read at the start of every write transaction.
CREATE TABLE head (
    position BIGINT NOT NULL,  -- the last one given out
    clock_offset BIGINT NOT NULL,  -- how far `hookstash dev` has moved the clock
    retained BIGINT NOT NULL,  -- the sum of the weights of the endings that are not kept
    pruned_through BIGINT NOT NULL,  -- the newest event that retention has removed
    data_key BYTEA  -- sealed with the secret key, and seals everything else
);
INSERT INTO head VALUES (0, 0, 0, 0, NULL);

CREATE TABLE tenants (
    id BIGINT PRIMARY KEY,
    name TEXT NOT NULL UNIQUE,
    token_hash BYTEA NOT NULL,
    read_only_hash BYTEA NOT NULL,
    signing_keys BYTEA NOT NULL,
    token_seed BYTEA,  -- digests of what the environment last gave
    keys_seed BYTEA,
    rotated_at BIGINT NOT NULL,
    created_at BIGINT NOT NULL,
    unfinished BIGINT NOT NULL
);

-- Written once. `envelope` is the whole message but its body; the columns are for filters.
CREATE TABLE messages (
    serial BIGINT PRIMARY KEY,
    tenant BIGINT NOT NULL,
    id TEXT NOT NULL,
    url TEXT NOT NULL,
    host TEXT NOT NULL,
    path TEXT NOT NULL,
    queue TEXT,
    url_group TEXT,
    schedule TEXT,
    flow_key TEXT,
    labels TEXT,  -- as ,a,b,
    caller_ip TEXT NOT NULL,
    source BIGINT,
    run BIGINT,
    created_at BIGINT NOT NULL,
    envelope BYTEA NOT NULL
);
CREATE INDEX messages_by_source ON messages (source) WHERE source IS NOT NULL;
CREATE INDEX messages_by_run ON messages (run, serial) WHERE run IS NOT NULL;

-- Apart, so that filters and lists never page bodies in. An empty body has no row.
CREATE TABLE bodies (
    message BIGINT PRIMARY KEY,
    tenant BIGINT NOT NULL,
    body BYTEA NOT NULL
);

CREATE TABLE lanes (
    id BIGINT PRIMARY KEY,
    tenant BIGINT NOT NULL,
    kind TEXT NOT NULL,
    name TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    updated_at BIGINT NOT NULL,
    paused BOOLEAN NOT NULL,
    parallelism BIGINT,
    rate BIGINT,
    period BIGINT NOT NULL,
    pinned_parallelism BOOLEAN NOT NULL,
    pinned_rate BOOLEAN NOT NULL,
    window_start BIGINT NOT NULL,
    window_count BIGINT NOT NULL,
    priorities BIGINT NOT NULL,
    unfinished BIGINT NOT NULL,
    ready_at BIGINT,
    settings BYTEA,
    disposable_at BIGINT
);
CREATE UNIQUE INDEX lanes_by_name ON lanes (tenant, kind, name);
CREATE INDEX lanes_ready ON lanes (tenant, kind, ready_at) WHERE ready_at IS NOT NULL;
-- An expression, so that its query cannot be answered from the index above.
CREATE INDEX lanes_attended ON lanes (coalesce(ready_at, -1)) WHERE settings IS NOT NULL;
CREATE INDEX lanes_disposable ON lanes (disposable_at) WHERE disposable_at IS NOT NULL;

-- One row per unfinished message; store/pending.py explains the columns.
CREATE TABLE pending (
    message BIGINT PRIMARY KEY,
    tenant BIGINT NOT NULL,
    priority BIGINT NOT NULL,
    size BIGINT NOT NULL,
    queue BIGINT,
    flow BIGINT,
    target BIGINT NOT NULL,
    run BIGINT,
    expires_at BIGINT,
    lane BIGINT NOT NULL,
    due BIGINT NOT NULL,
    weight BIGINT NOT NULL,
    hold BIGINT,
    retried BIGINT NOT NULL,
    interrupted BIGINT NOT NULL,
    lease BIGINT,
    lease_until BIGINT,
    lease_owner TEXT,
    batch BIGINT
);
CREATE INDEX pending_waiting ON pending (lane, priority, due, message) WHERE lease IS NULL;
CREATE INDEX pending_leased ON pending (lease_until) WHERE lease IS NOT NULL;
CREATE INDEX pending_held ON pending (queue) WHERE hold IS NOT NULL;
CREATE INDEX pending_admitted ON pending (flow) WHERE flow IS NOT NULL AND lane = target;
CREATE INDEX pending_expiring ON pending (expires_at) WHERE expires_at IS NOT NULL AND lease IS NULL;
CREATE INDEX pending_batched ON pending (target) WHERE batch IS NOT NULL;
CREATE INDEX pending_by_run ON pending (run) WHERE run IS NOT NULL;

CREATE TABLE events (
    position BIGINT PRIMARY KEY,
    tenant BIGINT NOT NULL,
    message BIGINT NOT NULL,
    state TEXT NOT NULL,
    time BIGINT NOT NULL,
    detail BYTEA
);
CREATE INDEX events_by_message ON events (message);
CREATE INDEX events_by_tenant ON events (tenant, position);

-- One row per finished message, which is what retention walks.
CREATE TABLE endings (
    message BIGINT PRIMARY KEY,
    tenant BIGINT NOT NULL,
    state TEXT NOT NULL,
    time BIGINT NOT NULL,
    weight BIGINT NOT NULL,
    kept BOOLEAN NOT NULL  -- the DLQ or a Workflow run refers to it
);
CREATE INDEX endings_prunable ON endings (time) WHERE NOT kept;

CREATE TABLE dlq (
    position BIGINT PRIMARY KEY,  -- of the FAILED event
    tenant BIGINT NOT NULL,
    message BIGINT NOT NULL,
    time BIGINT NOT NULL,
    status BIGINT NOT NULL,
    attempt BIGINT NOT NULL  -- the position of the ERROR event that holds the last response
);
CREATE INDEX dlq_by_tenant ON dlq (tenant, position);
CREATE UNIQUE INDEX dlq_by_message ON dlq (message);

-- Deduplication and idempotency keys. The digest covers the tenant.
CREATE TABLE remembered (
    digest BYTEA PRIMARY KEY,
    tenant BIGINT NOT NULL,
    value BYTEA NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX remembered_by_expiry ON remembered (expires_at);

CREATE TABLE url_groups (
    tenant BIGINT NOT NULL,
    name TEXT NOT NULL,
    definition BYTEA NOT NULL,
    PRIMARY KEY (tenant, name)
);
