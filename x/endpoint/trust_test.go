package endpoint_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/x/endpoint/types"
)

func TestAllDVNsTogetherCannotReachAnAppOnTheProofLibrary(t *testing.T) {
	b := newBench(t, module)
	b.do(&types.MsgSetLibrary{Signer: bob, Side: types.SideReceive, Eid: eastEID, Library: types.LibraryProof})
	forged := newPacket(toBob, 1, "forged")
	for _, dvn := range dvns {
		b.do(attest(dvn, forged))
	}
	b.refuses(types.ErrInvalidReceiveLibrary, commit(forged))
	b.refuses(types.ErrInvalidNonce, deliver(forged))
	require.Empty(t, b.inbox(bob))
}

func TestRoleCannotChangeAnAppsOwnChoice(t *testing.T) {
	b := newBench(t, module)
	own, rogue := stack(1, dvns[1:2], nil, 0), stack(1, dvns[3:], nil, 0)
	b.do(&types.MsgSetConfig{Signer: bob, Library: uln, Side: types.SideReceive, Eid: eastEID, Uln: own})
	b.refuses(types.ErrUnauthorized, &types.MsgSetConfig{Signer: admin, App: bob, Library: uln, Side: types.SideReceive, Eid: eastEID, Uln: rogue})
	b.refuses(types.ErrUnauthorized, &types.MsgSetLibrary{Signer: admin, App: bob, Side: types.SideReceive, Eid: eastEID, Library: types.LibraryProof})
	b.do(&types.MsgSetDefaultConfig{Authority: admin, Library: uln, Side: types.SideReceive, Eid: eastEID, Uln: rogue})

	forged := newPacket(toBob, 1, "forged")
	b.do(attest(dvns[3], forged))
	b.refuses(types.ErrVerifying, commit(forged))
	b.do(attest(dvns[1], forged), commit(forged))
}
