package types

import (
	"context"

	storetypes "cosmossdk.io/store/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/ibc-go/v8/modules/core/exported"
)

// RolesKeeper says who may manage the module and whether it is paused.
type RolesKeeper interface {
	Authorize(ctx context.Context, role, signer string) error
	CheckRunning(ctx context.Context, module string) error
}

// ClientKeeper holds the light clients.
type ClientKeeper interface {
	CreateClient(ctx sdk.Context, client exported.ClientState, consensus exported.ConsensusState) (string, error)
	GetClientState(ctx sdk.Context, clientID string) (exported.ClientState, bool)
	GetClientStatus(ctx sdk.Context, client exported.ClientState, clientID string) exported.Status
	ClientStore(ctx sdk.Context, clientID string) storetypes.KVStore
}
