package rpcserver

import (
	"container/list"
	"sync"
	"sync/atomic"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// ErrBusy refuses work that does not fit the memory budget. When a stream's
// Send returns it, nothing was sent and the stream is still open.
var ErrBusy = status.Error(codes.ResourceExhausted, "the server is at its memory limit: try again shortly, or use another")

// Estimates of what things hold.
const (
	connectionCost = 48 << 10
	callCost       = 12 << 10
	// requestCopies is how often a request's bytes are held at once as it is
	// decoded, signed, written and answered.
	requestCopies = 5
	// fieldCost is what one decoded field or header can take, however short its encoding.
	fieldCost = 128
	// lightBytes separates ordinary traffic from bulk.
	lightBytes = 256 << 10
)

// class is the number of eighths of the budget that a charge may fill. Bulk
// and long-lived work stops early, so that it cannot crowd out the rest.
type class int64

const (
	bulk    class = 6
	lasting class = 7
	light   class = 8
	trusted class = 9
)

const (
	// connectionShare is the eighths of the budget that connections may hold, so
	// that idle ones leave room for calls.
	connectionShare = 5
	// unsentShare divides the budget into what one caller may leave unread before its large answers stop.
	unsentShare = 3
	// Memory saves round trips while no more than these eighths of the budget are
	// in use: for the whole of a request at once, and for a browser's wide window.
	spareForRequests, spareForWindows = 3, 1
)

// budget is the server's memory, and who holds it. A caller alone may fill most
// of it, and loses what others turn out to need: see reclaim.
type budget struct {
	limit          int64
	maxConnections int
	// evicted is called for each hold that is taken back.
	evicted func()
	// used changes only under mu.
	used atomic.Int64
	// crowded is set while there is more than one account.
	crowded atomic.Bool

	mu          sync.Mutex
	accounts    map[party]*account
	connections int
	// leaving is the memory of holds that were taken back and have not ended yet.
	leaving int64
	// No client holds more than mostBytes or mostConnections. They spare most refusals a search.
	mostBytes       int64
	mostConnections int
}

// party is a caller: a client's address, or a node.
type party struct {
	name string
	node bool
}

// account exists while a party holds anything.
type account struct {
	party
	pace *pacer
	// held includes unsent.
	held, unsent int64
	connections  int
	// holds lists each *hold, oldest first.
	holds list.List
}

// hold is the memory of one connection or call. The budget's lock guards all that changes.
type hold struct {
	conn *conn
	// abort ends a call without its connection. It is nil where that cannot be done.
	abort  func(error)
	motion motion

	// account is nil before the hold is opened, and once it is closed or taken back.
	account *account
	entry   *list.Element
	// bytes includes unsent, which is that of parcels.
	bytes, unsent int64
	parcels       int
	// ended is set on a call that only its parcels keep open.
	ended bool
}

func (h *hold) isConnection() bool { return h == &h.conn.hold }

func (b *budget) link(h *hold, p party) {
	a := b.accounts[p]
	if a == nil {
		a = &account{party: p, pace: newPacer()}
		b.accounts[p] = a
		b.crowded.Store(len(b.accounts) > 1)
	}
	h.account, h.entry = a, a.holds.PushBack(h)
	b.count(a, h.bytes)
	a.unsent += h.unsent
	if h.isConnection() {
		a.connections++
		b.connections++
		b.mostConnections = max(b.mostConnections, a.connections)
		h.conn.payer.Store(a)
	}
}

func (b *budget) unlink(h *hold) {
	a := h.account
	a.holds.Remove(h.entry)
	h.account, h.entry = nil, nil
	b.count(a, -h.bytes)
	a.unsent -= h.unsent
	if h.isConnection() {
		a.connections--
		b.connections--
	}
	if a.holds.Len() == 0 {
		delete(b.accounts, a.party)
		b.crowded.Store(len(b.accounts) > 1)
	}
}

func (b *budget) count(a *account, n int64) {
	a.held += n
	b.used.Add(n)
	if !a.node {
		b.mostBytes = max(b.mostBytes, a.held)
	}
}

// open starts a hold of n bytes. It returns the party's account, or nil if there is no room.
func (b *budget) open(h *hold, p party, n int64, c class) *account {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.link(h, p)
	if h.isConnection() && b.connections > b.maxConnections && !b.reclaimConnection(h.account) || !b.grow(h, n, c) {
		b.unlink(h)
	}
	return h.account
}

// move charges a hold to another party from now on.
func (b *budget) move(h *hold, p party) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if h.account != nil && h.account.party != p {
		b.unlink(h)
		b.link(h, p)
	}
}

// lack returns how much must be taken from others for a to have n more.
func (b *budget) lack(a *account, n int64, c class) int64 {
	// The last of the budget is kept for those who have little of it.
	if !a.node && a.held > b.limit/2 {
		c = max(min(c, light)-1, bulk)
	}
	return min(n, b.used.Load()+n-b.limit/8*int64(c))
}

func (b *budget) grow(h *hold, n int64, c class) bool {
	a := h.account
	if a == nil {
		return false
	}
	if lack := b.lack(a, n, c); lack > 0 && !b.reclaim(a, n, lack) {
		return false
	}
	h.bytes += n
	b.count(a, n)
	return true
}

func (b *budget) shrink(h *hold, n int64) {
	if h.bytes -= n; h.account == nil {
		b.leaving -= n
	} else {
		b.count(h.account, -n)
	}
}

func (b *budget) hasSpare(n, eighths int64) bool { return b.used.Load()+n <= b.limit/8*eighths }

// fits reports whether take would succeed, and takes nothing from anybody.
func (b *budget) fits(h *hold, n int64, c class) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if h.account == nil {
		return false
	}
	lack := b.lack(h.account, n, c)
	return lack <= 0 || b.debtors(h.account, n, lack) != nil
}

func (b *budget) take(h *hold, n int64, c class) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.grow(h, n, c)
}

func (b *budget) give(h *hold, n int64) {
	if n == 0 {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.shrink(h, min(n, h.bytes))
}

// backlogged reports whether a hold's caller has left its whole share unread.
func (b *budget) backlogged(h *hold) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return h.account == nil || h.account.unsent >= b.limit/unsentShare
}

// post records a parcel of n bytes, which the hold already has.
func (b *budget) post(h *hold, n int64) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if h.account == nil {
		return false
	}
	h.parcels, h.unsent, h.account.unsent = h.parcels+1, h.unsent+n, h.account.unsent+n
	return true
}

// delivered gives back a parcel.
func (b *budget) delivered(h *hold, n int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if h.parcels, h.unsent = h.parcels-1, h.unsent-n; h.account != nil {
		h.account.unsent -= n
	}
	b.shrink(h, n)
	b.settle(h)
}

// end closes a hold, once its parcels have left: grpc-go keeps a call until then.
func (b *budget) end(h *hold) {
	b.mu.Lock()
	defer b.mu.Unlock()
	h.ended = true
	b.settle(h)
}

func (b *budget) settle(h *hold) {
	if !h.ended || h.parcels > 0 {
		return
	}
	if b.shrink(h, h.bytes); h.account != nil {
		b.unlink(h)
	}
}
