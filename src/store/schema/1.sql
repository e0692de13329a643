-- Format version 1. {serial} and {bytes} stand for each database's own types.
-- Times are microseconds since 1970. settings, inputs, progress, error and summary are JSON.

CREATE TABLE matrec_jobs (
    seq {serial},
    id TEXT NOT NULL UNIQUE,
    -- A digest of the API key, or empty.
    owner TEXT NOT NULL,
    problem TEXT NOT NULL,
    state TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    started_at BIGINT,
    finished_at BIGINT,
    attempts BIGINT NOT NULL DEFAULT 0,
    -- Rises with every claim. A worker's writes count only while it holds the latest.
    lease BIGINT NOT NULL DEFAULT 0,
    -- The job's pgmq message, or 0.
    message BIGINT NOT NULL,
    cancel_requested BIGINT NOT NULL DEFAULT 0,
    small BIGINT NOT NULL,
    memory BIGINT NOT NULL,
    last_event BIGINT NOT NULL DEFAULT 1,
    idempotency_key TEXT,
    fingerprint TEXT,
    settings TEXT NOT NULL,
    inputs TEXT NOT NULL,
    progress TEXT,
    error TEXT,
    -- The result without inline data.
    summary TEXT
);
CREATE UNIQUE INDEX matrec_jobs_idempotency ON matrec_jobs (owner, idempotency_key) WHERE idempotency_key IS NOT NULL;
CREATE INDEX matrec_jobs_owner ON matrec_jobs (owner, seq);
CREATE INDEX matrec_jobs_state ON matrec_jobs (state, owner, seq, small, memory);
CREATE INDEX matrec_jobs_problem ON matrec_jobs (owner, problem, seq);
CREATE INDEX matrec_jobs_problem_state ON matrec_jobs (owner, problem, state, seq);
CREATE INDEX matrec_jobs_started ON matrec_jobs (owner, started_at) WHERE started_at IS NOT NULL;
CREATE INDEX matrec_jobs_finished ON matrec_jobs (finished_at) WHERE finished_at IS NOT NULL;

-- 'input' and 'arrays' are .npz archives; 'result' is JSON. Small ones are held here, and large
-- ones in a file of the array store.
CREATE TABLE matrec_payloads (
    job TEXT NOT NULL,
    kind TEXT NOT NULL,
    file TEXT,
    content {bytes} NOT NULL,
    PRIMARY KEY (job, kind)
);
CREATE INDEX matrec_payloads_file ON matrec_payloads (file) WHERE file IS NOT NULL;

CREATE TABLE matrec_events (
    job TEXT NOT NULL,
    id BIGINT NOT NULL,
    kind TEXT NOT NULL,
    -- Landmarks are never thinned away.
    landmark BIGINT NOT NULL,
    data TEXT NOT NULL,
    PRIMARY KEY (job, id)
);
