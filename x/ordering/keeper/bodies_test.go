package keeper_test

import (
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/crypto"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/topic"
	"github.com/missive-zone/missive/testutil/payloads"
	"github.com/missive-zone/missive/x/ordering/types"
	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

// withNodes registers nodes 100, 200 and 300.
func withNodes(t *testing.T) fixture {
	f := newFixture(t)
	for _, id := range []int{100, 200, 300} {
		_, err := f.Deliver(admin, &registrytypes.MsgAddNode{
			Authority: admin.String(), Owner: admin.String(), PublicKey: payloads.PublicKey(payloads.Key(id)), Url: "http://127.0.0.1:5050",
		})
		require.NoError(t, err)
	}
	return f
}

// held names a commit as node 100's first envelope, with the signatures of two nodes.
func (f fixture) held(client []byte) *types.HeldCommit {
	o := payloads.Originated(payloads.Key(100), envelope.Header{NodeID: 100, SequenceID: 1, TimeNS: f.Time().UnixNano()}, client)
	return vouch(&types.HeldCommit{Topic: o.Payer.Client.Topic, Body: types.BodyOf(o)}, "hub-1", 100, 300)
}

func vouch(held *types.HeldCommit, chainID string, nodes ...int) *types.HeldCommit {
	held.Signatures = nil
	for _, id := range nodes {
		held.Signatures = append(held.Signatures, payloads.Must(crypto.Sign(held.Body.Digest(chainID, held.Topic).Bytes(), payloads.Key(id))))
	}
	return held
}

func (f fixture) order(payload types.Payload) (types.Receipt, error) {
	_, outcomes, err := f.deliver(&types.MsgSubmit{Batches: []types.Batch{{Payloads: []types.Payload{payload}}}})
	if err != nil {
		return types.Receipt{}, err
	}
	return outcomes[0].Receipts[0], nil
}

func (f fixture) orderHeld(held *types.HeldCommit) types.Receipt {
	f.t.Helper()
	receipt, err := f.order(types.Payload{Held: held})
	require.NoError(f.t, err)
	return receipt
}

func (f fixture) commits() []types.Entry {
	return payloads.Must(f.queries().Entries(f.t.Context(), &types.QueryEntriesRequest{Kind: types.KindCommit, ByHash: true})).Entries
}

func bigCommit(size int) []byte {
	return payloads.Commit(payloads.Group("a"), payloads.Random(size), nil)
}

func TestACommitByHashLeavesOnlyItsNameInState(t *testing.T) {
	f := withNodes(t)
	held := f.held(bigCommit(4_400_000))
	require.Equal(t, types.Receipt{Kind: types.KindCommit, Sequence: 1}, f.orderHeld(held))
	entry := f.commits()[0]
	require.Equal(t, &held.Body, entry.Body)
	require.Equal(t, held.Topic, entry.Topic)
	require.Less(t, entry.Size(), 150)

	// A resend is known by its hash, wherever its body lies and however it came first.
	held.Body.Originator = 200
	require.Equal(t, types.Receipt{Kind: types.KindCommit, Sequence: 1, Repeat: true}, f.orderHeld(vouch(held, "hub-1", 200, 300)))
	first, second := bigCommit(5000), bigCommit(5000)
	f.submit(first)
	require.True(t, f.orderHeld(f.held(first)).Repeat)
	f.orderHeld(f.held(second))
	require.True(t, f.submit(second)[0].Repeat)
	require.Len(t, f.commits(), 3)
}

func TestRefusedCommitsByHash(t *testing.T) {
	f := withNodes(t)
	resigned := func(change func(*types.HeldCommit)) func(*types.Payload) {
		return func(p *types.Payload) {
			change(p.Held)
			vouch(p.Held, "hub-1", 100, 200)
		}
	}
	for name, c := range map[string]struct {
		change func(*types.Payload)
		want   error
	}{
		"one node":         {func(p *types.Payload) { vouch(p.Held, "hub-1", 100, 100) }, types.ErrNotHeld},
		"a stranger":       {func(p *types.Payload) { vouch(p.Held, "hub-1", 100, 400) }, types.ErrNotHeld},
		"another chain":    {func(p *types.Payload) { vouch(p.Held, "hub-2", 100, 200) }, types.ErrNotHeld},
		"another hash":     {func(p *types.Payload) { p.Held.Body.Hash[0] ^= 1 }, types.ErrNotHeld},
		"another topic":    {func(p *types.Payload) { p.Held.Topic = payloads.Group("b") }, types.ErrNotHeld},
		"another log":      {func(p *types.Payload) { p.Held.Body.Originator = 200 }, types.ErrNotHeld},
		"another sequence": {func(p *types.Payload) { p.Held.Body.Sequence++ }, types.ErrNotHeld},
		"another time":     {func(p *types.Payload) { p.Held.Body.TimeNs++ }, types.ErrNotHeld},
		"an old body":      {resigned(func(h *types.HeldCommit) { h.Body.TimeNs -= int64(types.MaxBodyAge) }), types.ErrNotHeld},
		"a short hash":     {resigned(func(h *types.HeldCommit) { h.Body.Hash = h.Body.Hash[1:] }), types.ErrInvalidPayload},
		"the chain's log":  {resigned(func(h *types.HeldCommit) { h.Body.Originator = 0 }), types.ErrInvalidPayload},
		"no topic":         {resigned(func(h *types.HeldCommit) { h.Topic = nil }), types.ErrInvalidPayload},
		"an inbox's topic": {resigned(func(h *types.HeldCommit) { h.Topic = topic.New(topic.Identity, h.Body.Hash) }), types.ErrInvalidPayload},
		"an envelope too":  {func(p *types.Payload) { p.ClientEnvelope = commit("a", "1") }, types.ErrInvalidPayload},
		"a payer":          {func(p *types.Payload) { p.PayerSignature = p.Held.Signatures[0] }, types.ErrInvalidPayload},
	} {
		payload := types.Payload{Held: f.held(bigCommit(5000))}
		c.change(&payload)
		_, err := f.order(payload)
		require.ErrorIs(t, err, c.want, name)
	}

	valid := types.Payload{Held: f.held(bigCommit(5000))}
	f.setParams(func(p *types.Params) { p.LargeCommits = false })
	_, err := f.order(valid)
	require.ErrorContains(t, err, "large_commits is off")
	f.setParams(func(*types.Params) {})
	payloads.Must(f.Deliver(admin, &registrytypes.MsgSetCopies{Authority: admin.String(), Copies: 3}))
	_, err = f.order(valid)
	require.ErrorContains(t, err, "2 of the 3 enabled nodes signed, and it takes 3")
	payloads.Must(f.Deliver(admin, &registrytypes.MsgDisableNode{Authority: admin.String(), NodeId: 300}))
	_, err = f.order(valid)
	require.ErrorContains(t, err, "1 of the 2 enabled nodes signed, and it takes 2")
	require.Empty(t, f.commits())
	f.orderHeld(vouch(valid.Held, "hub-1", 100, 200))
}

func TestReleasedQueriesStopAtACommitByHash(t *testing.T) {
	f, group := withNodes(t), payloads.Group("a").String()
	f.submit(commit("a", "1"))
	f.orderHeld(f.held(bigCommit(5000)))
	refused := func(_ any, err error) {
		t.Helper()
		require.Equal(t, codes.FailedPrecondition, status.Code(err))
		require.ErrorContains(t, err, "commit 2 was ordered by its hash")
	}
	refused(f.queries().LatestEntry(t.Context(), &types.QueryLatestEntryRequest{Topic: group}))
	require.NotNil(t, payloads.Must(f.queries().LatestEntry(t.Context(), &types.QueryLatestEntryRequest{Topic: group, ByHash: true})).Entry.Body)
	page := payloads.Must(f.queries().TopicEntries(t.Context(), &types.QueryTopicEntriesRequest{Topic: group}))
	require.Equal(t, []uint64{1}, sequences(page.Entries))
	require.True(t, page.More)
	refused(f.queries().TopicEntries(t.Context(), &types.QueryTopicEntriesRequest{Topic: group, After: 1}))

	f.submit(commit("a", "3"))
	require.Equal(t, []uint64{1}, sequences(f.entries(types.KindCommit, 0, 0).Entries))
	refused(f.queries().Entries(t.Context(), &types.QueryEntriesRequest{Kind: types.KindCommit, After: 1}))
	require.Equal(t, []uint64{1, 2, 3}, sequences(f.commits()))
}

func TestAVoidCommitKeepsItsPlaceAndMayBeSentAgain(t *testing.T) {
	f := withNodes(t)
	f.setParams(func(p *types.Params) { p.CommitRetentionSeconds = 3600 })
	held := f.held(bigCommit(5000))
	f.submit(commit("b", "1"))
	f.orderHeld(held)
	void := func(sequence uint64) error {
		_, err := f.Deliver(admin, &types.MsgVoidCommit{Authority: admin.String(), Sequence: sequence})
		return err
	}
	_, err := f.Deliver(alice, &types.MsgVoidCommit{Authority: alice.String(), Sequence: 2})
	require.Error(t, err)
	require.ErrorIs(t, void(1), types.ErrNotVoidable)
	require.ErrorIs(t, void(3), types.ErrNotVoidable)
	require.NoError(t, void(2))
	require.ErrorIs(t, void(2), types.ErrNotVoidable)
	require.True(t, f.commits()[1].Void)
	require.Nil(t, payloads.Must(f.queries().LatestEntry(t.Context(), &types.QueryLatestEntryRequest{Topic: payloads.Group("a").String()})).Entry)

	f.Network.Advance(40 * time.Minute)
	require.Equal(t, types.Receipt{Kind: types.KindCommit, Sequence: 3}, f.orderHeld(held))
	require.NoError(t, f.ExportImport())
	for name, change := range map[string]func(*types.GenesisState){
		"a void envelope":  func(g *types.GenesisState) { g.Commits[0].Void = true },
		"both":             func(g *types.GenesisState) { g.Commits[2].ClientEnvelope = commit("a", "1") },
		"a malformed body": func(g *types.GenesisState) { g.Commits[2].Body.Hash = nil },
		"an identity by it": func(g *types.GenesisState) {
			g.IdentityUpdates = []types.Entry{{Sequence: 1, Topic: held.Topic, Body: &held.Body}}
		},
	} {
		state := payloads.Must(f.App.OrderingKeeper.ExportGenesis(f.Ctx()))
		change(state)
		require.Error(t, state.Validate(), name)
	}

	expire := func() []uint64 {
		f.Network.Advance(40 * time.Minute)
		payloads.Must(f.Block())
		return sequences(f.commits())
	}
	require.Equal(t, []uint64{3}, expire())
	require.True(t, f.orderHeld(held).Repeat, "the void entry has not taken the later one's digest with it")
	require.Empty(t, expire())
}
