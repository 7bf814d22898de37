package relayer

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"
	clienttypes "github.com/cosmos/ibc-go/v8/modules/core/02-client/types"
	ibctm "github.com/cosmos/ibc-go/v8/modules/light-clients/07-tendermint"

	"github.com/missive-zone/missive/client/chain"
	gaspricetypes "github.com/missive-zone/missive/x/gasprice/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

// firstProvableHeight is the first header whose state the SDK will prove.
const firstProvableHeight = 3

// view is one round's picture of a connection: the origin as one header
// commits to it, and the target as it is now.
type view struct {
	*lane
	height               int64 // of the origin's header that every proof of the round leads to
	originEnd, targetEnd queuetypes.Connection
	// unregistered is set if the origin has no record of the target. It can then still prove timeouts.
	unregistered bool

	prices gaspricetypes.Schedule // the target's

	client  *ibctm.ClientState
	trusted trustedHeader // the client's latest
	expires time.Time

	headers    []*ibctm.Header // from trusted towards height, once fetched
	updateSent bool            // a transaction of this round carries them
	unfinished bool            // work remains that the next block should see to
}

// atProof makes queries read the state that the round's header commits to.
func (v *view) atProof(ctx context.Context) context.Context { return chain.AtHeight(ctx, v.height-1) }

func (v *view) readOrigin(ctx context.Context) error {
	status, err := v.origin.status(v.atProof(ctx), v.target)
	// A query's error has no code.
	if v.unregistered = err != nil && strings.Contains(err.Error(), queuetypes.ErrUnknownChain.Error()); v.unregistered {
		v.originEnd = queuetypes.NewConnection(v.target.name(), "")
		return nil
	}
	if err != nil {
		return err
	}
	v.originEnd = status.Connection
	return nil
}

func (v *view) position() position {
	c := &v.originEnd
	return position{c.OutHead, c.OutNext, c.InNext, c.AbandonBelow}
}

// meet adds the target to the view, after checking that its client follows the origin's own history.
func (v *view) meet(ctx context.Context, target *queuetypes.QueryStatusResponse) (err error) {
	v.targetEnd, v.expires = target.Connection, target.ClientExpiresAt
	if v.prices, err = v.target.signer.Client().GasSchedule(ctx); err != nil {
		return err
	}
	if v.client, v.trusted, err = v.forks.checkLatest(ctx, target); err != nil {
		return err
	}
	if v.trusted.height <= v.height {
		return nil
	}
	// Another relayer was quicker. Its header serves as well, and costs nothing.
	v.height = v.trusted.height
	return v.readOrigin(ctx)
}

// stale returns one unit of work if the client is due for a refresh that nothing else will bring.
func (v *view) stale() queuetypes.Span {
	due := v.client.TrustingPeriod / 3
	if v.cfg.RefreshAfter > 0 {
		due = min(due, v.cfg.RefreshAfter)
	}
	age := v.client.TrustingPeriod - time.Until(v.expires)
	if v.updateSent || age < due || v.trusted.height == v.height {
		return queuetypes.Span{}
	}
	return queuetypes.Span{First: uint64(v.height), End: uint64(v.height) + 1}
}

// update returns the messages that give the client the round's header, and
// whether they reach it. They start from a header that the client has already
// committed, so they depend on no transaction in flight.
func (v *view) update(ctx context.Context) (msgs []sdk.Msg, gas uint64, reached bool, err error) {
	if v.trusted.height == v.height {
		return nil, 0, true, nil
	}
	if v.headers == nil {
		if v.headers, err = v.fetchHeaders(ctx); err != nil {
			return nil, 0, false, err
		}
	}
	size := 0
	for _, header := range v.headers {
		if size += header.Size(); len(msgs) > 0 && size > chain.MaxTxBytes-maxBatchBytes {
			return msgs, gas, false, nil
		}
		msg, err := clienttypes.NewMsgUpdateClient(v.targetEnd.ClientID, header, v.target.signer.Address())
		if err != nil {
			return nil, 0, false, err
		}
		v.forks.vouch(v.targetEnd.ClientID, header)
		msgs, gas = append(msgs, msg), gas+v.prices.Gas(msg, gasPerHeader)+uint64(header.Size())*gasPerByte
		reached = header.Header.Height == v.height
	}
	return msgs, gas, reached, nil
}

// fetchHeaders asks the witnesses if the origin's node has pruned the validators
// that the client trusts. They need no trust for that: the client checks it all.
func (v *view) fetchHeaders(ctx context.Context) ([]*ibctm.Header, error) {
	from := func(node *chain.Client) ([]*ibctm.Header, error) {
		return node.HeadersFrom(ctx, v.trusted.height, v.trusted.nextValidators, v.height, v.client.TrustLevel.ToTendermint())
	}
	headers, err := from(v.origin.Client)
	if err == nil {
		return headers, nil
	}
	if !errors.Is(err, chain.ErrPruned) {
		return nil, fmt.Errorf("fetch header %d of %s: %w", v.height, v.origin.cfg.ID, err)
	}
	for _, witness := range v.origin.witnesses {
		if headers, err := from(witness); err == nil {
			return headers, nil
		}
	}
	return nil, fmt.Errorf("the validators of %s have changed since header %d, the client's latest; add a node that has it to the chain's witnesses: %w",
		v.origin.cfg.ID, v.trusted.height, err)
}
