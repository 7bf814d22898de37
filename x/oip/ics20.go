package oip

import (
	sdk "github.com/cosmos/cosmos-sdk/types"
	capabilitytypes "github.com/cosmos/ibc-go/modules/capability/types"
	"github.com/cosmos/ibc-go/v8/modules/apps/transfer"
	transfertypes "github.com/cosmos/ibc-go/v8/modules/apps/transfer/types"
	channeltypes "github.com/cosmos/ibc-go/v8/modules/core/04-channel/types"

	"github.com/missive-zone/missive/x/oip/keeper"
)

// ICS20 is the stock transfer application with two additions: its refunds pass
// any regulation, and no action takes from its escrow accounts.
type ICS20 struct {
	transfer.IBCModule
	// Keeper is a pointer because IBC is wired before x/oip.
	Keeper *keeper.Keeper
}

// OnChanOpenInit protects the new channel's escrow account.
func (m ICS20) OnChanOpenInit(ctx sdk.Context, order channeltypes.Order, hops []string, portID, channelID string,
	capability *capabilitytypes.Capability, counterparty channeltypes.Counterparty, version string,
) (string, error) {
	if err := m.Keeper.ProtectEscrow(ctx, transfertypes.GetEscrowAddress(portID, channelID)); err != nil {
		return "", err
	}
	return m.IBCModule.OnChanOpenInit(ctx, order, hops, portID, channelID, capability, counterparty, version)
}

// OnChanOpenTry protects the new channel's escrow account.
func (m ICS20) OnChanOpenTry(ctx sdk.Context, order channeltypes.Order, hops []string, portID, channelID string,
	capability *capabilitytypes.Capability, counterparty channeltypes.Counterparty, version string,
) (string, error) {
	if err := m.Keeper.ProtectEscrow(ctx, transfertypes.GetEscrowAddress(portID, channelID)); err != nil {
		return "", err
	}
	return m.IBCModule.OnChanOpenTry(ctx, order, hops, portID, channelID, capability, counterparty, version)
}

// OnAcknowledgementPacket lets the refund of a refused transfer through.
func (m ICS20) OnAcknowledgementPacket(ctx sdk.Context, packet channeltypes.Packet, ack []byte, relayer sdk.AccAddress) error {
	return m.IBCModule.OnAcknowledgementPacket(keeper.WithSettlement(ctx), packet, ack, relayer)
}

// OnTimeoutPacket lets the refund of an expired transfer through.
func (m ICS20) OnTimeoutPacket(ctx sdk.Context, packet channeltypes.Packet, relayer sdk.AccAddress) error {
	return m.IBCModule.OnTimeoutPacket(keeper.WithSettlement(ctx), packet, relayer)
}
