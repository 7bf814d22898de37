package relayer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/missive-zone/missive/client/chain"
)

// troublePatience is how long a task may keep failing before the relayer is not ready.
// A lost race or a batch that must be halved mends itself sooner.
const troublePatience = 10 * time.Second

var errUnchecked = errors.New("the client is not checked yet")

// troubleLog reports a lasting failure once a minute, and its end once.
// One goroutine reports, and any may ask what lasts.
type troubleLog struct {
	log      *slog.Logger
	reported time.Time
	failure  atomic.Pointer[failure]
}

// failure is the latest error of a task that has not succeeded since a time.
type failure struct {
	err   error
	since time.Time
}

func (t *troubleLog) report(task string, err error) {
	switch {
	case errors.Is(err, context.Canceled):
		return
	case err != nil && time.Since(t.reported) > time.Minute:
		t.reported = time.Now()
		t.log.Warn("cannot "+task+"; will keep trying", "error", chain.Reason(err))
	case err != nil:
		t.log.Debug("cannot "+task, "error", chain.Reason(err))
	case !t.reported.IsZero():
		t.reported = time.Time{}
		t.log.Info("can " + task + " again")
	}
	t.note(task, err)
}

// note is report for a failure that is worth no word unless it lasts.
func (t *troubleLog) note(task string, err error) {
	if err == nil {
		t.failure.Store(nil)
		return
	}
	latest := &failure{err: fmt.Errorf("cannot %s: %s", task, chain.Reason(err)), since: time.Now()}
	if earlier := t.failure.Load(); earlier != nil {
		latest.since = earlier.since
	}
	t.failure.Store(latest)
}

// lasting returns the task's failure once it has outlasted troublePatience.
func (t *troubleLog) lasting() error {
	if f := t.failure.Load(); f != nil && time.Since(f.since) > troublePatience {
		return f.err
	}
	return nil
}

// ready returns what keeps the lane from its work, or makes that work unsafe.
func (l *lane) ready(context.Context) error {
	inactive := l.inactive.Get()
	// A chain's own check names the cause of all that then fails here.
	if l.origin.health.Get() != nil || l.target.health.Get() != nil || errors.Is(inactive, errClosed) {
		return nil
	}
	err := cmp.Or(l.trouble.lasting(), inactive, l.forks.trouble.lasting(), l.forks.overlong.Get())
	for _, s := range l.streams {
		err = cmp.Or(err, s.trouble.lasting())
	}
	return err
}
