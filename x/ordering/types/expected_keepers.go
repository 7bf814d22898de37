package types

import (
	"context"

	"github.com/ethereum/go-ethereum/common"

	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

// RolesKeeper says who holds the module's role, and whether it is paused.
type RolesKeeper interface {
	Authorize(ctx context.Context, role, signer string) error
	CheckRunning(ctx context.Context, module string) error
}

// PayerKeeper charges for payloads that a node submits on a payer's behalf.
type PayerKeeper interface {
	// ChargeOrdered debits the payer, pays the node's owner, and returns the fee.
	ChargeOrdered(ctx context.Context, payer common.Address, nodeID uint32, size int) (uint64, error)
}

// RegistryKeeper lists the nodes whose signatures count.
type RegistryKeeper interface {
	EnabledNodes(ctx context.Context) ([]registrytypes.Node, error)
	// Copies returns how many nodes must hold an envelope, or 0 for a majority.
	Copies(ctx context.Context) (uint32, error)
}
