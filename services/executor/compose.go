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

// composeQueue holds the destination's waiting composes that this route's packets have paid for.
type composeQueue struct {
	// cursor is the sequence of the last compose that was looked at.
	cursor uint64
	// backlog gives the end of the scan that runs beside the rounds, while there is one.
	backlog chan composeScan
	paid    map[uint64]*paidCompose
}

type paidCompose struct {
	guid packet.Hash
	// allowances holds what each order bought, by its sequence; 0 is the sender's own.
	allowances map[uint64]options.Allowance
	worker.Backoff
	delivering worker.Ration
}

// add notes that an order pays for a waiting compose. A new order ends the wait after a failure.
func (q *composeQueue) add(sequence uint64, guid packet.Hash, order uint64, allowance options.Allowance) {
	if q.paid == nil {
		q.paid = map[uint64]*paidCompose{}
	}
	allowances := map[uint64]options.Allowance{}
	if known := q.paid[sequence]; known != nil {
		allowances = known.allowances
	}
	if _, has := allowances[order]; !has {
		allowances[order], q.paid[sequence] = allowance, &paidCompose{guid: guid, allowances: allowances}
	}
}

func (j *job) serveComposes(ctx context.Context) error {
	if err := j.discoverComposes(ctx); err != nil {
		return err
	}
	var due []uint64
	for _, sequence := range slices.Sorted(maps.Keys(j.composes.paid)) {
		if paid := j.composes.paid[sequence]; len(due) < types.PageSize && paid.Ready(time.Now()) && paid.delivering.Allows(time.Now()) {
			due = append(due, sequence)
		}
	}
	b := batch{job: j}
	// A few at a time, as messages may be large and the batch soon full.
	for part := range slices.Chunk(due, worker.MaxReads) {
		if b.full {
			break
		}
		deliveries, refusals := make([]*types.ComposeDelivery, len(part)), make([]error, len(part))
		err := task.Overlap(len(part), len(part), func(i int) (err error) {
			if deliveries[i], err = j.readCompose(ctx, part[i]); deliveries[i] != nil {
				refusals[i], err = j.rehearseCompose(ctx, j.composes.paid[part[i]], deliveries[i])
			}
			return err
		})
		if err != nil {
			return err
		}
		for i, sequence := range part {
			j.addCompose(&b, sequence, deliveries[i], refusals[i])
		}
	}
	return b.run(ctx)
}

// composeScan is what a stretch of the destination's composes came to.
type composeScan struct {
	// cursor is the sequence of the last one, and more says that others may follow it.
	cursor uint64
	more   bool
	paid   []foundCompose
	err    error
}

type foundCompose struct {
	sequence  uint64
	guid      packet.Hash
	allowance options.Allowance
}

// discoverComposes finds the paid composes that no order names, as those of version 1. Anyone
// can leave composes, so a round reads one page at most, and the rest are read beside the rounds.
func (j *job) discoverComposes(ctx context.Context) error {
	q := &j.composes
	if q.backlog != nil {
		select {
		case scan := <-q.backlog:
			if q.backlog = nil; q.take(scan) != nil {
				return scan.err
			}
		default:
			return nil
		}
	}
	scan := j.scanComposes(ctx, q.cursor)
	if q.take(scan) != nil || !scan.more {
		return scan.err
	}
	q.backlog = make(chan composeScan, 1)
	go j.scanBacklog(ctx, q.cursor, q.backlog)
	return nil
}

// take keeps what a scan has read, even one that then failed.
func (q *composeQueue) take(scan composeScan) error {
	q.cursor = scan.cursor
	for _, found := range scan.paid {
		q.add(found.sequence, found.guid, 0, found.allowance)
	}
	return scan.err
}

// scanBacklog reads on until it finds a paid compose, or the end. It rests between
// pages, since paid packets need the same nodes.
func (j *job) scanBacklog(ctx context.Context, after uint64, done chan<- composeScan) {
	const restPerRead = 4
	scan, rest := composeScan{cursor: after, more: true}, time.Duration(0)
	for scan.more && scan.err == nil && len(scan.paid) == 0 {
		select {
		case <-ctx.Done():
			return
		case <-time.After(rest):
		}
		began := time.Now()
		scan = j.scanComposes(ctx, scan.cursor)
		rest = restPerRead * time.Since(began)
	}
	if done <- scan; len(scan.paid) > 0 {
		j.Hurry()
	}
}

// scanComposes reads one page. It changes nothing in the job.
func (j *job) scanComposes(ctx context.Context, after uint64) composeScan {
	scan := composeScan{cursor: after}
	res, err := j.To.Query.Composes(ctx, &types.QueryComposesRequest{AfterSequence: after})
	if err != nil {
		scan.err = fmt.Errorf("read the composes of %s: %w", j.To.ChainID(), err)
		return scan
	}
	ids, guids := make([]types.ComposeID, len(res.Composes)), make([]packet.Hash, len(res.Composes))
	for i, compose := range res.Composes {
		if ids[i], scan.err = types.ParseComposeID(compose.From, compose.To, compose.Guid, compose.Index); scan.err != nil {
			return scan
		}
		guids[i] = ids[i].GUID
	}
	var (
		found    map[packet.Hash]worker.Sent
		answered int
	)
	for i, compose := range res.Composes {
		if answered == 0 {
			if found, answered, scan.err = j.Sent(ctx, guids[i:]); scan.err != nil {
				return scan
			}
		}
		answered--
		id := ids[i]
		// Options pay for one compose at each index, left by the packet's receiver.
		sent, known := found[id.GUID]
		if known && !compose.Repeat && j.Assigned(sent.SentPacket) && sent.Decoded.Header.Receiver == id.From && sent.Decoded.Header.DstEID == j.To.EID {
			execution, err := j.execution(sent.Options)
			if allowance, asked := execution.Composes[id.Index]; asked && err == nil {
				scan.paid = append(scan.paid, foundCompose{compose.Sequence, id.GUID, allowance})
			}
		}
		scan.cursor, scan.more = compose.Sequence, true
	}
	return scan
}

// readCompose returns the delivery of a paid compose, or nil if it waits no more.
func (j *job) readCompose(ctx context.Context, sequence uint64) (*types.ComposeDelivery, error) {
	res, err := j.To.Query.Composes(ctx, &types.QueryComposesRequest{AfterSequence: sequence - 1, Limit: 1})
	if err != nil || len(res.Composes) == 0 || res.Composes[0].Sequence != sequence {
		return nil, err
	}
	c := res.Composes[0]
	return &types.ComposeDelivery{From: c.From, To: c.To, Guid: c.Guid, Index: c.Index, Message: c.Message}, nil
}

// rehearseCompose gives a delivery the first allowance under which it would succeed.
func (j *job) rehearseCompose(ctx context.Context, paid *paidCompose, d *types.ComposeDelivery) (refusal, err error) {
	for _, order := range inTurn(slices.Sorted(maps.Keys(paid.allowances)), paid.Failures) {
		allowance := paid.allowances[order]
		d.GasLimit, d.Value, d.Order = allowance.Gas, j.coins(allowance.Value), j.orders.onWire(order)
		if refusal, err = j.rehearse(ctx, &types.MsgDeliverCompose{Signer: j.address, Delivery: *d}); refusal == nil {
			break
		}
	}
	return refusal, err
}

func (j *job) addCompose(b *batch, sequence uint64, delivery *types.ComposeDelivery, refusal error) {
	paid := j.composes.paid[sequence]
	done := func(err error) {
		if err != nil {
			j.noteUnpaid(delivery.Value, nil)
			j.failed(&paid.Backoff, "compose", paid.guid, err)
			return
		}
		j.deliveries.Inc()
		j.notePaid(delivery.Value, nil)
		delete(j.composes.paid, sequence)
	}
	switch {
	case delivery == nil:
		delete(j.composes.paid, sequence)
	case refusal != nil:
		done(refusal)
	default:
		b.add(types.Step{Compose: delivery}, func() {}, func(err error) {
			paid.delivering.Spend(time.Now())
			done(err)
		})
	}
}
