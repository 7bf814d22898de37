package app_test

import (
	"encoding/json"
	"testing"

	"cosmossdk.io/log"
	dbm "github.com/cosmos/cosmos-db"
	"github.com/cosmos/cosmos-sdk/baseapp"
	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/codec"
	sdk "github.com/cosmos/cosmos-sdk/types"
	capabilitykeeper "github.com/cosmos/ibc-go/modules/capability/keeper"
	transfertypes "github.com/cosmos/ibc-go/v8/modules/apps/transfer/types"
	ibckeeper "github.com/cosmos/ibc-go/v8/modules/core/keeper"
	ibctesting "github.com/cosmos/ibc-go/v8/testing"
	ibctestingtypes "github.com/cosmos/ibc-go/v8/testing/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
)

// ibcApp gives the app the getters that ibc-go's harness asks for.
type ibcApp struct{ *app.App }

func (a ibcApp) GetBaseApp() *baseapp.BaseApp                      { return a.BaseApp }
func (a ibcApp) GetStakingKeeper() ibctestingtypes.StakingKeeper   { return a.StakingKeeper }
func (a ibcApp) GetIBCKeeper() *ibckeeper.Keeper                   { return a.IBCKeeper }
func (a ibcApp) GetScopedIBCKeeper() capabilitykeeper.ScopedKeeper { return a.ScopedIBCKeeper }
func (a ibcApp) GetTxConfig() client.TxConfig                      { return a.TxConfig }
func (a ibcApp) AppCodec() codec.Codec                             { return a.Codec }

func TestStockICS20Transfer(t *testing.T) {
	ibctesting.DefaultTestingAppInit = func() (ibctesting.TestingApp, map[string]json.RawMessage) {
		chain, err := app.New(log.NewNopLogger(), dbm.NewMemDB(), app.Options{})
		require.NoError(t, err)
		require.NoError(t, chain.LoadLatestVersion())
		return ibcApp{chain}, chain.DefaultGenesis()
	}
	coordinator := ibctesting.NewCoordinator(t, 2)
	a, b := coordinator.GetChain(ibctesting.GetChainID(1)), coordinator.GetChain(ibctesting.GetChainID(2))
	path := ibctesting.NewTransferPath(a, b)
	coordinator.Setup(path)

	recipient := b.SenderAccount.GetAddress()
	result, err := a.SendMsgs(transfertypes.NewMsgTransfer(transfertypes.PortID, path.EndpointA.ChannelID,
		sdk.NewInt64Coin(app.DefaultDenom, 30), a.SenderAccount.GetAddress().String(), recipient.String(), b.GetTimeoutHeight(), 0, ""))
	require.NoError(t, err)
	packet, err := ibctesting.ParsePacketFromEvents(result.Events)
	require.NoError(t, err)
	require.NoError(t, path.RelayPacket(packet))

	voucher := transfertypes.ParseDenomTrace(transfertypes.GetPrefixedDenom(transfertypes.PortID, path.EndpointB.ChannelID, app.DefaultDenom))
	require.EqualValues(t, 30, b.App.(ibcApp).BankKeeper.GetBalance(b.GetContext(), recipient, voucher.IBCDenom()).Amount.Int64())
}
