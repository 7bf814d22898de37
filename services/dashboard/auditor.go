package dashboard

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/missive-zone/missive/client/audit"
	"github.com/missive-zone/missive/client/transfer"
)

const (
	// An audit is followed by a rest of at least minAuditRest, and of auditRestFactor times its own length.
	minAuditRest    = 5 * time.Second
	auditRestFactor = 4
)

// auditState is the latest audit, as the page gets it.
type auditState struct {
	Time time.Time `json:"time"`
	OK   bool      `json:"ok"`
	*audit.Report
}

// auditor repeats the audit of the chains' books while somebody is looking. One
// can take far longer than a reading, so no viewer waits for it.
type auditor struct {
	sources []audit.Source
	wanted  chan struct{}
	latest  atomic.Pointer[auditState]
}

func newAuditor(order []string, chains transfer.Chains) *auditor {
	a := &auditor{wanted: make(chan struct{}, 1)}
	for _, id := range order {
		a.sources = append(a.sources, audit.FromNode(chains[id]))
	}
	return a
}

// result returns the latest audit, if there is one, and asks for the next.
func (a *auditor) result() *auditState {
	select {
	case a.wanted <- struct{}{}:
	default:
	}
	return a.latest.Load()
}

func (a *auditor) run(ctx context.Context) {
	for {
		select {
		case <-a.wanted:
		case <-ctx.Done():
			return
		}
		began := time.Now()
		report := audit.Run(ctx, a.sources...)
		a.latest.Store(&auditState{Time: began, OK: report.OK(), Report: report})
		select {
		case <-time.After(max(minAuditRest, auditRestFactor*time.Since(began))):
		case <-ctx.Done():
			return
		}
	}
}
