package keeper_test

import (
	"fmt"
	"testing"

	sdk "github.com/cosmos/cosmos-sdk/types"
	sdkerrors "github.com/cosmos/cosmos-sdk/types/errors"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/x/roles/types"
)

var admin, alice, bob = testchain.Admin, testchain.Alice, testchain.Bob

func newChain(t *testing.T) *testchain.Chain {
	t.Helper()
	chain, err := testchain.NewNetwork().NewChain(testchain.Config{ID: "hub-1"})
	require.NoError(t, err)
	return chain
}

func deliver(chain *testchain.Chain, signer testchain.Account, msgs ...sdk.Msg) error {
	_, err := chain.Deliver(signer, msgs...)
	return err
}

func grant(signer testchain.Account, role string, to testchain.Account) sdk.Msg {
	return &types.MsgGrantRole{Signer: signer.String(), Role: role, Account: to.String()}
}

func TestRolesAreGrantedRevokedAndRenounced(t *testing.T) {
	chain := newChain(t)
	authorize := func(role string) error { return chain.App.RolesKeeper.Authorize(chain.Ctx(), role, alice.String()) }

	require.ErrorIs(t, deliver(chain, alice, grant(alice, "queue", alice)), types.ErrUnauthorized)
	require.NoError(t, deliver(chain, admin, grant(admin, "queue", alice), grant(admin, "credit", alice)))
	require.NoError(t, chain.ExportImport())
	require.NoError(t, authorize("queue"))
	require.ErrorIs(t, authorize("registry"), types.ErrUnauthorized)
	require.ErrorIs(t, deliver(chain, alice, grant(alice, "queue", bob)), types.ErrUnauthorized)

	revoke := &types.MsgRevokeRole{Signer: bob.String(), Role: "queue", Account: alice.String()}
	require.ErrorIs(t, deliver(chain, bob, revoke), types.ErrUnauthorized)
	revoke.Signer = admin.String()
	require.NoError(t, deliver(chain, admin, revoke))
	require.ErrorIs(t, authorize("queue"), types.ErrUnauthorized)
	require.ErrorIs(t, deliver(chain, admin, revoke), types.ErrNotHeld)

	require.NoError(t, deliver(chain, alice, &types.MsgRenounceRole{Signer: alice.String(), Role: "credit"}))
	require.ErrorIs(t, authorize("credit"), types.ErrUnauthorized)
}

func TestGovernanceCanLeaveNoPrivilegedParty(t *testing.T) {
	chain := newChain(t)
	governance := app.Governance().String()
	require.ErrorIs(t, deliver(chain, bob, &types.MsgRevokeAllRoles{Signer: bob.String()}), types.ErrUnauthorized)
	require.NoError(t, chain.Govern(&types.MsgRevokeAllRoles{Signer: governance}))

	left, err := types.NewQueryClient(chain.Conn()).Grants(t.Context(), &types.QueryGrantsRequest{})
	require.NoError(t, err)
	require.Empty(t, left.Grants)
	require.ErrorIs(t, deliver(chain, admin, grant(admin, types.Admin, admin)), types.ErrUnauthorized)
	require.NoError(t, chain.Govern(&types.MsgPause{Signer: governance, Module: "queue"}))
}

func TestPauseNeedsTheModulesRole(t *testing.T) {
	chain := newChain(t)
	running := func(module string) error { return chain.App.RolesKeeper.CheckRunning(chain.Ctx(), module) }
	require.NoError(t, deliver(chain, admin, grant(admin, "ordering", alice)))

	require.ErrorIs(t, deliver(chain, alice, &types.MsgPause{Signer: alice.String(), Module: "queue"}), types.ErrUnauthorized)
	require.NoError(t, deliver(chain, alice, &types.MsgPause{Signer: alice.String(), Module: "ordering"}))
	require.NoError(t, chain.ExportImport())
	require.ErrorIs(t, running("ordering"), types.ErrPaused)
	require.NoError(t, running("queue"))

	require.ErrorIs(t, deliver(chain, bob, &types.MsgUnpause{Signer: bob.String(), Module: "ordering"}), types.ErrUnauthorized)
	require.NoError(t, deliver(chain, alice, &types.MsgUnpause{Signer: alice.String(), Module: "ordering"}))
	require.NoError(t, running("ordering"))
}

func TestBadInputIsRefused(t *testing.T) {
	chain := newChain(t)
	require.ErrorIs(t, deliver(chain, admin, grant(admin, "root", alice)), types.ErrUnknownRole)
	require.ErrorIs(t, deliver(chain, admin, &types.MsgPause{Signer: admin.String(), Module: "bank"}), types.ErrUnknownModule)
	require.ErrorIs(t, deliver(chain, admin, &types.MsgGrantRole{Signer: admin.String(), Role: "queue", Account: "alice"}),
		sdkerrors.ErrInvalidAddress)

	var fill []sdk.Msg
	for i := len(chain.App.RolesKeeper.Names().Roles()); i < types.MaxGrants; i++ {
		fill = append(fill, grant(admin, "queue", testchain.NewAccount(fmt.Sprint(i))))
	}
	require.NoError(t, deliver(chain, admin, fill...))
	require.ErrorIs(t, deliver(chain, admin, grant(admin, "queue", alice)), types.ErrTooManyGrants)
}
