-- Sequence ids are numeric because they are unsigned 64-bit numbers.

-- The end of each originator's log. A writer locks the row until it commits,
-- which is what gives several servers one gapless sequence.
CREATE TABLE logs (
    originator bigint PRIMARY KEY,
    sequence   numeric NOT NULL DEFAULT 0,
    time_ns    bigint NOT NULL DEFAULT 0,
    rank       bigint NOT NULL DEFAULT 0
);

CREATE TABLE envelopes (
    originator bigint NOT NULL,
    sequence   numeric NOT NULL,
    time_ns    bigint NOT NULL,
    rank       bigint NOT NULL,
    expiry     bigint NOT NULL, -- Unix seconds, or 0 for never
    fee        bigint NOT NULL, -- the bits of an unsigned number
    size       bigint NOT NULL, -- of the payer envelope
    retention  bigint NOT NULL, -- days
    digest     bytea,
    payer      bytea,
    topic      bytea  NOT NULL,
    bytes      bytea  NOT NULL,
    PRIMARY KEY (originator, sequence)
);
CREATE INDEX envelopes_by_topic ON envelopes (topic, originator, sequence);
CREATE INDEX envelopes_by_digest ON envelopes (originator, digest) WHERE digest IS NOT NULL;
-- Payloads are ciphertext, so trying to compress them only costs time.
ALTER TABLE envelopes ALTER COLUMN bytes SET STORAGE EXTERNAL;

CREATE TABLE records (
    key   bytea PRIMARY KEY,
    value bytea NOT NULL
);
