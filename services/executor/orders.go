package executor

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/missive-zone/missive/pkg/endpoint/options"
	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/services/internal/task"
	"github.com/missive-zone/missive/services/internal/worker"
	"github.com/missive-zone/missive/x/endpoint/types"
)

const (
	// offersPerTry bounds the simulations of one retry.
	offersPerTry = 4
	// A due is looked at again after a quarter of its age, within these bounds.
	minDueWait = 200 * time.Millisecond
	maxDueWait = 30 * time.Second
	// composePatience is how long an order waits for a composed message that its packet's receiver has not left.
	composePatience = 30 * 24 * time.Hour
)

// orderBook holds what the executor was paid for beyond a packet's first delivery. Only Ordered and readDues change its maps.
type orderBook struct {
	// again holds the offers from MsgPayAgain for each open packet, oldest first.
	again map[packet.Header][]offer
	dues  []*due
	// recorded says that the destination records payments. One of version 1 does not, and refuses their fields.
	recorded bool
}

// offer is one payer's whole request for a packet.
type offer struct {
	// order is the sequence of a MsgPayAgain's order, or 0 for the sender's own.
	order   uint64
	options []byte
}

// due is one handler of one order, watched until it is closed and its value is paid.
type due struct {
	id        types.PaymentID
	header    packet.Header
	allowance options.Allowance
	drops     []types.Drop
	ordered   time.Time

	seen, next time.Time
	settled    bool
	worker.Backoff
	paying worker.Ration
}

func (b *orderBook) onWire(order uint64) uint64 {
	if !b.recorded {
		return 0
	}
	return order
}

// Ordered notes each handler that an order pays for.
func (j *job) Ordered(order types.Order, header packet.Header) bool {
	execution, err := parseExecution(order.Options)
	if err != nil || execution.Total.Value.Sign() > 0 && j.denom == "" {
		// An order with no options is this account's as a DVN. For the rest, the delivery says what is wrong.
		return false
	}
	id := types.PaymentID{Header: order.Header, Payer: j.address}
	if order.Again {
		if id.Order = order.Sequence; j.orders.again == nil {
			j.orders.again = map[packet.Header][]offer{}
		}
		j.orders.again[header] = append(j.orders.again[header], offer{order.Sequence, order.Options})
	}
	watch := func(allowance options.Allowance, drops []types.Drop) {
		if order.Again || id.Compose || allowance.Value.Sign() > 0 || len(drops) > 0 {
			j.orders.dues = append(j.orders.dues, &due{
				id: id, header: header, allowance: allowance, drops: drops, ordered: time.Unix(int64(order.Time), 0), seen: time.Now(),
			})
		}
	}
	watch(execution.Receive, j.drops(execution))
	for _, index := range slices.Sorted(maps.Keys(execution.Composes)) {
		id.Compose, id.Index = true, uint32(index)
		watch(execution.Composes[index], nil)
	}
	return order.Again
}

// offers returns what this executor was paid to try for a packet, the sender's own request first.
func (j *job) offers(sent worker.Sent) (offers []offer) {
	if j.Assigned(sent.SentPacket) {
		offers = append(offers, offer{options: sent.Options})
	}
	return append(offers, j.orders.again[sent.Decoded.Header]...)
}

// inTurn returns the offers for one try: the first, the newest, and others by turns. No number of bad ones keeps a good one out.
func inTurn[T any](offers []T, failures int) []T {
	if len(offers) <= offersPerTry {
		return offers
	}
	const ends = 2
	taken, others := []T{offers[0], offers[len(offers)-1]}, offers[1:len(offers)-1]
	for i := range offersPerTry - ends {
		taken = append(taken, others[(failures*(offersPerTry-ends)+i)%len(others)])
	}
	return taken
}

// readDues asks the destination about a page of dues, and returns those whose value is owed now.
func (j *job) readDues(ctx context.Context) (owed []*due, err error) {
	now, book := time.Now(), &j.orders
	book.dues = slices.DeleteFunc(book.dues, func(d *due) bool { return d.settled })
	slices.SortStableFunc(book.dues, func(a, b *due) int { return a.next.Compare(b.next) })
	req := &types.QueryPacketsRequest{}
	for _, d := range book.dues {
		if d.next.After(now) {
			break
		}
		if len(req.Payments) == types.PageSize {
			j.Hurry()
			break
		}
		req.Payments = append(req.Payments, d.id)
	}
	if len(req.Payments) == 0 {
		return nil, nil
	}
	res, err := j.To.Query.Packets(ctx, req)
	if err != nil {
		return nil, fmt.Errorf("read the state of payments on %s: %w", j.To.ChainID(), err)
	}
	book.recorded = len(res.Payments) == len(req.Payments)
	for i, d := range book.dues[:len(req.Payments)] {
		d.next = now.Add(min(max(now.Sub(d.seen)/4, minDueWait), maxDueWait))
		if book.recorded && j.review(d, res.Payments[i], res.PaymentsSince) && d.Ready(now) && d.paying.Allows(now) {
			owed = append(owed, d)
		}
	}
	return owed, nil
}

// review acts on the destination's answer about a due, and reports whether its value is owed.
func (j *job) review(d *due, status types.PaymentStatus, recordedSince uint64) bool {
	if !status.Closed {
		if status.ComposeSequence > 0 && d.allowance.Gas <= j.maxGas() {
			j.composes.add(status.ComposeSequence, d.header.GUID(), d.id.Order, d.allowance)
		}
		d.settled = d.id.Compose && status.ComposeSequence == 0 && time.Since(d.ordered) > composePatience
		return false
	}
	if !d.id.Compose {
		delete(j.orders.again, d.header)
	}
	// What was ordered before the destination kept records may have been paid without one.
	d.settled = status.Paid || d.allowance.Value.Sign() == 0 && len(d.drops) == 0 || d.ordered.Unix() <= int64(recordedSince)
	return !d.settled
}

// payLate pays the value of handlers that somebody else has closed, or that another offer has.
func (j *job) payLate(ctx context.Context, dues []*due) error {
	steps, refusals := make([]types.Step, len(dues)), make([]error, len(dues))
	err := task.Overlap(len(dues), worker.MaxReads, func(i int) (err error) {
		d := dues[i]
		steps[i].Pay = &types.LatePayment{Id: d.id, Value: j.coins(d.allowance.Value), Drops: d.drops}
		refusals[i], err = j.rehearse(ctx, &types.MsgPayLate{Signer: j.address, Payment: *steps[i].Pay})
		return err
	})
	if err != nil {
		return err
	}
	b := batch{job: j}
	for i, d := range dues {
		late := steps[i].Pay
		done := func(err error) {
			if d.settled = err == nil; d.settled {
				j.notePaid(late.Value, late.Drops)
				return
			}
			j.noteUnpaid(late.Value, late.Drops)
			j.failed(&d.Backoff, "late payment", d.header.GUID(), err)
		}
		if refusals[i] != nil {
			done(refusals[i])
			continue
		}
		b.add(steps[i], func() {}, func(err error) {
			d.paying.Spend(time.Now())
			done(err)
		})
	}
	return b.run(ctx)
}
