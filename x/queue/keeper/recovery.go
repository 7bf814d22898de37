package keeper

import (
	"context"

	storetypes "cosmossdk.io/store/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	clienttypes "github.com/cosmos/ibc-go/v8/modules/core/02-client/types"
	host "github.com/cosmos/ibc-go/v8/modules/core/24-host"
	"github.com/cosmos/ibc-go/v8/modules/core/exported"
	ibctm "github.com/cosmos/ibc-go/v8/modules/light-clients/07-tendermint"

	"github.com/missive-zone/missive/x/queue/types"
)

// purgeHeaders is the most headers that one recovery deletes.
const purgeHeaders = 20_000

// GuardRecovery wraps ibc-go's client messages. Its MsgRecoverClient leaves the
// abandoned branch's headers in the client, where they would prove packets again
// and vouch for more headers of that branch.
func GuardRecovery(server clienttypes.MsgServer, k *Keeper) clienttypes.MsgServer {
	return recoveryGuard{server, k}
}

type recoveryGuard struct {
	clienttypes.MsgServer
	keeper *Keeper
}

func (g recoveryGuard) RecoverClient(ctx context.Context, msg *clienttypes.MsgRecoverClient) (*clienttypes.MsgRecoverClientResponse, error) {
	response, err := g.MsgServer.RecoverClient(ctx, msg)
	if err != nil {
		return nil, err
	}
	return response, g.keeper.leaveBranch(sdk.UnwrapSDKContext(ctx), msg.SubjectClientId)
}

// leaveBranch gives each connection of a recovered client a new one, with the substitute's header alone.
func (k *Keeper) leaveBranch(ctx sdk.Context, clientID string) error {
	stored, _ := k.clients.GetClientState(ctx, clientID)
	state, tendermint := stored.(*ibctm.ClientState)
	if !tendermint {
		return nil
	}
	store := k.clients.ClientStore(ctx, clientID)
	header, found := ibctm.GetConsensusState(store, k.cdc, state.LatestHeight)
	if !found {
		return types.ErrInvalidClient.Wrapf("%s lacks its latest header", clientID)
	}
	connections, err := k.allConnections(ctx)
	if err != nil {
		return err
	}
	for _, conn := range connections {
		if conn.ClientID != clientID {
			continue
		}
		if conn.ClientID, err = k.clients.CreateClient(ctx, state, header); err != nil {
			return err
		}
		conn.ForgetPeer()
		setState(ctx, &conn, conn.State)
		if err := k.setConnection(ctx, &conn); err != nil {
			return err
		}
	}
	purgeBelow(store, state.LatestHeight)
	return nil
}

// purgeBelow deletes a client's earlier headers, newest first. It is for ICS-20
// channels, which cannot move to another client.
func purgeBelow(store storetypes.KVStore, latest exported.Height) {
	var heights []exported.Height
	iterator := store.ReverseIterator([]byte(ibctm.KeyIterateConsensusStatePrefix), ibctm.IterationKey(latest))
	for ; iterator.Valid() && len(heights) < purgeHeaders; iterator.Next() {
		heights = append(heights, ibctm.GetHeightFromIterationKey(iterator.Key()))
	}
	iterator.Close()
	for _, height := range heights {
		for _, key := range [][]byte{host.ConsensusStateKey(height), ibctm.ProcessedTimeKey(height), ibctm.ProcessedHeightKey(height), ibctm.IterationKey(height)} {
			store.Delete(key)
		}
	}
}
