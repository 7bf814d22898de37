package relayer

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	cmttypes "github.com/cometbft/cometbft/types"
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

	client        *ibctm.ClientState
	trustedHeight int64 // the client's latest
	expires       time.Time

	// reads are the round's requests. The functions below each wait for one.
	reads sync.WaitGroup
	// trusted is the client's latest header, once it is known to be the origin's. Nothing is sent before.
	trusted func() (trustedHeader, error)
	// block is the origin's at height.
	block    func() (*cmttypes.LightBlock, error)
	proofsMu sync.Mutex
	proofs   map[string]func() (chain.Proof, error)

	headers    []*ibctm.Header // from trusted towards height, once fetched
	updateSent bool            // a transaction of this round carries them
	// carrier is that transaction, until the mempool is known to have it.
	carrier    *chain.Pending
	carrierOf  *stream
	unfinished bool // work remains that the next block should see to
}

// begin starts a request, and returns the function that waits for its answer.
func begin[T any](group *sync.WaitGroup, request func() (T, error)) func() (T, error) {
	answer := sync.OnceValues(request)
	group.Go(func() { _, _ = answer() }) // The caller takes the error.
	return answer
}

// overtaken reports that the node pruned the round's state before a request reached it. The next block's will do.
func overtaken(err error) bool { return errors.Is(err, chain.ErrPruned) }

// askProof starts to fetch the proof of a key, unless the round has, and returns the function that waits for it.
func (v *view) askProof(ctx context.Context, key []byte) func() (chain.Proof, error) {
	v.proofsMu.Lock()
	defer v.proofsMu.Unlock()
	if v.proofs[string(key)] == nil {
		v.proofs[string(key)] = begin(&v.reads, func() (chain.Proof, error) { return v.origin.Prove(ctx, v.height, queuetypes.StoreKey, key) })
	}
	return v.proofs[string(key)]
}

func (v *view) prove(ctx context.Context, key []byte, present bool) (chain.Proof, error) {
	proof, err := v.askProof(ctx, key)()
	if err == nil && (proof.Value != nil) != present {
		err = fmt.Errorf("the proof of key %q on %s at height %d contradicts the connection's record", key, v.origin.cfg.ID, v.height)
	}
	return proof, err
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

// meet adds the target to the view, and starts to check that its client follows the origin's own history.
func (v *view) meet(ctx context.Context, target *queuetypes.QueryStatusResponse) (err error) {
	v.targetEnd, v.expires, v.trustedHeight = target.Connection, target.ClientExpiresAt, int64(target.ClientHeight.RevisionHeight)
	if v.prices, err = v.target.GasSchedule(ctx); err != nil {
		return err
	}
	if v.client, err = v.forks.follow(ctx, v.targetEnd.ClientID); err != nil {
		return err
	}
	v.proofs = map[string]func() (chain.Proof, error){}
	v.trusted = begin(&v.reads, func() (trustedHeader, error) { return v.forks.checkLatest(ctx, v.targetEnd.ClientID, v.trustedHeight) })
	v.block = sync.OnceValues(func() (*cmttypes.LightBlock, error) { return v.origin.LightBlock(ctx, v.height) })
	if v.trustedHeight <= v.height {
		return nil
	}
	// Another relayer was quicker. Its header serves as well, and costs nothing.
	v.height = v.trustedHeight
	err = v.readOrigin(ctx)
	_, untrusted := v.trusted()
	return cmp.Or(untrusted, err)
}

// stale returns one unit of work if the client is due for a refresh that nothing else will bring.
func (v *view) stale() queuetypes.Span {
	due := v.client.TrustingPeriod / 3
	if v.cfg.RefreshAfter > 0 {
		due = min(due, v.cfg.RefreshAfter)
	}
	age := v.client.TrustingPeriod - time.Until(v.expires)
	if v.updateSent || age < due || v.trustedHeight == v.height {
		return queuetypes.Span{}
	}
	return queuetypes.Span{First: uint64(v.height), End: uint64(v.height) + 1}
}

// update returns the messages that give the client the round's header, and
// whether they reach it. They start from a header that the client has already
// committed, so they depend on no transaction in flight.
func (v *view) update(ctx context.Context) (msgs []sdk.Msg, gas uint64, reached bool, err error) {
	if v.trustedHeight == v.height {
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
		msgs, gas = append(msgs, msg), gas+v.prices.Gas(msg, gasPerHeader)+uint64(header.Size())*gasPerByte
		reached = header.Header.Height == v.height
	}
	return msgs, gas, reached, nil
}

// fetchHeaders looks elsewhere if the origin's node has pruned the validators that the
// client trusts: in the target's blocks, and at the witnesses. Neither needs trust: the client checks it all.
func (v *view) fetchHeaders(ctx context.Context) ([]*ibctm.Header, error) {
	trusted, err := v.trusted()
	if err != nil {
		return nil, err
	}
	level := v.client.TrustLevel.ToTendermint()
	// A set signs its own block with more than two thirds of its power.
	if block, err := v.block(); err == nil && bytes.Equal(block.ValidatorsHash, trusted.nextValidators) && 3*level.Numerator <= 2*level.Denominator {
		header, err := v.origin.IBCHeader(block, trusted.height, block.ValidatorSet)
		return []*ibctm.Header{header}, err
	}
	from := func(node *chain.Client) ([]*ibctm.Header, error) {
		return node.HeadersFrom(ctx, trusted.height, trusted.nextValidators, v.height, level)
	}
	headers, err := from(v.origin.Client)
	if errors.Is(err, chain.ErrPruned) && v.origin.RecoverValidators(ctx, v.target.Client, v.targetEnd.ClientID, trusted.height) == nil {
		headers, err = from(v.origin.Client)
	}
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
	return nil, fmt.Errorf("the validators of %s have changed since header %d, the client's latest; add a node that has it to the chain's witnesses: %s",
		v.origin.cfg.ID, trusted.height, chain.Reason(err))
}
