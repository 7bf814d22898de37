// Package fitness holds the readiness checks that a node and a gateway share.
package fitness

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"time"

	"github.com/missive-zone/missive/services/internal/task"
	"github.com/missive-zone/missive/services/service"
)

// interval is the pause after a check that has passed.
const interval = 2 * time.Second

var errUnchecked = errors.New("the first check has not ended yet")

// Watcher repeats a check that asks other machines, so that a probe waits for none.
type Watcher struct {
	check   func(context.Context) error
	verdict task.Condition
}

// Watch returns a Watcher that fails until Run has made the first check.
func Watch(check func(context.Context) error) *Watcher {
	w := &Watcher{check: check}
	w.verdict.Set(errUnchecked)
	return w
}

// Err returns the latest result.
func (w *Watcher) Err() error { return w.verdict.Get() }

// Run checks until ctx ends.
func (w *Watcher) Run(ctx context.Context) error {
	for retry := task.FirstRetry; ; {
		err, rest := w.check(ctx), interval
		if w.verdict.Set(err); err == nil {
			retry = task.FirstRetry
		} else {
			rest, retry = retry, min(2*retry, task.LastRetry)
		}
		if err := task.Rest(ctx, rest); err != nil {
			return err
		}
	}
}

// Writes adds the check of what stops a service's writes though the service is
// sound: a lack of funds, or a pause. Its name comes last, so a probe that shows
// it has passed all others. It returns the task that keeps it current.
func Writes(rt *service.Runtime, check func(context.Context) error) func(context.Context) error {
	w := Watch(check)
	rt.ReadyWhen("unchecked", func(context.Context) error {
		if errors.Is(w.Err(), errUnchecked) {
			return errors.New("it has not looked at its funds yet")
		}
		return nil
	})
	rt.ReadyWhen("writes", func(context.Context) error { return w.Err() })
	return w.Run
}

// Certificate fails if no client would accept a server's certificate at a time. The settings may be nil.
func Certificate(settings *tls.Config, now time.Time) error {
	if settings == nil || settings.GetCertificate == nil {
		return nil
	}
	switch served, err := settings.GetCertificate(new(tls.ClientHelloInfo)); {
	case err != nil || served.Leaf == nil:
		return err
	case now.After(served.Leaf.NotAfter):
		return fmt.Errorf("the certificate in tls.cert_file expired at %s: renew it", served.Leaf.NotAfter.UTC().Format(time.RFC3339))
	case now.Before(served.Leaf.NotBefore):
		return fmt.Errorf("the certificate in tls.cert_file is not valid before %s", served.Leaf.NotBefore.UTC().Format(time.RFC3339))
	}
	return nil
}
