package dashboard

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/missive-zone/missive/internal/health"
)

// state is the latest readings of the network, with the verdicts on them.
type state struct {
	Time     time.Time      `json:"time"`
	Chains   []chainState   `json:"chains"`
	Services []serviceState `json:"services"`
	Nodes    []nodeState    `json:"nodes"`
	// Reports are the first of ReportCount.
	Reports     []report     `json:"reports"`
	ReportCount int          `json:"report_count"`
	Tokens      []token      `json:"tokens"`
	Routes      []route      `json:"routes"`
	Rounds      []round      `json:"rounds"`
	Payers      []payerState `json:"payers"`
	History     []minute     `json:"history"`
	// Audit is nil until the first has ended.
	Audit *auditState `json:"audit"`
	// Alerts is empty when all is well, and has the worst first. Problems has each as one line.
	Alerts   []alert  `json:"alerts"`
	Problems []string `json:"problems"`
}

// chainState holds the last known figures of a chain, however old.
type chainState struct {
	ID string `json:"id"`
	// Name is the one by which other chains know it.
	Name string `json:"name"`
	// Error says why the rest is old or missing.
	Error string `json:"error,omitempty"`
	reading
	Status      verdict       `json:"status"`
	Height      int64         `json:"height"`
	BlockTime   time.Time     `json:"block_time"`
	Validators  int           `json:"validators"`
	Missing     []string      `json:"missing_validators,omitempty"`
	Unbonding   time.Duration `json:"unbonding_ns"`
	Connections []connection  `json:"connections"`
	Credits     []credit      `json:"credits"`
	// Truncated is set when the chain has more connections or credits than are shown.
	Truncated bool `json:"truncated,omitempty"`
	// Lists tells of this chain's rows in each list: books, apps, routes, payers and nodes.
	Lists map[string]listState `json:"lists"`

	head  reading
	books books
	// endless is set if a list that can hold a fault was not read to its end.
	endless bool
}

type listState struct {
	reading
	Truncated bool `json:"truncated,omitempty"`
}

type serviceState struct {
	Name   string  `json:"name"`
	Error  string  `json:"error,omitempty"`
	Status verdict `json:"status"`

	address  string
	reading  reading
	vitals   vitals
	measured reading // of the vitals
}

// verdict is how something is doing.
type verdict struct {
	Tone health.Tone `json:"tone"`
	Text string      `json:"text"`
}

// read tells the feeds that somebody is looking, and returns what they have.
func (d *dashboard) read(ctx context.Context) *state {
	ctx, cancel := context.WithTimeout(ctx, freshWait)
	defer cancel()
	var refreshing sync.WaitGroup
	for _, f := range d.feeds {
		refreshing.Go(func() { f.refresh(ctx) })
	}
	refreshing.Wait()

	s := &state{
		Time: time.Now(), Services: []serviceState{}, Nodes: []nodeState{}, Tokens: []token{}, Routes: []route{}, Rounds: []round{}, Payers: []payerState{},
	}
	for _, w := range d.chains {
		s.addChain(w)
	}
	for _, watched := range d.services {
		_, r := watched.probe.get()
		v, measured := watched.vitals.get()
		s.Services = append(s.Services, serviceState{Name: watched.Name, Error: r.reason(), address: watched.Admin, reading: r, vitals: v, measured: measured})
	}
	if latest, _ := d.audit.get(); latest != nil {
		s.Audit = new(*latest)
	}
	reports := d.reports()
	s.Reports, s.ReportCount, s.History = reports[:min(len(reports), shownReports)], len(reports), d.history.lastHour(s.Time)
	s.judge(d.stalledAfter)
	return s
}

func (s *state) addChain(w *watcher) {
	h, headRead := w.head.get()
	b, booksRead := w.books.get()
	a, appsRead := w.apps.get()
	paths, routesRead := w.routes.get()
	p, payersRead := w.payers.get()
	_, registryRead := w.registry.get()
	n, nodesRead := w.nodes.get()
	if nodesRead.ReadAt.IsZero() && !registryRead.Stale {
		registryRead = nodesRead
	}
	c := chainState{
		ID: w.ChainID(), Name: w.name(), reading: booksRead.within(headRead),
		Height: h.height, BlockTime: h.time, Validators: h.validators, Missing: h.missing(), Unbonding: b.unbonding,
		Connections: append([]connection{}, b.connections...), Credits: append([]credit{}, b.credits...), Truncated: b.truncated,
		Lists: map[string]listState{
			"books":  {booksRead.within(headRead), b.truncated},
			"apps":   {appsRead.within(headRead), a.truncated},
			"routes": {routesRead.within(headRead), len(paths.rows) > shownRoutes},
			"payers": {payersRead.within(headRead), p.truncated},
			"nodes":  {registryRead.within(headRead), false},
		},
		head: headRead, books: b, endless: b.endless || a.endless,
	}
	c.Error = c.reason()
	s.Chains, s.Nodes = append(s.Chains, c), append(s.Nodes, n.rows...)
	s.Tokens, s.Rounds, s.Payers = append(s.Tokens, a.tokens...), append(s.Rounds, a.rounds...), append(s.Payers, p.rows...)
	s.Routes = append(s.Routes, paths.rows[:min(len(paths.rows), shownRoutes)]...)
}

// reports returns all that are kept, of every chain.
func (d *dashboard) reports() []report {
	all := []report{}
	for _, w := range d.chains {
		n, _ := w.nodes.get()
		all = append(all, n.reports...)
	}
	slices.SortStableFunc(all, byWeight)
	return all
}

// chain returns the watched chain of a name, or nil.
func (s *state) chain(name string) *chainState {
	if i := slices.IndexFunc(s.Chains, func(c chainState) bool { return c.Name == name }); i >= 0 {
		return &s.Chains[i]
	}
	return nil
}
