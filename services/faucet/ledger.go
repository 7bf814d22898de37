package faucet

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/missive-zone/missive/services/service"
)

const day = 24 * time.Hour

// grant is one request that was allowed.
type grant struct {
	Time    time.Time `json:"time"`
	Chain   string    `json:"chain"`
	Account string    `json:"account"`
	Client  string    `json:"client"`
}

// limitError says which limit a request has met, and until when.
type limitError struct {
	what  string
	until time.Time
}

func (e *limitError) Error() string {
	return fmt.Sprintf("%s for today; ask again at %s", e.what, e.until.UTC().Add(time.Second).Format(time.RFC3339))
}

// ledger holds the last day's grants. Each is on the disk before its tokens are sent.
type ledger struct {
	cfg  Config
	file string

	mu     sync.Mutex
	grants []grant // oldest first
}

func openLedger(cfg Config) (*ledger, error) {
	l := &ledger{cfg: cfg, file: filepath.Join(cfg.DataDir, "grants.json")}
	text, err := os.ReadFile(l.file)
	if err == nil {
		err = json.Unmarshal(text, &l.grants)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%s: %w", l.file, err)
	}
	return l, l.save(l.grants) // A folder that cannot be written shows at the start.
}

func (l *ledger) save(grants []grant) error {
	text, err := json.Marshal(grants)
	if err == nil {
		err = service.WriteFile(l.file, text, 0o600)
	}
	if err == nil {
		l.grants = grants
	}
	return err
}

// take records a grant, unless a limit refuses it.
func (l *ledger) take(g grant) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	recent := slices.DeleteFunc(slices.Clone(l.grants), func(old grant) bool { return g.Time.Sub(old.Time) >= day })
	for _, limit := range []struct {
		what   string
		most   int
		counts func(grant) bool
	}{
		{"this account has had its grants on " + g.Chain, l.cfg.PerAccountPerDay, func(old grant) bool { return old.Account == g.Account }},
		{"your address has asked for its grants on " + g.Chain, l.cfg.PerClientPerDay, func(old grant) bool { return old.Client == g.Client }},
		{"the faucet has given all that it may on " + g.Chain, l.cfg.TotalPerDay, func(grant) bool { return true }},
	} {
		counted := slices.DeleteFunc(slices.Clone(recent), func(old grant) bool { return old.Chain != g.Chain || !limit.counts(old) })
		if over := len(counted) - limit.most; over >= 0 {
			return &limitError{limit.what, counted[over].Time.Add(day)}
		}
	}
	return l.save(append(recent, g))
}

// giveBack forgets a grant that is known not to have been sent.
func (l *ledger) giveBack(g grant) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.save(slices.DeleteFunc(slices.Clone(l.grants), func(kept grant) bool { return kept == g }))
}
