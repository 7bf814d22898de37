package ordering_test

import (
	"testing"

	"github.com/cosmos/cosmos-sdk/crypto/keys/secp256k1"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/xmtppb/envelopes"
	"github.com/missive-zone/missive/services/internal/ordering"
	"github.com/missive-zone/missive/testutil/payloads"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testnode"
	gaspricetypes "github.com/missive-zone/missive/x/gasprice/types"
	"github.com/missive-zone/missive/x/ordering/types"
)

func commit(dependsOn envelope.Cursor) types.Batch {
	return types.Batch{Payloads: []types.Payload{{ClientEnvelope: payloads.Commit(payloads.Group("test"), payloads.Random(8), dependsOn)}}}
}

func TestNodeAndGatewayGiveAFailureOneMeaning(t *testing.T) {
	network := testnode.NewNetwork(t)
	node := network.Start(testchain.Config{ID: "hub-1"})
	s, reached := ordering.Submitter{Signer: node.Client().NewSigner(testchain.Admin.Key)}, envelope.Cursor{0: 1}
	garbage, ahead := types.Batch{Payloads: []types.Payload{{ClientEnvelope: []byte{0xff}}}}, commit(envelope.Cursor{0: 99})

	pending, err := s.Broadcast(t.Context(), garbage, commit(nil), ahead)
	require.NoError(t, err)
	outcomes, err := pending.Wait(t.Context())
	require.NoError(t, err)
	require.NoError(t, outcomes[1].Err)
	_, garbageAlone := s.Order(t.Context(), garbage)
	_, aheadAlone := s.Order(t.Context(), ahead)
	for _, err := range []error{outcomes[0].Err, garbageAlone} {
		require.True(t, ordering.IsRefusal(err))
		require.Equal(t, codes.InvalidArgument, status.Code(ordering.Status(err, reached)))
	}
	for _, err := range []error{outcomes[2].Err, aheadAlone} {
		conflict := status.Convert(ordering.Status(err, reached))
		require.Equal(t, codes.Aborted, conflict.Code())
		require.Equal(t, reached, envelope.CursorFromProto(conflict.Details()[0].(*envelopes.Cursor)))
	}
	receipts, err := s.Order(t.Context(), commit(nil))
	require.NoError(t, err)
	require.EqualValues(t, 2, receipts[0].Sequence)

	_, err = ordering.Submitter{Signer: node.Client().NewSigner(secp256k1.GenPrivKey())}.Order(t.Context(), commit(nil))
	require.False(t, ordering.IsRefusal(err))
	require.Equal(t, codes.Unavailable, status.Code(ordering.Status(err, nil)))

	network.Do(func() { node.Down = true })
	_, err = s.Order(t.Context(), commit(nil))
	require.ErrorContains(t, err, "127.0.0.1")
	require.Equal(t, codes.Unavailable, status.Code(ordering.Status(err, nil)))
	require.NotContains(t, ordering.Status(err, nil).Error(), "127.0.0.1")
}

func TestASubmitterFollowsTheGasSchedule(t *testing.T) {
	network := testnode.NewNetwork(t)
	node := network.Start(testchain.Config{ID: "hub-1"})
	s := ordering.Submitter{Signer: node.Client().NewSigner(testchain.Admin.Key)}
	for _, flat := range []uint64{0, 2_000_000} {
		network.Do(func() {
			require.NoError(t, node.Govern(&gaspricetypes.MsgSetSchedule{Signer: app.Governance().String(), Schedule: gaspricetypes.Schedule{
				Messages: []gaspricetypes.Charge{{TypeUrl: gaspricetypes.AnyType, Flat: flat}},
			}}))
		})
		_, err := s.Order(t.Context(), commit(nil))
		require.NoError(t, err)
	}
}
