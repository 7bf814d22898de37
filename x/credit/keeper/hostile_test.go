package keeper_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	cmttypes "github.com/cometbft/cometbft/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	transfertypes "github.com/cosmos/ibc-go/v8/modules/apps/transfer/types"
	clienttypes "github.com/cosmos/ibc-go/v8/modules/core/02-client/types"
	ibctm "github.com/cosmos/ibc-go/v8/modules/light-clients/07-tendermint"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testrelay"
	"github.com/missive-zone/missive/x/credit/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

func TestPropertyHostileParties(t *testing.T) {
	forSeeds(t, func(t *testing.T, random *rand.Rand) {
		w := newWorld(t)
		h := &hostility{gaia: w.newChain("gaia-1", "uatom")}
		h.channel = w.openStockChannel(h.gaia, w.east)
		by := admin.String()
		w.deliver(w.hub, admin, &types.MsgGrantCredit{Authority: by, ChainID: w.west.ID, Amount: coin(600, ublink)})
		h.simulation = newSimulation(w, random, w.east, w.hub, w.west)
		h.ledger = newLedger(w, append(slices.Clone(h.chains), h.gaia), atomPath, atomVoucher)
		h.ledger.dishonest = w.west
		h.run(300, []action{
			{40, h.sendSome}, {90, h.relaySome}, {8, h.relayLater}, {8, h.repeat}, {8, h.wait}, {2, h.shutdown}, {20, h.mend},
			{10, h.mintDishonestly}, {35, h.tamper}, {12, h.abuseRole}, {10, h.useICS20},
			{1, h.exportImport}, {2, h.rename}, {2, h.equivocate},
		})
	})
}

// hostility adds parties who cheat, and operators who take drastic steps. It asks
// for no particular refusal: the ledger judges what they achieved.
type hostility struct {
	*simulation
	// gaia is joined to east-1 by ICS-20 alone.
	gaia    *testchain.Chain
	channel stockChannel
	renames int
}

// mintDishonestly has west-1 make up tokens, silence its own check, and send them out.
func (h *hostility) mintDishonestly() {
	amount := coin(1+h.random.Int64N(400), pick(h.simulation, []string{umsv, uwink, ublink, atomPath, atomVoucher}))
	h.counterfeit(h.west, amount)
	h.ledger.add(h.west, alice.Address, amount.Denom, amount.Amount.Int64())
	h.ledger.add(h.west, nil, amount.Denom, amount.Amount.Int64())
	_, _ = h.west.Deliver(admin, &types.MsgResumeToken{Authority: admin.String(), Denom: amount.Denom, Repair: true})
	h.try(h.west, alice, transfer(alice, pick(h.simulation, h.chains[:2]), amount))
}

// tamper has a relayer deliver a true header with a message that it does not prove.
func (h *hostility) tamper() {
	from, to := h.direction()
	snapshot, err := testrelay.Take(from, to)
	require.NoError(h, err)
	msgs, err := snapshot.Msgs(testrelay.Packets|testrelay.Receipts, 0)
	require.NoError(h, err)
	for _, msg := range msgs {
		switch msg := msg.(type) {
		case *queuetypes.MsgReceive:
			h.alterPacket(&msg.Packets[h.random.IntN(len(msg.Packets))])
		case *queuetypes.MsgAcknowledge:
			result := &msg.Receipts[h.random.IntN(len(msg.Receipts))].Result
			if result.Status == queuetypes.StatusError {
				*result = queuetypes.NewResult(nil)
			} else {
				*result = queuetypes.NewResult(types.ErrInsufficientCredit)
			}
		}
	}
	conn, err := testrelay.Connection(to, from)
	require.NoError(h, err)
	if conn.OutLength() > 0 {
		early, err := snapshot.Timeout(conn.OutHead + h.random.Uint64N(conn.OutLength()))
		require.NoError(h, err)
		msgs = append(msgs, early)
	}
	if conn.InLength > 0 {
		early, err := snapshot.Cleanup(conn.InNext - 1)
		require.NoError(h, err)
		msgs = append(msgs, early)
	}
	h.deliver(to, testchain.Relayer, snapshot.Update)
	for _, msg := range msgs {
		_, _ = to.Deliver(testchain.Relayer, msg)
	}
}

func (h *hostility) alterPacket(packet *queuetypes.Packet) {
	transfer, err := types.DecodeTransfer(packet.Data)
	if err != nil {
		packet.Data = nil
		return
	}
	transfer.Amount = transfer.Amount.AddRaw(1)
	packet.Data, err = transfer.Marshal()
	require.NoError(h, err)
}

// abuseRole has the holder of every role try each way to more of a chain's own token.
func (h *hostility) abuseRole() {
	host, remote := h.direction()
	by, peer, amount := admin.String(), testrelay.Name(remote), host.Coin(1)
	if h.chance(20) {
		h.try(host, alice, transfer(alice, remote, host.Coin(50)))
		h.shutdowns++
		h.deliver(host, admin, &queuetypes.MsgShutdown{Authority: by, ChainID: peer})
	}
	for _, msg := range []sdk.Msg{
		&types.MsgGrantCredit{Authority: by, ChainID: peer, Amount: host.Coin(1000)},
		&types.MsgResolveDispute{Authority: by, ChainID: peer, Amount: amount, Ruling: types.RulingAccept},
		&types.MsgResolveCredit{Authority: by, ChainID: peer, Amount: amount, Recipient: bob.String()},
		&types.MsgResolveCredit{Authority: by, ChainID: peer, Amount: amount, NewChainID: testrelay.Name(pick(h.simulation, h.chains))},
	} {
		_, _ = host.Deliver(admin, msg)
	}
}

// useICS20 moves atoms to east-1 or back, and tries a coin that is named as their voucher's path.
func (h *hostility) useICS20() {
	amount := 1 + h.random.Int64N(100)
	if h.east.Balance(alice.Address, atomVoucher) >= amount && h.chance(50) {
		require.NoError(h, h.channel.carry(h.east, h.gaia, alice, coin(amount, atomVoucher)))
		amount = -amount
	} else {
		require.NoError(h, h.channel.carry(h.gaia, h.east, alice, h.gaia.Coin(amount)))
	}
	h.ledger.add(h.gaia, alice.Address, h.gaia.Denom, -amount)
	h.ledger.add(h.east, alice.Address, atomVoucher, amount)
	h.ledger.add(h.east, nil, atomVoucher, amount)
	require.ErrorIs(h, h.channel.carry(h.east, h.gaia, bob, coin(1, atomPath)), transfertypes.ErrInvalidDenomForTransfer)
	require.Equal(h, h.gaia.Balance(stockEscrow, h.gaia.Denom), h.east.Supply(atomVoucher))
}

// rename restarts a chain from its export under a new id: with a higher revision, or with none.
func (h *hostility) rename() {
	chain := pick(h.simulation, h.chains[1:])
	h.renames++
	id := fmt.Sprintf(pick(h.simulation, []string{"renamed-%d", "renamed%dnet"}), h.renames+1)
	require.NoError(h, chain.ContinueAs(id, nil))
	for _, link := range h.links {
		if link.A == chain {
			h.replaceClient(link.B, chain)
		} else if link.B == chain {
			h.replaceClient(link.A, chain)
		}
	}
}

// equivocate has a chain's validators sign a second branch. Its neighbour freezes the client, and is given another.
func (h *hostility) equivocate() {
	forked, host := h.direction()
	conn, err := testrelay.Connection(host, forked)
	require.NoError(h, err)
	trusted, err := host.ClientHeight(conn.ClientID)
	require.NoError(h, err)
	_, err = forked.Block()
	require.NoError(h, err)
	one, err := forked.Header(forked.Height(), trusted)
	require.NoError(h, err)
	other, err := forked.Header(forked.Height(), trusted, func(header *cmttypes.Header) { header.AppHash = header.ValidatorsHash })
	require.NoError(h, err)
	evidence, err := clienttypes.NewMsgUpdateClient(conn.ClientID, ibctm.NewMisbehaviour(conn.ClientID, one, other), testchain.Relayer.String())
	require.NoError(h, err)
	h.deliver(host, testchain.Relayer, evidence)
	h.replaceClient(host, forked)
}

func (h *hostility) replaceClient(host, remote *testchain.Chain) {
	id := h.newClient(host, remote)
	h.deliver(host, admin, &queuetypes.MsgReplaceClient{
		Authority: admin.String(), ChainID: testrelay.Name(remote), HeaderChainID: remote.ID, ClientID: id, Checkpoint: testrelay.Checkpoint(host, id),
	})
	// What was proven under the old client is tried once more, and may fail.
	h.held = slices.DeleteFunc(h.held, func(tx heldTx) bool {
		if tx.to == host {
			_, _ = host.Deliver(testchain.Relayer, tx.msgs[1:]...)
		}
		return tx.to == host
	})
	if h.chance(70) {
		require.NoError(h, testrelay.ProvePeer(remote, host))
	}
}
