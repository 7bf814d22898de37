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
	paid   map[uint64]*paidCompose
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

// discoverComposes reads one page of new composes.
func (j *job) discoverComposes(ctx context.Context) error {
	res, err := j.To.Query.Composes(ctx, &types.QueryComposesRequest{AfterSequence: j.composes.cursor})
	if err != nil {
		return fmt.Errorf("read the composes of %s: %w", j.To.ChainID(), err)
	}
	// Anyone can leave composes, so those that nobody paid for are passed over without a pause.
	if len(res.Composes) > 0 {
		j.Hurry()
	}
	ids, guids := make([]types.ComposeID, len(res.Composes)), make([]packet.Hash, len(res.Composes))
	for i, compose := range res.Composes {
		if ids[i], err = types.ParseComposeID(compose.From, compose.To, compose.Guid, compose.Index); err != nil {
			return err
		}
		guids[i] = ids[i].GUID
	}
	var (
		found    map[packet.Hash]worker.Sent
		answered int
	)
	for i, compose := range res.Composes {
		if answered == 0 {
			if found, answered, err = j.Sent(ctx, guids[i:]); err != nil {
				return err
			}
		}
		answered--
		id := ids[i]
		// Options pay for one compose at each index, left by the packet's receiver.
		sent, known := found[id.GUID]
		if known && !compose.Repeat && j.Assigned(sent.SentPacket) && sent.Decoded.Header.Receiver == id.From && sent.Decoded.Header.DstEID == j.To.EID {
			execution, err := j.execution(sent.Options)
			if allowance, asked := execution.Composes[id.Index]; asked && err == nil {
				j.composes.add(compose.Sequence, id.GUID, 0, allowance)
			}
		}
		j.composes.cursor = compose.Sequence
	}
	return nil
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
