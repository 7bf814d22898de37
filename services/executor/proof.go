package executor

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"
	ibcexported "github.com/cosmos/ibc-go/v8/modules/core/exported"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/services/internal/task"
	"github.com/missive-zone/missive/services/internal/worker"
	"github.com/missive-zone/missive/x/endpoint/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

// prover holds the proofs of packets under one header of the source.
type prover struct {
	height int64
	// updates give that header to the destination's client.
	updates []sdk.Msg
	proofs  map[*worker.Packet]*types.Proof
}

// fetch returns the packets whose proofs it got. What the node has pruned
// meanwhile is proven under a later header, in the next round.
func (p *prover) fetch(ctx context.Context, source *chain.Client, packets []*worker.Packet) ([]*worker.Packet, error) {
	proofs := make([]*types.Proof, len(packets))
	err := task.Overlap(len(packets), worker.MaxReads, func(i int) error {
		proof, err := source.Prove(ctx, p.height, types.StoreKey, types.CommitmentKey(packets[i].Header.GUID()))
		if err == nil {
			proofs[i] = &types.Proof{MerkleProof: proof.Merkle, Height: uint64(p.height), SentHeight: packets[i].Height}
		}
		return err
	})
	var proven []*worker.Packet
	p.proofs = map[*worker.Packet]*types.Proof{}
	for i, proof := range proofs {
		if proof != nil {
			p.proofs[packets[i]], proven = proof, append(proven, packets[i])
		}
	}
	if errors.Is(err, chain.ErrPruned) && len(proven) > 0 {
		err = nil
	}
	return proven, err
}

// advanceByProof is advance for packets whose app trusts only the destination's
// light client. The executor updates that client itself, so it needs no relayer.
// Any app can choose such a library, even with no usable client, so a failure
// is charged to these packets and not to the route.
func (j *job) advanceByProof(ctx context.Context, packets []*worker.Packet) error {
	if len(packets) == 0 {
		return nil
	}
	err := j.prove(ctx, packets)
	if err == nil || ctx.Err() != nil || errors.Is(err, chain.ErrUnreachable) {
		return err
	}
	j.Log.Warn("cannot prove packets", "packets", len(packets), "error", chain.Reason(err))
	for _, p := range packets {
		j.failures.Inc()
		p.Fail(time.Now(), j.cfg.MaxRetryWait)
	}
	return nil
}

func (j *job) prove(ctx context.Context, packets []*worker.Packet) error {
	j.needsClient.note(struct{}{})
	clientID, err := j.clientID(ctx)
	if err != nil {
		return err
	}
	// The height is chosen last, and the proofs are fetched beside the headers, as the node may soon prune it.
	latest, err := j.From.Height(ctx)
	if err != nil {
		return err
	}
	// A header shows the state that the block before it left.
	packets = slices.DeleteFunc(slices.Clone(packets), func(p *worker.Packet) bool { return p.Height >= uint64(latest) })
	if len(packets) == 0 {
		return nil
	}
	var (
		p      = &prover{height: latest}
		proven []*worker.Packet
		height int64
	)
	err = task.Together(
		func() (err error) { p.updates, height, err = j.updateClient(ctx, clientID, latest); return err },
		func() (err error) { proven, err = p.fetch(ctx, j.From.Client, packets); return err })
	if err == nil && height != latest { // The client is further already.
		p.height = height
		proven, err = p.fetch(ctx, j.From.Client, packets)
	}
	if err != nil {
		return err
	}
	return j.advance(ctx, proven, p)
}

// updateClient is UpdateClientMsgs, and itself commits the headers that do not fit in one update.
func (j *job) updateClient(ctx context.Context, clientID string, target int64) ([]sdk.Msg, int64, error) {
	for {
		updates, height, err := j.From.UpdateClientMsgs(ctx, j.To.Client, clientID, target, j.address)
		if !errors.Is(err, chain.ErrTargetNotReached) {
			return updates, height, err
		}
		if _, err := j.To.Signer.Send(ctx, updates...); err != nil {
			return nil, 0, err
		}
	}
}

// clientID returns the destination's active client of the source.
func (j *job) clientID(ctx context.Context) (string, error) {
	info, err := j.To.Query.Info(ctx, &types.QueryInfoRequest{})
	if err != nil {
		return "", err
	}
	i := slices.IndexFunc(info.Remotes, func(remote types.Remote) bool { return remote.Eid == j.From.EID })
	if i < 0 {
		return "", fmt.Errorf("%s has tied endpoint %d to no chain", j.To.ChainID(), j.From.EID)
	}
	status, err := queuetypes.NewQueryClient(j.To).Status(ctx, &queuetypes.QueryStatusRequest{ChainId: info.Remotes[i].ChainId})
	if err != nil {
		return "", err
	}
	if status.ClientStatus != ibcexported.Active.String() {
		return "", fmt.Errorf("%w: that of %s on %s is %s", errInactiveClient, j.From.ChainID(), j.To.ChainID(), status.ClientStatus)
	}
	return status.Connection.ClientID, nil
}
