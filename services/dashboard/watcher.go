package dashboard

import (
	"cmp"
	"crypto/tls"
	"errors"
	"strings"
	"time"

	"github.com/cosmos/cosmos-sdk/types/query"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/client/chain"
)

// patience is how long a chain, a node or a service has to answer before it is shown as down.
const patience = 3 * time.Second

var (
	// headPace leaves time to pass over a silent address.
	headPace = pace{watched: 900 * time.Millisecond, idle: 10 * time.Second, overdue: patience, timeout: 8 * time.Second}
	// listPace is for what takes as long as the link needs.
	listPace  = pace{watched: 900 * time.Millisecond, idle: 10 * time.Second, overdue: 10 * time.Second, timeout: time.Minute}
	appPace   = pace{watched: 2 * time.Second, idle: 30 * time.Second, restFactor: 2, overdue: 20 * time.Second, timeout: time.Minute}
	payerPace = pace{watched: 5 * time.Second, idle: 5 * time.Minute, restFactor: 4, overdue: 30 * time.Second, timeout: time.Minute}
)

// maxReads is how many items of one list are read at once.
const maxReads = 32

// watcher reads one chain, and the broadcast nodes in its registry.
type watcher struct {
	*chain.Client
	network *dashboard
	hosts   *nodeWatcher

	head     *feed[head]
	books    *feed[books]
	apps     *feed[apps]
	routes   *feed[routes]
	payers   *feed[payers]
	registry *feed[registry]
	nodes    *feed[nodes]
}

func newWatcher(d *dashboard, c *chain.Client, trust *tls.Config) *watcher {
	w := &watcher{Client: c, network: d, hosts: newNodeWatcher(trust)}
	w.head, w.books = newFeed(headPace, w.readHead), newFeed(listPace, w.readBooks)
	w.apps, w.routes, w.payers = newFeed(appPace, w.readApps), newFeed(appPace, w.readRoutes), newFeed(payerPace, w.readPayers)
	w.registry, w.nodes = newFeed(listPace, w.readRegistry), newFeed(listPace, w.readNodes)
	return w
}

func (w *watcher) feeds() []runner {
	return []runner{w.head, w.books, w.apps, w.routes, w.registry, w.nodes, w.payers}
}

// name is the one by which other chains know it.
func (w *watcher) name() string {
	b, _ := w.books.get()
	return cmp.Or(b.name, w.ChainID())
}

// away reports a chain that is known not to answer.
func (w *watcher) away() bool {
	_, r := w.head.get()
	return r.Stale && !errors.Is(r.err, errUnread)
}

func firstPage(limit uint64) *query.PageRequest { return &query.PageRequest{Limit: limit} }

func hasMore(page *query.PageResponse) bool { return len(page.GetNextKey()) > 0 }

// maxPages bounds a list that is read to its end, as any row of it may hold a fault.
const maxPages = 40

// everyPage calls read for each page of a list, and reports one that goes on beyond maxPages.
func everyPage(limit uint64, read func(*query.PageRequest) (*query.PageResponse, error)) (endless bool, _ error) {
	request := firstPage(limit)
	for range maxPages {
		page, err := read(request)
		if err != nil || !hasMore(page) {
			return false, err
		}
		request = &query.PageRequest{Key: page.NextKey, Limit: limit}
	}
	return true, nil
}

// unlessOld drops the refusal of a query that the chain's version does not have.
func unlessOld(err error) error {
	if err != nil && (status.Code(err) == codes.Unimplemented || strings.Contains(err.Error(), "unknown query path")) {
		return nil
	}
	return err
}
