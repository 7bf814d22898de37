package endpoint_test

import (
	"context"
	"testing"

	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/x/endpoint/types"
)

type resolverFunc func(packet.Address) (types.App, error)

func (f resolverFunc) ResolveApp(_ context.Context, at packet.Address) (types.App, error) {
	return f(at)
}

func TestResolvedAppReceivesFromWhenItExists(t *testing.T) {
	b := newBench(t, module)
	token := numbered(0x2001)
	var received, composed []string
	app := &scriptedApp{
		receive: func(_ sdk.Context, r types.Received) error {
			received = append(received, string(r.Packet.Message))
			return nil
		},
		compose: func(_ sdk.Context, c types.Composed) error {
			composed = append(composed, string(c.Message))
			return nil
		},
	}
	// The registered app wins over a resolver that claims its address.
	existing := map[packet.Address]types.App{address(module): app}
	var failure error
	b.keeper.AddResolver(resolverFunc(func(packet.Address) (types.App, error) { return nil, failure }))
	b.keeper.AddResolver(resolverFunc(func(at packet.Address) (types.App, error) { return existing[at], nil }))

	p := newPacket(packet.Path{SrcEID: eastEID, Sender: address(alice), DstEID: hubEID, Receiver: address(token)}, 1, "mint")
	b.do(attest(dvns[0], p))
	b.refuses(types.ErrPathNotInitializable, commit(p))
	existing[address(token)] = app
	b.do(commit(p))

	failure = errScripted
	b.refuses(errScripted, deliver(p))
	failure = nil
	forModule, forBob := newPacket(toModule, 1, "registered"), newPacket(toBob, 1, "plain")
	b.verify(forModule, forBob)
	b.do(deliver(p), deliver(forModule), deliver(forBob))
	require.Equal(t, []string{"mint"}, received)

	for _, c := range [][2]string{{alice, token}, {token, bob}} {
		id := types.ComposeID{From: address(c[0]), To: address(c[1]), GUID: p.GUID}
		require.NoError(t, b.keeper.SendCompose(b.ctx, id, []byte("later")))
		b.do(&types.MsgDeliverCompose{Signer: executor, Delivery: types.ComposeDelivery{From: c[0], To: c[1], Guid: p.GUID.String(), Message: []byte("later")}})
	}
	require.Equal(t, []string{"later"}, composed)
	require.Equal(t, []string{"plain", "later"}, b.inbox(bob))
}
