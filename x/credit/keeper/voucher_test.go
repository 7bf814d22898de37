package keeper_test

import (
	"encoding/json"
	"testing"
	"time"

	"github.com/cosmos/cosmos-sdk/codec"
	sdk "github.com/cosmos/cosmos-sdk/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	transfertypes "github.com/cosmos/ibc-go/v8/modules/apps/transfer/types"
	clienttypes "github.com/cosmos/ibc-go/v8/modules/core/02-client/types"
	conntypes "github.com/cosmos/ibc-go/v8/modules/core/03-connection/types"
	chantypes "github.com/cosmos/ibc-go/v8/modules/core/04-channel/types"
	commitmenttypes "github.com/cosmos/ibc-go/v8/modules/core/23-commitment/types"
	host "github.com/cosmos/ibc-go/v8/modules/core/24-host"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testrelay"
	"github.com/missive-zone/missive/x/credit/types"
)

const (
	stockPort, stockChannelID = "transfer", "channel-0"
	atomPath                  = "transfer/channel-0/uatom"
)

var (
	atomVoucher = transfertypes.ParseDenomTrace(atomPath).IBCDenom()
	stockEscrow = transfertypes.GetEscrowAddress(stockPort, stockChannelID)
)

// stockChannel is an ICS-20 channel with the same name at both ends.
type stockChannel struct {
	*world
	clients map[*testchain.Chain]string
}

func (w *world) newClient(on, of *testchain.Chain) string {
	w.Helper()
	id, err := on.CreateClient(of)
	require.NoError(w, err)
	return id
}

func (c stockChannel) proof(from, to *testchain.Chain, key []byte) testchain.Proof {
	c.Helper()
	require.NoError(c, to.UpdateClient(c.clients[to], from))
	proof, err := from.Prove("ibc", key, from.Height())
	require.NoError(c, err)
	return proof
}

func (w *world) openStockChannel(a, b *testchain.Chain) stockChannel {
	c := stockChannel{w, map[*testchain.Chain]string{a: w.newClient(a, b), b: w.newClient(b, a)}}
	const conn, port, channel, version = "connection-0", stockPort, stockChannelID, transfertypes.Version
	prefix, signer, by := commitmenttypes.NewMerklePrefix([]byte("ibc")), testchain.Relayer, testchain.Relayer.String()
	w.deliver(a, signer, conntypes.NewMsgConnectionOpenInit(c.clients[a], c.clients[b], prefix, nil, 0, by))
	p := c.proof(a, b, host.ConnectionKey(conn))
	w.deliver(b, signer, &conntypes.MsgConnectionOpenTry{
		ClientId: c.clients[b], Counterparty: conntypes.NewCounterparty(c.clients[a], conn, prefix),
		CounterpartyVersions: conntypes.GetCompatibleVersions(), ProofInit: p.Bytes, ProofHeight: p.Height, Signer: by,
	})
	p = c.proof(b, a, host.ConnectionKey(conn))
	w.deliver(a, signer, &conntypes.MsgConnectionOpenAck{
		ConnectionId: conn, CounterpartyConnectionId: conn, Version: conntypes.GetCompatibleVersions()[0], ProofTry: p.Bytes, ProofHeight: p.Height, Signer: by,
	}, chantypes.NewMsgChannelOpenInit(port, version, chantypes.UNORDERED, []string{conn}, port, by))
	p = c.proof(a, b, host.ConnectionKey(conn))
	w.deliver(b, signer, conntypes.NewMsgConnectionOpenConfirm(conn, p.Bytes, p.Height, by))
	p = c.proof(a, b, host.ChannelKey(port, channel))
	w.deliver(b, signer, chantypes.NewMsgChannelOpenTry(port, version, chantypes.UNORDERED, []string{conn}, port, channel, version, p.Bytes, p.Height, by))
	p = c.proof(b, a, host.ChannelKey(port, channel))
	w.deliver(a, signer, chantypes.NewMsgChannelOpenAck(port, channel, channel, version, p.Bytes, p.Height, by))
	p = c.proof(a, b, host.ChannelKey(port, channel))
	w.deliver(b, signer, chantypes.NewMsgChannelOpenConfirm(port, channel, p.Bytes, p.Height, by))
	return c
}

// carry takes an account's coins to its own address at the other end. It returns the sending chain's refusal.
func (c stockChannel) carry(from, to *testchain.Chain, owner testchain.Account, amount sdk.Coin) error {
	c.Helper()
	deadline, address, never := c.in(time.Hour), owner.String(), clienttypes.ZeroHeight()
	result, err := from.Deliver(owner, transfertypes.NewMsgTransfer(stockPort, stockChannelID, amount, address, address, never, deadline, ""))
	if err != nil {
		return err
	}
	var response transfertypes.MsgTransferResponse
	require.NoError(c, testchain.Response(result, 0, &response))
	if amount.Denom == atomVoucher {
		amount.Denom = atomPath
	}
	data := transfertypes.NewFungibleTokenPacketData(amount.Denom, amount.Amount.String(), address, address, "")
	packet := chantypes.NewPacket(data.GetBytes(), response.Sequence, stockPort, stockChannelID, stockPort, stockChannelID, never, deadline)
	p := c.proof(from, to, host.PacketCommitmentKey(stockPort, stockChannelID, packet.Sequence))
	c.deliver(to, testchain.Relayer, chantypes.NewMsgRecvPacket(packet, p.Bytes, p.Height, testchain.Relayer.String()))
	return nil
}

// forge has a dishonest chain queue a transfer to Bob for which it holds nothing.
func (w *world) forge(from, to *testchain.Chain, amount sdk.Coin) {
	w.Helper()
	require.NoError(w, from.Apply(forgery(testrelay.Name(to), amount)))
}

func TestTrustedHubCannotMintAnotherModulesNames(t *testing.T) {
	w := newWorld(t)
	for _, denom := range []string{atomPath, atomVoucher, "wasm.x/channel-12/gold", "token/msv1abc/gold"} {
		w.forge(w.hub, w.east, coin(1000, denom))
		w.relay(w.hub, w.east, testrelay.Packets)
		require.Zero(t, w.east.Supply(denom), denom)
		_, err := w.east.Deliver(admin, &types.MsgGrantCredit{Authority: admin.String(), ChainID: w.hub.ID, Amount: coin(1, denom)})
		require.ErrorIs(t, err, types.ErrNativeToken, denom)
	}
	w.forge(w.hub, w.east, coin(1000, "gamm/pool/1"))
	w.relay(w.hub, w.east, testrelay.Packets)
	require.EqualValues(t, 1000, w.east.Supply("gamm/pool/1"), "any other foreign token is the hub's to mint")
}

func TestCoinNamedAsAPathCannotUseICS20(t *testing.T) {
	w := emptyWorld(t)
	east, gaia := w.newChain("east-1", uwink), w.newChain("gaia-1", "uatom")
	channel := w.openStockChannel(gaia, east)
	require.NoError(t, channel.carry(gaia, east, bob, coin(5000, "uatom")))
	// One would be burnt as the voucher, and the other escrowed and refunded as one.
	for _, denom := range []string{atomPath, "transfer/channel-4/uatom"} {
		w.counterfeit(east, coin(5000, denom))
		require.ErrorIs(t, channel.carry(east, gaia, alice, coin(5000, denom)), transfertypes.ErrInvalidDenomForTransfer)
	}
	require.EqualValues(t, 5000, gaia.Balance(stockEscrow, "uatom"))
	require.NoError(t, east.ExportImport())
	require.NoError(t, channel.carry(east, gaia, bob, coin(5000, atomVoucher)))
	require.Zero(t, gaia.Balance(stockEscrow, "uatom"))
}

// chainWithBooks starts a chain on which Alice has 40 of a token, from books that version 1 wrote.
func (w *world) chainWithBooks(id, denom string, origin types.Origin, accounts ...types.Account) *testchain.Chain {
	w.Helper()
	w.logs[id] = &testrelay.Log{}
	chain, err := w.network.NewChain(testchain.Config{
		ID: id, Setup: w.logs[id].Attach,
		Balances: []banktypes.Balance{{Address: alice.String(), Coins: sdk.NewCoins(coin(40, denom))}},
		Genesis: func(cdc codec.Codec, state map[string]json.RawMessage) (err error) {
			state[types.ModuleName], err = cdc.MarshalJSON(&types.GenesisState{Accounts: accounts, Tokens: []types.Token{{Denom: denom, Origin: origin}}})
			return err
		},
	})
	require.NoError(w, err)
	return chain
}

func booksOf(chainID, denom string, in, out int64) types.Account {
	account := types.NewGrant(chainID, coin(1000, denom))
	account.TotalIn, account.TotalOut = account.TotalIn.AddRaw(in), account.TotalOut.AddRaw(out)
	return account
}

func TestReservedNameThatAlreadyTravelledCanOnlyGoHome(t *testing.T) {
	for _, denom := range []string{atomPath, "token/gold"} {
		w := emptyWorld(t)
		w.east = w.chainWithBooks("east-1", denom, types.OriginNative, booksOf("hub-1", denom, 0, 80))
		w.hub = w.chainWithBooks("hub-1", denom, types.OriginForeign, booksOf("east-1", denom, 80, 0), booksOf("west-1", denom, 0, 40))
		w.west = w.chainWithBooks("west-1", denom, types.OriginForeign, booksOf("hub-1", denom, 40, 0))
		var err error
		w.links, err = testrelay.Star(w.hub, w.east, w.west)
		require.NoError(t, err)

		outward, sideways := w.send(w.east, alice, w.hub, coin(1, denom)), w.send(w.west, alice, w.hub, coin(1, denom))
		w.drain()
		w.requireRefused(w.east, outward, types.ErrInsufficientCredit, w.hub)
		w.requireRefused(w.west, sideways, types.ErrReservedName, w.hub)
		w.send(w.west, alice, w.east, coin(40, denom))
		w.send(w.hub, alice, w.east, coin(40, denom))
		w.drain()
		require.EqualValues(t, 120, w.east.Supply(denom))
		require.EqualValues(t, 120, w.supply(denom))
	}
}

func TestCreditNeitherBurnsAnIssuedTokenNorMintsAVoucher(t *testing.T) {
	w := emptyWorld(t)
	east, hub := w.chainWithBooks("east-1", atomVoucher, types.OriginNative, booksOf("hub-1", atomVoucher, 0, 80)), w.newChain("hub-1", umsv)
	_, err := testrelay.Connect(east, hub)
	require.NoError(t, err)
	w.forge(hub, east, coin(1, atomVoucher))
	w.relay(hub, east, testrelay.Packets)
	require.EqualValues(t, 40, east.Supply(atomVoucher))

	w.counterfeit(east, coin(5, "token/gold"))
	_, err = east.Deliver(alice, transfer(alice, hub, coin(5, "token/gold")))
	require.ErrorIs(t, err, types.ErrReservedName)
}
