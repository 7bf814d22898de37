package keeper

import (
	"cmp"
	"math/big"
	"slices"
	"time"

	upgradetypes "cosmossdk.io/x/upgrade/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/gogoproto/proto"
	clienttypes "github.com/cosmos/ibc-go/v8/modules/core/02-client/types"
	commitmenttypes "github.com/cosmos/ibc-go/v8/modules/core/23-commitment/types"
	ibctm "github.com/cosmos/ibc-go/v8/modules/light-clients/07-tendermint"
	ics23 "github.com/cosmos/ics23/go"

	"github.com/missive-zone/missive/x/queue/types"
)

// maxClockDrift is the furthest that a bound client may let a header run ahead of this chain.
const maxClockDrift = time.Hour

// binding is the authority's word that a header speaks for a chain.
type binding struct {
	chainID, clientID, headerChainID, checkpoint string
	allowLowTrust                                bool
}

// register opens a connection, and returns its client's id. One that was closed
// keeps its sequences and digests, so nothing from before can be received again.
func (k *Keeper) register(ctx sdk.Context, b binding) (string, error) {
	if err := k.checkRemote(ctx, b.chainID); err != nil {
		return "", err
	}
	conn, found, err := find(k.connections.Get(ctx, b.chainID))
	switch {
	case err != nil:
		return "", err
	case !found:
		conn = types.NewConnection(b.chainID, "")
	case conn.State == types.StateOpen && !conn.Standby:
		return "", types.ErrAlreadyRegistered.Wrapf("%s is bound to %s", conn.ChainID, conn.ClientID)
	case conn.State == types.StateClosing || conn.State == types.StateShutDown:
		// Until the other chain confirms, an old proof could deliver a packet that it has refunded.
		return "", types.ErrDisconnected.Wrapf("%s can be registered again once its queues have drained", conn.ChainID)
	}
	conn.State, conn.Standby = types.StateOpen, false
	return k.bind(ctx, &conn, b)
}

// replaceClient keeps the queues and drops the old client, and with it every
// header of a branch that is no longer followed. It returns the new client's id.
func (k *Keeper) replaceClient(ctx sdk.Context, b binding) (string, error) {
	conn, err := k.Connection(ctx, b.chainID)
	if err != nil {
		return "", err
	}
	return k.bind(ctx, &conn, b)
}

// bind stores a connection with its client. The named client only lends its
// settings: whoever created it could have started it from validators of their
// own, mixed forged headers with real ones, and had the first one pruned.
func (k *Keeper) bind(ctx sdk.Context, conn *types.Connection, b binding) (string, error) {
	client, err := k.activeClient(ctx, b.clientID)
	if err != nil {
		return "", err
	}
	if want := cmp.Or(b.headerChainID, b.chainID); client.state.ChainId != want {
		return "", types.ErrInvalidClient.Wrapf("%s follows %q, not %.60q", b.clientID, client.state.ChainId, want)
	}
	if err := checkSettings(client.state, b.allowLowTrust); err != nil {
		return "", err
	}
	if b.checkpoint != "" || b.clientID != conn.ClientID {
		if conn.ClientID, err = client.restartAt(ctx, b.checkpoint); err != nil {
			return "", err
		}
		conn.ForgetPeer()
	}
	conn.IntroducedBy, conn.Unanswered = "", false
	setState(ctx, conn, conn.State)
	return conn.ClientID, k.setConnection(ctx, conn)
}

// restartAt creates a client with the same settings that holds only the checkpoint's header.
func (c lightClient) restartAt(ctx sdk.Context, checkpoint string) (string, error) {
	height, err := types.CheckpointHeight(checkpoint)
	if err != nil {
		return "", err
	}
	state := *c.state
	state.LatestHeight = clienttypes.NewHeight(state.LatestHeight.RevisionNumber, uint64(height))
	header, found := ibctm.GetConsensusState(c.keeper.clients.ClientStore(ctx, c.id), c.keeper.cdc, state.LatestHeight)
	if !found {
		return "", types.ErrInvalidClient.Wrapf("%s has no header of %s at height %d", c.id, state.ChainId, height)
	}
	held := types.Checkpoint(height, header.Timestamp, header.Root.Hash, header.NextValidatorsHash, state.TrustingPeriod)
	if part := types.CheckpointDifference(checkpoint, held); part != "" {
		return "", types.ErrInvalidClient.Wrapf("the %s in %s is not the checkpoint's", part, c.id)
	}
	clientID, err := c.keeper.clients.CreateClient(ctx, &state, header)
	if err != nil {
		return "", types.ErrInvalidClient.Wrapf("starting a client at the checkpoint: %s", err)
	}
	return clientID, nil
}

// checkSettings refuses a client whose creator, who can be anyone, weakened it.
func checkSettings(state *ibctm.ClientState, allowLowTrust bool) error {
	sameSpec := func(a, b *ics23.ProofSpec) bool { return proto.Equal(a, b) }
	level := new(big.Rat).SetFrac(new(big.Int).SetUint64(state.TrustLevel.Numerator), new(big.Int).SetUint64(state.TrustLevel.Denominator))
	switch {
	case !slices.EqualFunc(state.ProofSpecs, commitmenttypes.GetSDKSpecs(), sameSpec):
		return types.ErrInvalidClient.Wrap("its proof specs are not those of an IAVL store")
	case !allowLowTrust && level.Cmp(big.NewRat(2, 3)) < 0:
		return types.ErrInvalidClient.Wrapf("its trust level is %s, want at least 2/3", level)
	case state.MaxClockDrift > maxClockDrift:
		return types.ErrInvalidClient.Wrapf("its clock drift is %s, want at most %s", state.MaxClockDrift, maxClockDrift)
	case len(state.UpgradePath) > 0 && !slices.Equal(state.UpgradePath, []string{upgradetypes.StoreKey, upgradetypes.KeyUpgradedIBCState}):
		// Whoever can write under that path can hand the client to any validators.
		return types.ErrInvalidClient.Wrap("its upgrade path is not x/upgrade's")
	}
	return nil
}

func (k *Keeper) checkRemote(ctx sdk.Context, chainID string) error {
	params, err := k.Params(ctx)
	if err != nil {
		return err
	}
	if chainID == params.LocalChainID {
		return types.ErrInvalidRequest.Wrapf("%s is this chain", chainID)
	}
	return types.ValidateChainID(chainID)
}
