package dashboard

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/missive-zone/missive/client/audit"
	"github.com/missive-zone/missive/client/light"
	"github.com/missive-zone/missive/services/internal/task"
)

// auditPace allows for an audit that takes far longer than any other reading.
var auditPace = pace{watched: 5 * time.Second, idle: 10 * time.Minute, restFactor: 4, overdue: 10 * time.Minute, timeout: 10 * time.Minute}

// auditState is the latest audit, as the page gets it.
type auditState struct {
	Time time.Time `json:"time"`
	OK   bool      `json:"ok"`
	*audit.Report
	// Whole is the latest audit that could read every chain. The totals of any other are too low.
	Whole  *wholeAudit `json:"whole"`
	Status verdict     `json:"status"`
}

type wholeAudit struct {
	Time   time.Time     `json:"time"`
	Tokens []audit.Token `json:"tokens"`
}

func (d *dashboard) newAuditor() *feed[*auditState] {
	f := newFeed(auditPace, d.readAudit)
	f.doubtful = func(a *auditState) bool { return !a.OK }
	return f
}

func (d *dashboard) readAudit(ctx context.Context, last *auditState) (*auditState, error) {
	sources := make([]audit.Source, len(d.chains))
	for i, w := range d.chains {
		if sources[i] = audit.FromNode(w.Client); w.away() {
			sources[i].Open = func(context.Context) (*light.Client, error) {
				return nil, fmt.Errorf("%s does not answer", w.ChainID())
			}
		}
	}
	// A chain that falls silent would hold the audit up, and then the long rest after it.
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go d.whenAChainLeaves(ctx, cancel)
	a := &auditState{Time: time.Now()}
	a.Report = audit.Run(ctx, sources...)
	if a.OK = a.Report.OK(); len(a.Chains) == len(sources) {
		a.Whole = &wholeAudit{a.Time, a.Tokens}
	} else if last != nil {
		a.Whole = last.Whole
	}
	return a, nil
}

func (d *dashboard) whenAChainLeaves(ctx context.Context, act func()) {
	present := slices.DeleteFunc(slices.Clone(d.chains), (*watcher).away)
	for task.Rest(ctx, headPace.watched) == nil {
		if slices.ContainsFunc(present, (*watcher).away) {
			act()
		}
	}
}
