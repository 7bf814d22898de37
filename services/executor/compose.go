package executor

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/missive-zone/missive/pkg/endpoint/options"
	"github.com/missive-zone/missive/pkg/endpoint/packet"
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
	guid      packet.Hash
	allowance options.Allowance
	worker.Backoff
	delivering worker.Ration
}

func (j *job) serveComposes(ctx context.Context) error {
	if err := j.discoverComposes(ctx); err != nil {
		return err
	}
	b, tried := batch{job: j}, 0
	for _, sequence := range slices.Sorted(maps.Keys(j.composes.paid)) {
		if b.full || tried == types.PageSize {
			break
		}
		if paid := j.composes.paid[sequence]; paid.Ready(time.Now()) && paid.delivering.Allows(time.Now()) {
			tried++
			if err := j.addCompose(ctx, &b, sequence, paid); err != nil {
				return err
			}
		}
	}
	return b.send(ctx)
}

// discoverComposes reads one page of new composes.
func (j *job) discoverComposes(ctx context.Context) error {
	res, err := j.To.Query.Composes(ctx, &types.QueryComposesRequest{AfterSequence: j.composes.cursor})
	if err != nil {
		return fmt.Errorf("read the composes of %s: %w", j.To.ChainID(), err)
	}
	for _, compose := range res.Composes {
		id, err := types.ParseComposeID(compose.From, compose.To, compose.Guid, compose.Index)
		if err != nil {
			return err
		}
		found, _, err := j.Sent(ctx, []packet.Hash{id.GUID})
		if err != nil {
			return err
		}
		// Options pay for one compose at each index, left by the packet's receiver.
		sent, known := found[id.GUID]
		if known && !compose.Repeat && j.Assigned(sent.SentPacket) && sent.Decoded.Header.Receiver == id.From && sent.Decoded.Header.DstEID == j.To.EID {
			execution, err := j.execution(sent)
			if allowance, asked := execution.Composes[id.Index]; asked && err == nil {
				if j.composes.paid == nil {
					j.composes.paid = map[uint64]*paidCompose{}
				}
				j.composes.paid[compose.Sequence] = &paidCompose{guid: id.GUID, allowance: allowance}
			}
		}
		j.composes.cursor = compose.Sequence
	}
	return nil
}

func (j *job) addCompose(ctx context.Context, b *batch, sequence uint64, paid *paidCompose) error {
	res, err := j.To.Query.Composes(ctx, &types.QueryComposesRequest{AfterSequence: sequence - 1, Limit: 1})
	if err != nil {
		return err
	}
	if len(res.Composes) == 0 || res.Composes[0].Sequence != sequence {
		delete(j.composes.paid, sequence)
		return nil
	}
	c := res.Composes[0]
	delivery := types.ComposeDelivery{
		From: c.From, To: c.To, Guid: c.Guid, Index: c.Index, Message: c.Message, GasLimit: paid.allowance.Gas, Value: j.coins(paid.allowance.Value),
	}
	done := func(err error) {
		if err != nil {
			j.failed(&paid.Backoff, "compose", paid.guid, err)
			return
		}
		j.deliveries.Inc()
		delete(j.composes.paid, sequence)
	}
	switch refusal, err := j.rehearse(ctx, &types.MsgDeliverCompose{Signer: j.address, Delivery: delivery}); {
	case err != nil:
		return err
	case refusal != nil:
		done(refusal)
	default:
		b.add(types.Step{Compose: &delivery}, func() {}, func(err error) {
			paid.delivering.Spend(time.Now())
			done(err)
		})
	}
	return nil
}
