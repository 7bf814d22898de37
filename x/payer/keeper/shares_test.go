package keeper_test

import (
	"testing"
	"time"

	"github.com/cosmos/cosmos-sdk/crypto/keys/secp256k1"
	sdk "github.com/cosmos/cosmos-sdk/types"
	sdkerrors "github.com/cosmos/cosmos-sdk/types/errors"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/testutil/payloads"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/x/payer/types"
	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

// grace is ten of the default intervals.
const grace = 10 * time.Minute

// rollCall settles the next 30 coins of alice's, with the signatures of some nodes.
func (f fixture) rollCall(nodes ...uint32) {
	f.t.Helper()
	next := uint64(1)
	if cursors := f.state().Cursors; len(cursors) > 0 {
		next += cursors[0].Sequence
	}
	msg := signed(f.ID, report(next, next, owes(alice, 30*coin)), nodes...)
	msg.RollCall = true
	require.NoError(f.t, f.send(bob, msg))
}

func (f fixture) paid() []int64 {
	return []int64{f.Balance(owner(100), f.Denom), f.Balance(owner(200), f.Denom), f.Balance(owner(300), f.Denom)}
}

func (f fixture) standing() []types.NodeStanding {
	return payloads.Must(types.NewQueryClient(f.Conn()).LiveNodes(f.t.Context(), &types.QueryLiveNodesRequest{})).Nodes
}

func (f fixture) pass(d time.Duration, blocks int) {
	f.Network.Advance(d)
	for range blocks {
		payloads.Must(f.Block())
	}
}

// claimAs sends a claim for node 300 from the account of a node's key.
func (f fixture) claimAs(node uint32) error {
	key := &secp256k1.PrivKey{Key: crypto.FromECDSA(payloads.Key(node))}
	account := testchain.Account{Key: key, Address: sdk.AccAddress(key.PubKey().Address())}
	require.NoError(f.t, f.send(admin, banktypes.NewMsgSend(admin.Address, account.Address, sdk.NewCoins(f.Coin(1)))))
	return f.send(account, &types.MsgClaimShare{Node: account.String(), NodeId: 300})
}

func TestStoppedNodeEarnsNothing(t *testing.T) {
	f := newFixture(t)
	f.deposit(alice, 1000)
	require.Equal(t, types.Liveness_LIVENESS_UNSPECIFIED, f.standing()[2].Liveness)
	f.rollCall(100, 200)
	require.Equal(t, []int64{10, 10, 0}, f.paid())
	require.Equal(t, types.Liveness_LIVENESS_LIVE, f.standing()[0].Liveness)
	require.Equal(t, types.Liveness_LIVENESS_LATE, f.standing()[2].Liveness)
	require.NoError(t, f.ExportImport())

	f.pass(grace, 20)
	require.Equal(t, types.Liveness_LIVENESS_UNSPECIFIED, f.standing()[0].Liveness, "it may have stopped since")
	require.Equal(t, types.Liveness_LIVENESS_ABSENT, f.standing()[2].Liveness)
	require.ErrorIs(t, f.claimAs(300), types.ErrNothingToClaim)
	// A report of version 1 does not pay it either.
	require.NoError(t, f.settle(report(2, 2, owes(alice, 30*coin))))
	require.Equal(t, []int64{25, 25, 0}, f.paid())
	require.Equal(t, types.Liveness_LIVENESS_ABSENT, f.standing()[2].Liveness)

	f.pass(grace, 20)
	f.rollCall(100, 200, 300)
	require.Equal(t, []int64{40, 40, 10}, f.paid())
	require.Equal(t, types.Liveness_LIVENESS_LIVE, f.standing()[2].Liveness)
}

func TestNodeThatIsLeftOutKeepsItsShare(t *testing.T) {
	f := newFixture(t)
	f.deposit(alice, 1000)
	f.rollCall(100, 200)
	f.rollCall(100, 200)
	f.rollCall(100, 300)
	require.Equal(t, []int64{30, 20, 30}, f.paid())

	f.rollCall(100, 200)
	// The chain halts for longer than the grace.
	f.pass(24*time.Hour, 1)
	require.ErrorIs(t, f.claimAs(100), sdkerrors.ErrUnauthorized)
	require.NoError(t, f.claimAs(300))
	require.Equal(t, []int64{40, 40, 40}, f.paid())
	require.ErrorIs(t, f.claimAs(300), types.ErrNothingToClaim)
}

func TestShareOfADisabledNodeLapsesAndIsForgotten(t *testing.T) {
	f := newFixture(t)
	f.deposit(alice, 1000)
	f.rollCall(100, 200)
	require.NoError(t, f.send(admin, &registrytypes.MsgDisableNode{Authority: admin.String(), NodeId: 300}))
	f.pass(grace, 20)
	f.rollCall(100, 200)
	require.Equal(t, []int64{30, 30, 0}, f.paid())
	require.Len(t, f.state().Presences, 2)
}

func TestOwnerChoosesWhereANodeIsPaid(t *testing.T) {
	f, till := newFixture(t), testchain.NewAccount("till").Address
	f.deposit(alice, 1000)
	// The fixture's check of the books expects owners to be paid.
	deliver := func(signer testchain.Account, msg sdk.Msg) error {
		_, err := f.Deliver(signer, msg)
		return err
	}
	transfer := func(to sdk.AccAddress) {
		require.NoError(t, deliver(admin, &registrytypes.MsgTransferNode{Authority: admin.String(), NodeId: 300, NewOwner: to.String()}))
	}
	payTo := func(signer testchain.Account, address string) error {
		return deliver(signer, &types.MsgSetPayout{Owner: signer.String(), NodeId: 300, Address: address})
	}
	transfer(bob.Address)
	require.ErrorIs(t, payTo(alice, till.String()), registrytypes.ErrNotOwner)
	require.ErrorIs(t, payTo(bob, "till"), types.ErrInvalidPayout)
	require.ErrorIs(t, payTo(bob, authtypes.NewModuleAddress(types.ModuleName).String()), types.ErrInvalidPayout)
	require.NoError(t, payTo(bob, till.String()))
	require.Equal(t, till.String(), f.standing()[2].PaidTo)
	require.NoError(t, deliver(bob, signed(f.ID, report(1, 1, owes(alice, 30*coin)), 100, 200)))

	transfer(owner(300))
	require.NoError(t, deliver(bob, signed(f.ID, report(2, 2, owes(alice, 60*coin)), 100, 200)))
	require.EqualValues(t, 10, f.Balance(till, f.Denom))
	require.Equal(t, []int64{30, 30, 20}, f.paid())
}

func TestOwnerRetiresItsNode(t *testing.T) {
	f := newFixture(t)
	retire := func(signer testchain.Account, id uint32) error {
		return f.send(signer, &registrytypes.MsgRetireNode{Owner: signer.String(), NodeId: id})
	}
	for _, id := range []uint32{100, 200, 300} {
		require.NoError(t, f.send(admin, &registrytypes.MsgTransferNode{Authority: admin.String(), NodeId: id, NewOwner: bob.String()}))
	}
	require.ErrorIs(t, retire(alice, 100), registrytypes.ErrNotOwner)
	require.NoError(t, retire(bob, 100))
	require.ErrorContains(t, retire(bob, 100), "out of service already")
	require.NoError(t, retire(bob, 200))
	require.ErrorContains(t, retire(bob, 300), "the last one")
	require.Len(t, f.standing(), 1)
}
