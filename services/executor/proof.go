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
	"github.com/missive-zone/missive/services/internal/worker"
	"github.com/missive-zone/missive/x/endpoint/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

// prover proves packets under one header of the source.
type prover struct {
	source *chain.Client
	height int64
	// updates give that header to the destination's client.
	updates []sdk.Msg
}

func (p *prover) prove(ctx context.Context, open *worker.Packet) (*types.Proof, error) {
	proof, err := p.source.Prove(ctx, p.height, types.StoreKey, types.CommitmentKey(open.Header.GUID()))
	return &types.Proof{MerkleProof: proof.Merkle, Height: uint64(p.height), SentHeight: open.Height}, err
}

// advanceByProof is advance for packets whose app trusts only the destination's
// light client. The executor updates that client itself, so it needs no relayer.
// Any app can choose such a library, even with no usable client, so a failure
// is charged to these packets and not to the route.
func (j *job) advanceByProof(ctx context.Context, packets []*worker.Packet) error {
	if len(packets) == 0 {
		return nil
	}
	latest, err := j.From.Height(ctx)
	if err != nil {
		return err
	}
	// A header shows the state that the block before it left.
	packets = slices.DeleteFunc(packets, func(p *worker.Packet) bool { return p.Height >= uint64(latest) })
	if len(packets) == 0 {
		return nil
	}
	prover, err := j.newProver(ctx, latest)
	if err == nil {
		err = j.advance(ctx, packets, prover)
	}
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

func (j *job) newProver(ctx context.Context, target int64) (*prover, error) {
	clientID, err := j.clientID(ctx)
	if err != nil {
		return nil, err
	}
	for {
		updates, height, err := j.From.UpdateClientMsgs(ctx, j.To.Client, clientID, target, j.address)
		if !errors.Is(err, chain.ErrTargetNotReached) {
			return &prover{source: j.From.Client, height: height, updates: updates}, err
		}
		if _, err := j.To.Signer.Send(ctx, updates...); err != nil {
			return nil, err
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
		return "", fmt.Errorf("the client of %s on %s is %s", j.From.ChainID(), j.To.ChainID(), status.ClientStatus)
	}
	return status.Connection.ClientID, nil
}
