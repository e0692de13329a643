-- Format version 2. A job's message now lies in the pgmq queue of its owner and size, and its lease
-- is a random number. Payloads may also be a 'table', the uploaded file, and its 'outline', in JSON.

-- The nodes send a message again for every unfinished job that has none.
UPDATE matrec_jobs SET message = 0 WHERE state IN ('queued', 'running');

-- Null for a job with no webhook; else pending, delivered or failed.
ALTER TABLE matrec_jobs ADD COLUMN webhook_state TEXT;
ALTER TABLE matrec_jobs ADD COLUMN webhook_attempts BIGINT NOT NULL DEFAULT 0;
ALTER TABLE matrec_jobs ADD COLUMN webhook_due BIGINT NOT NULL DEFAULT 0;
ALTER TABLE matrec_jobs ADD COLUMN webhook_error TEXT;
CREATE INDEX matrec_jobs_webhook ON matrec_jobs (webhook_due) WHERE webhook_state = 'pending' AND finished_at IS NOT NULL;

-- Leases that ran out. A worker that was only cut off deletes its own, and takes the attempt back.
CREATE TABLE matrec_lapses (
    job TEXT NOT NULL,
    lease BIGINT NOT NULL,
    PRIMARY KEY (job, lease)
);
