package types

import (
	"bytes"
	"errors"
	"fmt"
)

// Validate checks the settings, and that each log is gapless, in order of
// time and well formed. Importing also replays the identity updates.
func (g *GenesisState) Validate() error {
	if err := g.Params.Validate(); err != nil {
		return err
	}
	log := g.CommitLog
	if log.ExpiredSequence > log.LastSequence || log.LastSequence-log.ExpiredSequence != uint64(len(g.Commits)) {
		return fmt.Errorf("the commit log runs from %d to %d, but has %d entries", log.ExpiredSequence+1, log.LastSequence, len(g.Commits))
	}
	if n := len(g.Commits); n > 0 && g.Commits[n-1].TimestampNs != log.LastTimestampNs {
		return fmt.Errorf("the commit log's last timestamp is not that of commit %d", log.LastSequence)
	}
	if err := validateEntries(KindCommit, log.ExpiredSequence, g.Commits); err != nil {
		return fmt.Errorf("commits: %w", err)
	}
	if err := validateEntries(KindIdentity, 0, g.IdentityUpdates); err != nil {
		return fmt.Errorf("identity updates: %w", err)
	}
	return nil
}

func validateEntries(kind Kind, after uint64, entries []Entry) error {
	for i, entry := range entries {
		switch want, err := after+uint64(i)+1, entry.validate(kind); {
		case entry.Sequence != want:
			return fmt.Errorf("found sequence %d in place of %d", entry.Sequence, want)
		case err != nil:
			return fmt.Errorf("entry %d: %w", want, err)
		case i > 0 && entry.TimestampNs <= entries[i-1].TimestampNs:
			return fmt.Errorf("entry %d is not later than the one before it", want)
		}
	}
	return nil
}

func (e Entry) validate(kind Kind) error {
	if e.Body != nil || e.Void {
		if kind != KindCommit || e.Body == nil || len(e.ClientEnvelope) > 0 {
			return errors.New("only a commit may have a body, in place of its client envelope, and only one with a body may be void")
		}
		return e.Body.Validate(e.Topic)
	}
	client, actual, err := ParsePayload(e.ClientEnvelope)
	if err == nil && (actual != kind || !bytes.Equal(client.Topic, e.Topic)) {
		return fmt.Errorf("it holds a %s for %s, which belongs elsewhere", client.Kind, client.Topic)
	}
	return err
}
