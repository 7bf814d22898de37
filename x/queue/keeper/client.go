package keeper

import (
	"bytes"
	"context"
	"time"

	storetypes "cosmossdk.io/store/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/gogoproto/proto"
	clienttypes "github.com/cosmos/ibc-go/v8/modules/core/02-client/types"
	commitmenttypes "github.com/cosmos/ibc-go/v8/modules/core/23-commitment/types"
	host "github.com/cosmos/ibc-go/v8/modules/core/24-host"
	"github.com/cosmos/ibc-go/v8/modules/core/exported"
	ibctm "github.com/cosmos/ibc-go/v8/modules/light-clients/07-tendermint"

	"github.com/missive-zone/missive/x/queue/types"
)

// lightClient is one of ibc-go's Tendermint clients.
type lightClient struct {
	keeper *Keeper
	id     string
	state  *ibctm.ClientState
}

func (k *Keeper) client(ctx sdk.Context, clientID string) (lightClient, error) {
	stored, _ := k.clients.GetClientState(ctx, clientID)
	state, ok := stored.(*ibctm.ClientState)
	if !ok {
		return lightClient{}, types.ErrInvalidClient.Wrapf("there is no Tendermint client %.70q", clientID)
	}
	return lightClient{k, clientID, state}, nil
}

// activeClient is the only way to a proof: ibc-go's own verification does not
// look at the client's status.
func (k *Keeper) activeClient(ctx sdk.Context, clientID string) (lightClient, error) {
	client, err := k.client(ctx, clientID)
	if err != nil {
		return lightClient{}, err
	}
	if status := client.status(ctx); status != exported.Active {
		return lightClient{}, types.ErrClientNotActive.Wrapf("%s of %s is %s", clientID, client.state.ChainId, status)
	}
	return client, nil
}

func (c lightClient) status(ctx sdk.Context) exported.Status {
	return c.keeper.clients.GetClientStatus(ctx, c.state, c.id)
}

// verify proves that key holds value in the named store, or that it is absent if value is nil.
func (c lightClient) verify(ctx sdk.Context, height clienttypes.Height, storeKey string, key, value, proof []byte) error {
	store, path := c.keeper.clients.ClientStore(ctx, c.id), commitmenttypes.NewMerklePath(storeKey, string(key))
	if _, err := c.headerTime(ctx, height); err != nil {
		return err
	}
	// The library's errors can quote binary keys and whole proofs, so they are not passed on.
	if value == nil {
		if c.state.VerifyNonMembership(ctx, store, c.keeper.cdc, height, 0, 0, proof, path) != nil {
			return types.ErrInvalidProof.Wrapf("%q is not shown absent from %s at height %s", key, c.state.ChainId, height)
		}
	} else if c.state.VerifyMembership(ctx, store, c.keeper.cdc, height, 0, 0, proof, path, value) != nil {
		return types.ErrInvalidProof.Wrapf("%q is not shown to hold this value on %s at height %s", key, c.state.ChainId, height)
	}
	return nil
}

// headerTime returns the time of the header at height.
func (c lightClient) headerTime(ctx sdk.Context, height clienttypes.Height) (time.Time, error) {
	state, found := ibctm.GetConsensusState(c.keeper.clients.ClientStore(ctx, c.id), c.keeper.cdc, height)
	if !found {
		return time.Time{}, types.ErrInvalidProof.Wrapf("%s has no header of %s at height %s", c.id, c.state.ChainId, height)
	}
	return state.Timestamp, nil
}

// openClient returns the active client of an open connection.
func (k *Keeper) openClient(ctx sdk.Context, conn *types.Connection) (lightClient, error) {
	if conn.State != types.StateOpen {
		return lightClient{}, types.ErrDisconnected.Wrap(conn.ChainID)
	}
	return k.activeClient(ctx, conn.ClientID)
}

// activeMemo is the client that one transaction last found active, and its encoded state then.
type activeMemo struct {
	clientID string
	state    []byte
}

type activeMemoKey struct{}

// checkOpen is openClient for a caller that needs no client. Within one
// transaction time stands still, so a client whose stored state has not changed
// is still active, and many sends decode it once.
func (k *Keeper) checkOpen(ctx sdk.Context, conn *types.Connection) error {
	memo, inTx := ctx.Value(activeMemoKey{}).(*activeMemo)
	if inTx && conn.State == types.StateOpen && memo.clientID == conn.ClientID && bytes.Equal(memo.state, k.encodedClient(ctx, conn.ClientID)) {
		return nil
	}
	_, err := k.openClient(ctx, conn)
	if err == nil && inTx {
		// The first send does not pay for a read that only a second one can use.
		*memo = activeMemo{conn.ClientID, k.encodedClient(ctx.WithGasMeter(storetypes.NewInfiniteGasMeter()), conn.ClientID)}
	}
	return err
}

func (k *Keeper) encodedClient(ctx sdk.Context, clientID string) []byte {
	return k.clients.ClientStore(ctx, clientID).Get(host.ClientStateKey())
}

func (k *Keeper) clientOf(ctx sdk.Context, chainID string) (lightClient, error) {
	conn, err := k.Connection(ctx, chainID)
	if err != nil {
		return lightClient{}, err
	}
	return k.openClient(ctx, &conn)
}

// VerifyMembership checks that a key of any of a connected chain's stores held
// value under its header at height. proof is an encoded ibc-go MerkleProof. The
// connection must be open and its client active.
func (k *Keeper) VerifyMembership(ctx context.Context, chainID string, height clienttypes.Height, storeKey string, key, value, proof []byte) error {
	if len(value) == 0 {
		return types.ErrInvalidProof.Wrap("an empty value cannot be proven")
	}
	return k.verifyOpen(sdk.UnwrapSDKContext(ctx), chainID, height, storeKey, key, value, proof)
}

// VerifyNonMembership is VerifyMembership for a key that was absent.
func (k *Keeper) VerifyNonMembership(ctx context.Context, chainID string, height clienttypes.Height, storeKey string, key, proof []byte) error {
	return k.verifyOpen(sdk.UnwrapSDKContext(ctx), chainID, height, storeKey, key, nil, proof)
}

func (k *Keeper) verifyOpen(ctx sdk.Context, chainID string, height clienttypes.Height, storeKey string, key, value, proof []byte) error {
	client, err := k.clientOf(ctx, chainID)
	if err != nil {
		return err
	}
	return client.verify(ctx, height, storeKey, key, value, proof)
}

// ClientHeight returns the latest height that this chain trusts of an open connection's chain.
func (k *Keeper) ClientHeight(ctx context.Context, chainID string) (clienttypes.Height, error) {
	client, err := k.clientOf(sdk.UnwrapSDKContext(ctx), chainID)
	if err != nil {
		return clienttypes.Height{}, err
	}
	return client.state.LatestHeight, nil
}

// verifyEntry proves one of a counterparty's queue entries, in any connection state.
func (k *Keeper) verifyEntry(ctx sdk.Context, conn *types.Connection, height clienttypes.Height, key []byte, entry proto.Marshaler, proof []byte) error {
	value, err := entry.Marshal()
	if err != nil {
		return err
	}
	client, err := k.activeClient(ctx, conn.ClientID)
	if err != nil {
		return err
	}
	return client.verify(ctx, height, types.StoreKey, key, value, types.WithValue(proof, value))
}
