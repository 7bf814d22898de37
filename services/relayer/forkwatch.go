package relayer

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	cmttypes "github.com/cometbft/cometbft/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/query"
	clienttypes "github.com/cosmos/ibc-go/v8/modules/core/02-client/types"
	ibctm "github.com/cosmos/ibc-go/v8/modules/light-clients/07-tendermint"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/services/internal/task"
)

// maxRemembered bounds the heights kept as checked. Beyond it they are checked again.
const maxRemembered = 200_000

// errFork means that the target's client holds a header that the origin's node does not.
var errFork = errors.New("the client follows another branch than the node")

// errFrozen means that the client needs no more evidence.
var errFrozen = errors.New("the client is frozen")

// trustedHeader is a header that both the client and the origin's node hold.
type trustedHeader struct {
	height         int64
	nextValidators []byte
}

// forkWatch compares the headers that the target's client has accepted with the
// origin's own, and on a conflict freezes the client and tells the origin (IBC draft §5.4).
type forkWatch struct {
	origin, target     *end
	log                *slog.Logger
	forks, accusations prometheus.Counter
	margin             *prometheus.GaugeVec
	// trouble is the sweep's, and hazard that of a trusting period that is too long.
	trouble, hazard troubleLog
	// warned is when the sweep last logged each witness's failure.
	warned map[int]time.Time
	// overlong is set while the client trusts a header for as long as the origin's unbonding period.
	overlong task.Condition

	mu       sync.Mutex
	clientID string
	client   *ibctm.ClientState // read again at each sweep: only its settings are used
	latest   trustedHeader
	checked  map[int64]bool
	accused  bool // the origin has taken the evidence of this client's fork
}

// follow returns the settings of the connection's client.
func (w *forkWatch) follow(ctx context.Context, clientID string) (*ibctm.ClientState, error) {
	w.mu.Lock()
	client, known := w.client, clientID == w.clientID
	w.mu.Unlock()
	if known {
		return client, nil
	}
	return w.readClient(ctx, clientID)
}

// readClient reads a client's settings, which a recovery or an upgrade can change, and forgets an earlier client.
func (w *forkWatch) readClient(ctx context.Context, clientID string) (*ibctm.ClientState, error) {
	client, err := w.target.ClientState(ctx, clientID)
	if err != nil {
		return nil, err
	}
	if client.ChainId != w.origin.ChainID() {
		return nil, fmt.Errorf("client %s on %s follows %q, not %q", clientID, w.target.ChainID(), client.ChainId, w.origin.ChainID())
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if clientID != w.clientID {
		w.clientID, w.latest, w.checked, w.accused = clientID, trustedHeader{}, map[int64]bool{}, false
	}
	w.client = client
	return client, nil
}

// vouch spares the sweep a header that the relayer itself has committed. Had
// another got to that height first, the client would have frozen.
func (w *forkWatch) vouch(clientID string, height int64) {
	if len(w.origin.witnesses) == 0 {
		w.remember(clientID, height)
	}
}

func (w *forkWatch) remember(clientID string, height int64) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if clientID != w.clientID {
		return
	}
	if len(w.checked) >= maxRemembered {
		clear(w.checked)
	}
	w.checked[height] = true
}

func (w *forkWatch) remembers(height int64) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.checked[height]
}

// checkLatest returns the client's latest header, once it is known to be the origin's.
func (w *forkWatch) checkLatest(ctx context.Context, clientID string, height int64) (trustedHeader, error) {
	w.mu.Lock()
	latest, known := w.latest, clientID == w.clientID
	w.mu.Unlock()
	if known && latest.height == height {
		return latest, nil
	}
	state, err := w.check(ctx, w.origin.Client, clientID, height)
	if err != nil {
		return trustedHeader{}, err
	}
	latest = trustedHeader{height: height, nextValidators: state.NextValidatorsHash}
	w.mu.Lock()
	defer w.mu.Unlock()
	if clientID == w.clientID {
		w.latest = latest
	}
	return latest, nil
}

// compare returns one of the client's headers, and the node's own if they conflict.
func (w *forkWatch) compare(ctx context.Context, node *chain.Client, clientID string, height int64) (*ibctm.ConsensusState, *cmttypes.SignedHeader, error) {
	var reads sync.WaitGroup
	own := begin(&reads, func() (*cmttypes.SignedHeader, error) { return headerUpTo(ctx, node, height) })
	state, err := w.target.ConsensusState(ctx, clientID, node.IBCHeight(height))
	if reads.Wait(); err != nil {
		return nil, nil, err
	}
	switch header, err := own(); {
	case errors.Is(err, chain.ErrPruned):
		return state, nil, nil // there is nothing to compare
	case err != nil:
		return nil, nil, err
	case header.Height == height && matches(state, header):
		return state, nil, nil
	case header.Height < height && header.Time.Before(state.Timestamp):
		return nil, nil, errBehind
	default:
		// The client holds another header, or a higher one with an earlier time, which no one history has.
		return state, header, nil
	}
}

// check is compare, and submits the evidence of a conflict.
func (w *forkWatch) check(ctx context.Context, node *chain.Client, clientID string, height int64) (*ibctm.ConsensusState, error) {
	state, header, err := w.compare(ctx, node, clientID, height)
	if header == nil {
		return state, err
	}
	fork := fmt.Errorf("%w at height %d", errFork, height)
	switch err := w.submit(ctx, node, clientID, header); {
	case errors.Is(err, errFrozen):
	case err != nil:
		fork = fmt.Errorf("%w, and the evidence was not accepted: %w", fork, err)
	default:
		w.forks.Inc()
		w.log.Error("found a fork and submitted the evidence, which freezes the client", "client", clientID, "height", height, "our_header", header.Hash().String())
	}
	if w.hasAccused() {
		return nil, fork
	}
	if err := w.accuse(ctx, node, clientID, height, state, header); err != nil {
		return nil, fmt.Errorf("%w, and %s has not taken the evidence: %w", fork, w.origin.ChainID(), err)
	}
	w.accusations.Inc()
	w.log.Error("sent the evidence of the fork to its own chain, which slashes those who signed it", "height", height)
	w.mu.Lock()
	defer w.mu.Unlock()
	w.accused = clientID == w.clientID
	return nil, fork
}

func (w *forkWatch) hasAccused() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.accused
}

// headerUpTo returns a node's header at a height, or its latest if it has not come that far.
func headerUpTo(ctx context.Context, node *chain.Client, height int64) (*cmttypes.SignedHeader, error) {
	header, err := node.SignedHeader(ctx, height)
	if err == nil || errors.Is(err, chain.ErrPruned) {
		return header, err
	}
	if header, err = node.SignedHeader(ctx, 0); err != nil || header.Height <= height {
		return header, err
	}
	return node.SignedHeader(ctx, height) // it has got there meanwhile
}

func matches(state *ibctm.ConsensusState, header *cmttypes.SignedHeader) bool {
	return state.Timestamp.Equal(header.Time) && bytes.Equal(state.Root.Hash, header.AppHash) &&
		bytes.Equal(state.NextValidatorsHash, header.NextValidatorsHash)
}

// submit gives the client the node's conflicting header, verified from a point
// before the fork. Holding two headers that conflict, the client freezes itself.
func (w *forkWatch) submit(ctx context.Context, node *chain.Client, clientID string, evidence *cmttypes.SignedHeader) error {
	height := evidence.Height
	client, err := w.target.ClientState(ctx, clientID)
	if err != nil {
		return err
	}
	if !client.FrozenHeight.IsZero() {
		return errFrozen
	}
	common, err := w.commonHeader(ctx, node, clientID, height)
	if err != nil {
		return err
	}
	headers, err := node.HeadersFrom(ctx, common.height, common.nextValidators, height, client.TrustLevel.ToTendermint())
	if err != nil {
		return err
	}
	// Otherwise a witness could raise the alarm with a false header, and have the true one paid for.
	if last := headers[len(headers)-1]; last.Header.Height == height && !bytes.Equal(last.Commit.BlockID.Hash, evidence.Hash()) {
		return errors.New("the node did not stand by its header")
	}
	// One at a time: a step on the way may freeze the client already, and would fail those after it.
	for _, header := range headers {
		var msg sdk.Msg
		if msg, err = clienttypes.NewMsgUpdateClient(clientID, header, w.target.signer.Address()); err == nil {
			err = w.commit(ctx, msg)
		}
		if errors.Is(err, clienttypes.ErrClientNotActive) {
			return nil
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (w *forkWatch) commit(ctx context.Context, msg sdk.Msg) error {
	ctx, cancel := context.WithTimeout(ctx, slowFlight)
	defer cancel()
	_, err := w.target.signer.Send(ctx, msg)
	return err
}

// commonHeader finds a header below height that the client shares with the node. It lists all of
// the client's headers, which takes long under traffic, only if none of the nearest will do.
func (w *forkWatch) commonHeader(ctx context.Context, node *chain.Client, clientID string, below int64) (trustedHeader, error) {
	if nearest, err := w.heightsBelow(ctx, clientID, below); err == nil {
		if common, err := w.commonAmong(ctx, node, clientID, nearest); err == nil {
			return common, nil
		}
	}
	var heights []int64
	for key, more := []byte(nil), true; more; more = len(key) > 0 {
		page, next, err := w.heights(ctx, clientID, key)
		if err != nil {
			return trustedHeader{}, err
		}
		heights, key = append(heights, slices.DeleteFunc(page, func(h int64) bool { return h >= below })...), next
	}
	return w.commonAmong(ctx, node, clientID, heights)
}

// commonAmong goes back through some of the client's heights, in growing steps.
func (w *forkWatch) commonAmong(ctx context.Context, node *chain.Client, clientID string, heights []int64) (trustedHeader, error) {
	slices.Sort(heights)
	for step := 1; len(heights) > 0; step *= 2 {
		i := max(0, len(heights)-step)
		state, err := w.target.ConsensusState(ctx, clientID, node.IBCHeight(heights[i]))
		if err != nil {
			return trustedHeader{}, err
		}
		header, err := node.SignedHeader(ctx, heights[i])
		if err != nil {
			return trustedHeader{}, err
		}
		if matches(state, header) {
			return trustedHeader{height: heights[i], nextValidators: state.NextValidatorsHash}, nil
		}
		heights = heights[:i]
	}
	return trustedHeader{}, errors.New("they share no earlier header")
}

func (w *forkWatch) heights(ctx context.Context, clientID string, key []byte) (heights []int64, next []byte, err error) {
	res, err := clienttypes.NewQueryClient(w.target).ConsensusStateHeights(ctx,
		&clienttypes.QueryConsensusStateHeightsRequest{ClientId: clientID, Pagination: &query.PageRequest{Key: key, Limit: sweepPage}})
	if err != nil {
		return nil, nil, err
	}
	revision := w.origin.IBCHeight(0).RevisionNumber
	for _, height := range res.ConsensusStateHeights {
		if height.RevisionNumber == revision {
			heights = append(heights, int64(height.RevisionHeight))
		}
	}
	return heights, res.Pagination.GetNextKey(), nil
}
