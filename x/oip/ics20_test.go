package oip_test

import (
	"encoding/json"
	"testing"
	"time"

	"cosmossdk.io/log"
	dbm "github.com/cosmos/cosmos-db"
	"github.com/cosmos/cosmos-sdk/baseapp"
	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/codec"
	sdk "github.com/cosmos/cosmos-sdk/types"
	capabilitykeeper "github.com/cosmos/ibc-go/modules/capability/keeper"
	transfertypes "github.com/cosmos/ibc-go/v8/modules/apps/transfer/types"
	clienttypes "github.com/cosmos/ibc-go/v8/modules/core/02-client/types"
	channeltypes "github.com/cosmos/ibc-go/v8/modules/core/04-channel/types"
	ibckeeper "github.com/cosmos/ibc-go/v8/modules/core/keeper"
	ibctesting "github.com/cosmos/ibc-go/v8/testing"
	ibctestingtypes "github.com/cosmos/ibc-go/v8/testing/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/x/oip/types"
)

// harnessApp lets ibc-go's harness, which does channel handshakes, run the app.
type harnessApp struct{ *app.App }

func (a harnessApp) AppCodec() codec.Codec                             { return a.Codec }
func (a harnessApp) GetTxConfig() client.TxConfig                      { return a.TxConfig }
func (a harnessApp) GetBaseApp() *baseapp.BaseApp                      { return a.BaseApp }
func (a harnessApp) GetIBCKeeper() *ibckeeper.Keeper                   { return a.IBCKeeper }
func (a harnessApp) GetScopedIBCKeeper() capabilitykeeper.ScopedKeeper { return a.ScopedIBCKeeper }
func (a harnessApp) GetStakingKeeper() ibctestingtypes.StakingKeeper   { return a.StakingKeeper }

func TestFreezeStopsICS20ButNotItsRefunds(t *testing.T) {
	ibctesting.DefaultTestingAppInit = func() (ibctesting.TestingApp, map[string]json.RawMessage) {
		a := must(app.New(log.NewNopLogger(), dbm.NewMemDB(), app.Options{}))
		require.NoError(t, a.LoadLatestVersion())
		genesis := a.DefaultGenesis()
		genesis[types.ModuleName] = a.Codec.MustMarshalJSON(bondGenesis())
		return harnessApp{a}, genesis
	}
	coordinator := ibctesting.NewCoordinator(t, 2)
	home, away := coordinator.GetChain(ibctesting.GetChainID(1)), coordinator.GetChain(ibctesting.GetChainID(2))
	path := ibctesting.NewTransferPath(home, away)
	coordinator.Setup(path)
	bank, holder, abroad := home.App.(harnessApp).BankKeeper, home.SenderAccount.GetAddress(), away.SenderAccount.GetAddress()
	require.NoError(t, bank.MintCoins(home.GetContext(), transfertypes.ModuleName, coins(funds)))
	require.NoError(t, bank.SendCoinsFromModuleToAccount(home.GetContext(), transfertypes.ModuleName, holder, coins(funds)))
	balance := func(account sdk.AccAddress) int64 {
		return bank.GetBalance(home.GetContext(), account, denom).Amount.Int64()
	}

	transfer := func(from *ibctesting.Endpoint, coin sdk.Coin, recipient string, life time.Duration) (channeltypes.Packet, error) {
		result, err := from.Chain.SendMsgs(transfertypes.NewMsgTransfer(transfertypes.PortID, from.ChannelID, coin,
			from.Chain.SenderAccount.GetAddress().String(), recipient, clienttypes.ZeroHeight(), uint64(coordinator.CurrentTime.Add(life).UnixNano()), ""))
		if err != nil {
			return channeltypes.Packet{}, err
		}
		return ibctesting.ParsePacketFromEvents(result.Events)
	}
	act := func(action oip.Action) {
		m := oip.NewMessage(home.ChainID, "regulator", newAction(action, home.ChainID), coordinator.CurrentTime)
		must(home.SendMsgs(must(types.NewMsgSubmit(holder.String(), sign(m)))))
	}
	delivered := must(transfer(path.EndpointA, coins(30)[0], abroad.String(), time.Hour))
	refused := must(transfer(path.EndpointA, coins(5)[0], "not an address", time.Hour))
	expired := must(transfer(path.EndpointA, coins(7)[0], abroad.String(), time.Minute))

	act(oip.Freeze)
	_, err := transfer(path.EndpointA, coins(1)[0], abroad.String(), time.Hour)
	require.ErrorContains(t, err, "TRANSFER_STOPPED")
	require.NoError(t, path.RelayPacket(delivered))
	require.NoError(t, path.RelayPacket(refused))
	coordinator.IncrementTimeBy(time.Minute)
	require.NoError(t, path.EndpointA.UpdateClient())
	require.NoError(t, path.EndpointA.TimeoutPacket(expired))
	require.EqualValues(t, funds-30, balance(holder))

	// Vouchers cannot come home either, and a seizure leaves the escrow that backs them.
	voucher := transfertypes.ParseDenomTrace(transfertypes.GetPrefixedDenom(transfertypes.PortID, path.EndpointB.ChannelID, denom)).IBCDenom()
	require.NoError(t, path.RelayPacket(must(transfer(path.EndpointB, sdk.NewInt64Coin(voucher, 30), holder.String(), time.Hour))))
	require.EqualValues(t, 30, away.App.(harnessApp).BankKeeper.GetBalance(away.GetContext(), abroad, voucher).Amount.Int64())
	act(oip.Seize)
	require.EqualValues(t, funds-30, balance(types.CustodyAddress(bond)))
	require.EqualValues(t, 30, balance(transfertypes.GetEscrowAddress(transfertypes.PortID, path.EndpointA.ChannelID)))
}
