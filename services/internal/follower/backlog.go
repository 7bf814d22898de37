package follower

import (
	"cmp"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/services/node/store"
)

// A commit waits for all that the nodes served when it was read. After a start
// that is their whole backlog, so one log would run far ahead while another
// waits for a commit. A timeline would keep that order, and a sender who had
// moved from one node to the other would have its later messages first, which
// makes clients drop the earlier ones. So a backlog is released by its stamps.

// inBacklog reports whether some node's log is not released as far as it went at the start.
func (f *feed) inBacklog(at envelope.Cursor) bool {
	for log, last := range f.backlog {
		if !envelope.IsChain(log) && at[log] < last {
			return true
		}
	}
	f.backlog = nil
	return false
}

// oldest is earliest for a backlog. A commit comes just before the first envelope that needs it.
func (f *feed) oldest(at envelope.Cursor) (first *window) {
	for log, w := range f.windows {
		switch {
		case len(w.envelopes) == 0 || log == envelope.CommitOriginator:
		case log == envelope.IdentityOriginator:
			return w
		case first == nil || store.Compare(w.envelopes[0], first.envelopes[0]) < 0:
			first = w
		}
	}
	if first == nil || f.gate.admits(&first.envelopes[0], at, f.windows) {
		return first
	}
	commits := f.windows[envelope.CommitOriginator]
	if commits != nil && len(commits.envelopes) > 0 && f.gate.needOf(&first.envelopes[0]).commit >= commits.envelopes[0].Sequence {
		return cmp.Or(f.aheadOf(&commits.envelopes[0], at), commits)
	}
	return nil
}

// aheadOf returns the oldest window that may go on, and is stamped before a commit. Otherwise
// one envelope with an old stamp and a new dependency would bring every commit forward.
func (f *feed) aheadOf(commit *store.Envelope, at envelope.Cursor) (first *window) {
	limit := commit.TimeNS
	for log, w := range f.windows {
		if !envelope.IsChain(log) && len(w.envelopes) > 0 && w.envelopes[0].TimeNS < limit && f.gate.admits(&w.envelopes[0], at, f.windows) {
			first, limit = w, w.envelopes[0].TimeNS
		}
	}
	return first
}
