-- The last event that the other tables reflect. It changes in the same transaction as they do.
CREATE TABLE position (sequence INTEGER NOT NULL, hash TEXT NOT NULL) STRICT;

-- Every event, as the log stores it. A chain's document is folded from its events when it is asked for.
CREATE TABLE events (
    sequence   INTEGER PRIMARY KEY,
    type       TEXT NOT NULL,
    chain_id   TEXT,
    message_id BLOB,
    time       TEXT NOT NULL,
    actor      TEXT,
    -- The event's subject. It is null for a chain's event and for a heartbeat.
    about      TEXT,
    -- The hashes of the Merkle subtrees that this event completes, from its own leaf up.
    hashes     BLOB NOT NULL,
    body       BLOB NOT NULL
) STRICT;
CREATE INDEX events_by_chain ON events (chain_id, sequence) WHERE chain_id IS NOT NULL;
CREATE INDEX events_by_subject ON events (about) WHERE about IS NOT NULL;
CREATE INDEX events_that_erase ON events (sequence) WHERE type IN ('chain.erased', 'participant.erased');
CREATE UNIQUE INDEX events_by_message ON events (message_id) WHERE message_id IS NOT NULL;

-- In every table, `sequence` is that of the event that made the row. Lists are paged by it.
CREATE TABLE participants (
    sequence INTEGER PRIMARY KEY,
    id       TEXT NOT NULL UNIQUE,
    -- The participant's id and name in lower case, for searches.
    search   TEXT NOT NULL,
    document TEXT NOT NULL
) STRICT;

CREATE TABLE chains (
    sequence INTEGER PRIMARY KEY,
    id       TEXT NOT NULL UNIQUE,
    status   TEXT NOT NULL,
    referred INTEGER NOT NULL,
    needs_operator INTEGER NOT NULL,
    -- When it last changed in a way that all of its members may know of.
    changed_at TEXT NOT NULL,
    -- A closed chain's final state, so that the writer can look it up in one short read.
    closed   TEXT
) STRICT;
CREATE INDEX chains_referred ON chains (sequence) WHERE referred = 1;
CREATE INDEX chains_for_operator ON chains (sequence) WHERE needs_operator = 1;
CREATE INDEX chains_by_status ON chains (status, sequence);

CREATE TABLE chain_members (
    participant_id TEXT NOT NULL,
    sequence       INTEGER NOT NULL,
    PRIMARY KEY (participant_id, sequence)
) STRICT, WITHOUT ROWID;

CREATE TABLE payments (
    sequence INTEGER PRIMARY KEY,
    id       TEXT NOT NULL UNIQUE,
    payer_id TEXT NOT NULL,
    payee_id TEXT NOT NULL,
    status   TEXT NOT NULL,
    document TEXT NOT NULL
) STRICT;
CREATE INDEX payments_by_status ON payments (status, sequence);
CREATE INDEX payments_by_payer ON payments (payer_id, sequence);
CREATE INDEX payments_by_payee ON payments (payee_id, sequence);

CREATE TABLE ledger (
    sequence INTEGER PRIMARY KEY,
    payer_id TEXT NOT NULL,
    payee_id TEXT NOT NULL,
    line     BLOB NOT NULL
) STRICT;

-- The recipient and the provider have the ledger's names, so that one query reads either book.
CREATE TABLE deliveries (
    sequence INTEGER PRIMARY KEY,
    payer_id TEXT NOT NULL,
    payee_id TEXT NOT NULL,
    line     BLOB NOT NULL
) STRICT;

-- What an approval is about is read from its chain, as that stood at `sequence`.
CREATE TABLE approvals (
    sequence       INTEGER PRIMARY KEY,
    id             TEXT NOT NULL UNIQUE,
    participant_id TEXT NOT NULL,
    status         TEXT NOT NULL
) STRICT;
CREATE INDEX approvals_by_participant ON approvals (participant_id, status, sequence);
CREATE INDEX approvals_by_status ON approvals (status, sequence);

CREATE TABLE inbox (
    participant_id TEXT NOT NULL,
    sequence       INTEGER NOT NULL,
    PRIMARY KEY (participant_id, sequence)
) STRICT, WITHOUT ROWID;

CREATE TABLE track_records (
    participant_id TEXT NOT NULL,
    measure        TEXT NOT NULL,
    count          INTEGER NOT NULL,
    PRIMARY KEY (participant_id, measure)
) STRICT, WITHOUT ROWID;
