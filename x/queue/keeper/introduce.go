package keeper

import (
	"slices"

	sdk "github.com/cosmos/cosmos-sdk/types"
	clienttypes "github.com/cosmos/ibc-go/v8/modules/core/02-client/types"
	host "github.com/cosmos/ibc-go/v8/modules/core/24-host"
	"github.com/cosmos/ibc-go/v8/modules/core/exported"
	ibctm "github.com/cosmos/ibc-go/v8/modules/light-clients/07-tendermint"

	"github.com/missive-zone/missive/x/queue/types"
)

// introduce registers a chain on a hub's word, and returns the new client's id.
func (k *Keeper) introduce(ctx sdk.Context, msg *types.MsgIntroduceChain) (string, error) {
	if err := k.gate.CheckRunning(ctx); err != nil {
		return "", err
	}
	introducer, _, err := find(k.introducers.Get(ctx, msg.HubChainID))
	if err != nil {
		return "", err
	}
	if !slices.ContainsFunc(introducer.Patterns, func(pattern string) bool { return types.MatchPattern(pattern, msg.ChainID) }) {
		return "", types.ErrNotIntroducer.Wrapf("%s may not introduce %s", msg.HubChainID, msg.ChainID)
	}
	if err := k.checkRemote(ctx, msg.ChainID); err != nil {
		return "", err
	}
	// A hub never overrules this chain's own record, not even a closed one.
	if known, err := k.connections.Has(ctx, msg.ChainID); err != nil {
		return "", err
	} else if known {
		return "", types.ErrAlreadyRegistered.Wrap(msg.ChainID)
	}

	state, consensus, err := k.provenSeed(ctx, msg)
	if err != nil {
		return "", err
	}
	clientID, err := k.clients.CreateClient(ctx, state, consensus)
	if err != nil {
		return "", types.ErrBadIntroduction.Wrap(err.Error())
	}
	conn := types.NewConnection(msg.ChainID, clientID)
	conn.IntroducedBy, conn.Standby = msg.HubChainID, introducer.KeepRoutes
	setState(ctx, &conn, types.StateOpen)
	return clientID, k.setConnection(ctx, &conn)
}

// provenSeed follows the hub's connection record to its client and that
// client's latest header, proving each under one recent header of the hub.
func (k *Keeper) provenSeed(ctx sdk.Context, msg *types.MsgIntroduceChain) (*ibctm.ClientState, exported.ConsensusState, error) {
	hub, err := k.recentClient(ctx, msg.HubChainID, msg.ProofHeight)
	if err != nil {
		return nil, nil, err
	}
	prove := func(storeKey string, key []byte, proven types.ProvenValue) error {
		if len(proven.Value) == 0 {
			return types.ErrInvalidProof.Wrapf("no value for %q", key)
		}
		return hub.verify(ctx, msg.ProofHeight, storeKey, key, proven.Value, proven.Proof)
	}

	if err := prove(types.StoreKey, types.ConnectionKey(msg.ChainID), msg.Connection); err != nil {
		return nil, nil, err
	}
	var record types.Connection
	if record.Unmarshal(msg.Connection.Value) != nil || record.State != types.StateOpen {
		return nil, nil, types.ErrBadIntroduction.Wrapf("%s has no open connection with %s", msg.HubChainID, msg.ChainID)
	}

	if err := prove(exported.StoreKey, host.FullClientStateKey(record.ClientID), msg.ClientState); err != nil {
		return nil, nil, err
	}
	decoded, _ := clienttypes.UnmarshalClientState(k.cdc, msg.ClientState.Value)
	state, ok := decoded.(*ibctm.ClientState)
	if !ok || state.Validate() != nil || !state.FrozenHeight.IsZero() {
		return nil, nil, types.ErrBadIntroduction.Wrapf("the hub's client of %s is frozen or malformed", msg.ChainID)
	}
	if err := checkSettings(state, false); err != nil {
		return nil, nil, err
	}

	if err := prove(exported.StoreKey, host.FullConsensusStateKey(record.ClientID, state.LatestHeight), msg.ConsensusState); err != nil {
		return nil, nil, err
	}
	consensus, err := clienttypes.UnmarshalConsensusState(k.cdc, msg.ConsensusState.Value)
	if err != nil || consensus.ValidateBasic() != nil {
		return nil, nil, types.ErrBadIntroduction.Wrapf("the hub's header of %s is malformed", msg.ChainID)
	}
	return state, consensus, nil
}

// recentClient returns a chain's client if its header at height is recent. An old
// one could hide that it has since frozen, dropped or registered a chain.
func (k *Keeper) recentClient(ctx sdk.Context, chainID string, height clienttypes.Height) (lightClient, error) {
	params, err := k.Params(ctx)
	if err != nil {
		return lightClient{}, err
	}
	client, err := k.clientOf(ctx, chainID)
	if err != nil {
		return lightClient{}, err
	}
	at, err := client.headerTime(ctx, height)
	if err != nil {
		return lightClient{}, err
	}
	if age := ctx.BlockTime().Sub(at); age > params.MaxIntroductionAge {
		return lightClient{}, types.ErrStaleProof.Wrapf("the header of %s is %s old, the limit is %s", chainID, age, params.MaxIntroductionAge)
	}
	return client, nil
}
