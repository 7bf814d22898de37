package keeper_test

import (
	"encoding/hex"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/xmtppb/associations"
	"github.com/missive-zone/missive/testutil/payloads"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/x/ordering/types"
)

var admin, alice = testchain.Admin, testchain.Alice

type fixture struct {
	*testchain.Chain
	t *testing.T
}

// newFixture ends every test by replaying its blocks and by exporting and importing its state.
func newFixture(t *testing.T) fixture {
	chain, err := testchain.NewNetwork().NewChain(testchain.Config{ID: "hub-1"})
	require.NoError(t, err)
	t.Cleanup(func() {
		require.NoError(t, chain.Replay())
		require.NoError(t, chain.ExportImport())
	})
	return fixture{chain, t}
}

func commit(group, body string) []byte {
	return payloads.Commit(payloads.Group(group), []byte(body), nil)
}

func wrap(update *associations.IdentityUpdate) []byte {
	return envelope.NewIdentityUpdate(payloads.Must(hex.DecodeString(update.InboxId)), payloads.Must(update.MarshalVT()))
}

func batch(envelopes ...[]byte) (b types.Batch) {
	for _, client := range envelopes {
		b.Payloads = append(b.Payloads, types.Payload{ClientEnvelope: client})
	}
	return b
}

// deliver gives the message no more gas than it says that it needs.
func (f fixture) deliver(msg *types.MsgSubmit) (*abci.ExecTxResult, []types.Outcome, error) {
	msg.Submitter = alice.String()
	result, err := f.DeliverWithGas(alice, msg.GasLimit(), msg)
	if err != nil {
		return result, nil, err
	}
	var response types.MsgSubmitResponse
	require.NoError(f.t, testchain.Response(result, 0, &response))
	return result, types.Outcomes(&response, result.Events), nil
}

func (f fixture) try(envelopes ...[]byte) error {
	_, _, err := f.deliver(&types.MsgSubmit{Batches: []types.Batch{batch(envelopes...)}})
	return err
}

func (f fixture) submit(envelopes ...[]byte) []types.Receipt {
	f.t.Helper()
	_, outcomes, err := f.deliver(&types.MsgSubmit{Batches: []types.Batch{batch(envelopes...)}})
	require.NoError(f.t, err)
	return outcomes[0].Receipts
}

func (f fixture) queries() types.QueryClient { return types.NewQueryClient(f.Conn()) }

func (f fixture) entries(kind types.Kind, after uint64, limit uint32) *types.QueryEntriesResponse {
	response, err := f.queries().Entries(f.t.Context(), &types.QueryEntriesRequest{Kind: kind, After: after, Limit: limit})
	require.NoError(f.t, err)
	return response
}

func (f fixture) setParams(change func(*types.Params)) {
	params := types.DefaultParams()
	change(&params)
	_, err := f.Deliver(admin, &types.MsgUpdateParams{Authority: admin.String(), Params: params})
	require.NoError(f.t, err)
}

func sequences(entries []types.Entry) (found []uint64) {
	for _, entry := range entries {
		found = append(found, entry.Sequence)
	}
	return found
}
