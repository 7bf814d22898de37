package keeper_test

import (
	"crypto/sha256"
	"math"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/pkg/envelope"
	it "github.com/missive-zone/missive/pkg/identity/identitytest"
	"github.com/missive-zone/missive/pkg/topic"
	"github.com/missive-zone/missive/testutil/payloads"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/x/ordering/types"
	rolestypes "github.com/missive-zone/missive/x/roles/types"
)

func TestEachLogHasItsOwnGaplessSequence(t *testing.T) {
	f := newFixture(t)
	_, registration := it.Register("alice")
	proposal := payloads.Proposal(payloads.Group("a"), []byte("p"), envelope.Cursor{0: 1, 100: 9})
	msg := &types.MsgSubmit{Submitter: alice.String(), Batches: []types.Batch{batch(commit("a", "1"), wrap(registration)), batch(proposal)}}
	tx, err := f.Sign(alice, 0, msg.GasLimit(), msg)
	require.NoError(t, err)
	block, err := f.Block(tx)
	require.NoError(t, err)
	events, err := testchain.Events[*types.EventOrdered](block.TxResults[0].Events)
	require.NoError(t, err)
	require.Equal(t, []*types.EventOrdered{{Kind: types.KindCommit, LastSequence: 2}, {Kind: types.KindIdentity, LastSequence: 1}}, events)

	hash := sha256.Sum256(tx)
	page := f.entries(types.KindCommit, 1, 0)
	require.Equal(t, []types.Entry{{
		Sequence: 2, Topic: payloads.Group("a"), ClientEnvelope: proposal, TimestampNs: f.Time().UnixNano() + 1, Height: f.Height(), TxHash: hash[:],
	}}, page.Entries)
	require.Equal(t, []uint64{1}, sequences(f.entries(types.KindIdentity, 0, 0).Entries))

	key, err := types.EntryKey(types.KindCommit, 2)
	require.NoError(t, err)
	require.Equal(t, f.App.Codec.MustMarshal(&page.Entries[0]), f.Ctx().KVStore(f.App.StoreKey(types.ModuleName)).Get(key))
}

func TestRefusedPayloads(t *testing.T) {
	f, group := newFixture(t), payloads.Group("a")
	f.setParams(func(p *types.Params) { p.MaxPayloadBytes = 5000 })
	parsed := payloads.Must(envelope.ParseClient(commit("a", "1")))
	_, registration := it.Register("alice")
	for name, c := range map[string]struct {
		client []byte
		want   error
	}{
		"garbage":                {[]byte("garbage"), types.ErrInvalidPayload},
		"nothing":                {nil, types.ErrInvalidPayload},
		"an application message": {payloads.Message(group, []byte("hi"), nil), types.ErrInvalidPayload},
		"a welcome":              {payloads.Welcome(payloads.Installation(1), []byte("hi")), types.ErrInvalidPayload},
		"another group's commit": {envelope.NewGroupMessage(payloads.Group("b").ID(), parsed.Payload, nil), types.ErrInvalidPayload},
		"another inbox's update": {envelope.NewIdentityUpdate(make([]byte, 32), payloads.Must(registration.MarshalVT())), types.ErrInvalidPayload},
		"too large":              {commit("a", strings.Repeat("x", 5000)), types.ErrTooLarge},
		"a future dependency":    {payloads.Commit(group, []byte("x"), envelope.Cursor{0: 1}), types.ErrDependency},
	} {
		require.ErrorIs(t, f.try(c.client), c.want, name)
	}
	require.ErrorIs(t, f.try(), types.ErrEmpty)
	require.ErrorIs(t, f.try(make([][]byte, types.MaxPayloads+1)...), types.ErrTooLarge)
	require.Zero(t, f.entries(types.KindCommit, 0, 0).Log)
}

func TestBatchIsAtomicAndSinksNoOther(t *testing.T) {
	f := newFixture(t)
	inbox, registration := it.Register("alice")
	batches := []types.Batch{
		batch(commit("a", "1")),
		batch(commit("a", "2"), wrap(registration), []byte("garbage")),
		batch(wrap(inbox.Update(it.Add(it.Wallet("alice"), it.Wallet("bob"))))),
		batch(commit("a", "2")),
	}
	_, _, err := f.deliver(&types.MsgSubmit{Batches: batches})
	require.ErrorIs(t, err, types.ErrInvalidPayload)
	require.Empty(t, f.entries(types.KindCommit, 0, 0).Entries)

	_, outcomes, err := f.deliver(&types.MsgSubmit{Batches: batches, SkipRefused: true})
	require.NoError(t, err)
	require.Equal(t, types.Outcome{Receipts: []types.Receipt{{Kind: types.KindCommit, Sequence: 1}}}, outcomes[0])
	require.ErrorIs(t, outcomes[1].Err, types.ErrInvalidPayload)
	require.ErrorIs(t, outcomes[2].Err, types.ErrInvalidIdentity)
	require.EqualError(t, outcomes[2].Err, "payload 0: action 0: inbox does not exist: invalid identity update")
	require.Equal(t, types.Outcome{Receipts: []types.Receipt{{Kind: types.KindCommit, Sequence: 2}}}, outcomes[3])
	require.Empty(t, f.entries(types.KindIdentity, 0, 0).Entries)
}

func TestResendReturnsTheFirstResult(t *testing.T) {
	f := newFixture(t)
	_, registration := it.Register("alice")
	f.submit(commit("a", "1"), wrap(registration))
	require.NoError(t, f.ExportImport())
	rewrapped := append(wrap(registration), 0x78, 1)
	require.Equal(t, []types.Receipt{
		{Kind: types.KindCommit, Sequence: 2},
		{Kind: types.KindCommit, Sequence: 2, Repeat: true},
		{Kind: types.KindCommit, Sequence: 1, Repeat: true},
		{Kind: types.KindIdentity, Sequence: 1, Repeat: true},
		{Kind: types.KindIdentity, Sequence: 1, Repeat: true},
	}, f.submit(commit("a", "2"), commit("a", "2"), commit("a", "1"), wrap(registration), rewrapped))
	require.Len(t, f.entries(types.KindIdentity, 0, 0).Entries, 1)
}

func TestTimestamps(t *testing.T) {
	f := newFixture(t)
	// stamp submits with a clock that is ahead of the next block, and returns how far the entry is.
	stamp := func(ahead time.Duration) time.Duration {
		timeNS := f.Network.Now().Add(testchain.BlockTime + ahead).UnixNano()
		_, outcomes, err := f.deliver(&types.MsgSubmit{TimeNs: timeNS, Batches: []types.Batch{batch(commit("a", strconv.FormatInt(f.Height(), 10)))}})
		require.NoError(t, err)
		entry := f.entries(types.KindCommit, outcomes[0].Receipts[0].Sequence-1, 1).Entries[0]
		return time.Unix(0, entry.TimestampNs).Sub(f.Time())
	}
	require.Zero(t, stamp(-time.Hour), "never before the block")
	require.Equal(t, time.Second, stamp(time.Second), "the submitter's clock")
	require.Equal(t, time.Second-testchain.BlockTime+1, stamp(0), "strictly increasing")
	require.Equal(t, 30*time.Second, stamp(time.Hour), "bounded by the drift")
}

func TestOrderingRoleAndPause(t *testing.T) {
	f := newFixture(t)
	_, err := f.Deliver(alice, &types.MsgUpdateParams{Authority: alice.String(), Params: types.DefaultParams()})
	require.ErrorIs(t, err, rolestypes.ErrUnauthorized)
	_, err = f.Deliver(admin, &types.MsgUpdateParams{Authority: admin.String()})
	require.ErrorIs(t, err, types.ErrInvalidParams)

	_, err = f.Deliver(admin, &rolestypes.MsgPause{Signer: admin.String(), Module: types.ModuleName})
	require.NoError(t, err)
	require.ErrorIs(t, f.try(commit("a", "1")), rolestypes.ErrPaused)
	_, err = f.Deliver(admin, &rolestypes.MsgUnpause{Signer: admin.String(), Module: types.ModuleName})
	require.NoError(t, err)
	require.NoError(t, f.try(commit("a", "1")))
}

func TestQueriesByTopicAndCursor(t *testing.T) {
	f := newFixture(t)
	f.submit(commit("a", "1"), commit("b", "2"), commit("a", "3"), commit("a", "4"), commit("b", "5"))
	a := payloads.Group("a").String()
	for _, c := range []struct {
		after uint64
		limit uint32
		want  []uint64
		more  bool
	}{{0, 0, []uint64{1, 3, 4}, false}, {1, 1, []uint64{3}, true}, {2, 2, []uint64{3, 4}, false}, {math.MaxUint64, 0, nil, false}} {
		page, err := f.queries().TopicEntries(t.Context(), &types.QueryTopicEntriesRequest{Topic: a, After: c.after, Limit: c.limit})
		require.NoError(t, err)
		require.Equal(t, c.want, sequences(page.Entries))
		require.Equal(t, c.more, page.More)
	}
	latest, err := f.queries().LatestEntry(t.Context(), &types.QueryLatestEntryRequest{Topic: a})
	require.NoError(t, err)
	require.EqualValues(t, 4, latest.Entry.Sequence)
	latest, err = f.queries().LatestEntry(t.Context(), &types.QueryLatestEntryRequest{Topic: payloads.Group("c").String()})
	require.NoError(t, err)
	require.Nil(t, latest.Entry)
	for _, bad := range []string{"", "group:zz", topic.New(topic.Welcome, make([]byte, 32)).String()} {
		_, err = f.queries().LatestEntry(t.Context(), &types.QueryLatestEntryRequest{Topic: bad})
		require.Equal(t, codes.InvalidArgument, status.Code(err))
	}
	require.Equal(t, []uint64{3, 4}, sequences(f.entries(types.KindCommit, 2, 2).Entries))
	require.Empty(t, f.entries(types.KindCommit, math.MaxUint64, 0).Entries)

	for i := range 14 {
		f.submit(commit("big", strconv.Itoa(i)+strings.Repeat("x", 260_000)))
	}
	page := f.entries(types.KindCommit, 5, 0)
	require.Len(t, page.Entries, 13)
	require.Less(t, page.Size(), 4<<20)
}

func TestCommitsExpireInBoundedSteps(t *testing.T) {
	f := newFixture(t)
	_, registration := it.Register("alice")
	old := [][]byte{wrap(registration)}
	for i := range types.MaxExpiredPerBlock + 5 {
		old = append(old, commit("old", strconv.Itoa(i)))
	}
	f.submit(old...)
	require.Len(t, f.entries(types.KindCommit, 0, math.MaxUint32).Entries, types.MaxPageEntries)
	f.Network.Advance(183 * 24 * time.Hour)
	young := f.submit(commit("young", "1"))[0].Sequence

	expired := func(after time.Duration) uint64 {
		f.Network.Advance(after)
		_, err := f.Block()
		require.NoError(t, err)
		return f.entries(types.KindCommit, 0, 1).Log.ExpiredSequence
	}
	require.Zero(t, expired(0))
	require.EqualValues(t, types.MaxExpiredPerBlock, expired(24*time.Hour))
	require.Equal(t, young-1, expired(0))
	require.Equal(t, []uint64{young}, sequences(f.entries(types.KindCommit, 0, 0).Entries))
	require.Equal(t, young, expired(10*365*24*time.Hour))
	require.Len(t, f.entries(types.KindIdentity, 0, 0).Entries, 1)

	// The import rebuilds the indexes, so it would notice any that were left behind.
	require.NoError(t, f.ExportImport())
	require.Equal(t, []types.Receipt{{Kind: types.KindCommit, Sequence: young + 1}}, f.submit(commit("old", "0")))
}

func TestOrderingGenesisIsChecked(t *testing.T) {
	f := newFixture(t)
	_, registration := it.Register("alice")
	f.submit(commit("a", "1"), commit("a", "2"), wrap(registration))
	export := func() *types.GenesisState {
		state, err := f.App.OrderingKeeper.ExportGenesis(f.Ctx())
		require.NoError(t, err)
		require.NoError(t, state.Validate())
		return state
	}
	for name, change := range map[string]func(*types.GenesisState){
		"a missing commit": func(g *types.GenesisState) { g.Commits = g.Commits[1:] },
		"a gap":            func(g *types.GenesisState) { g.IdentityUpdates[0].Sequence = 2 },
		"time going back":  func(g *types.GenesisState) { g.Commits[0].TimestampNs += 5 },
		"the wrong topic":  func(g *types.GenesisState) { g.Commits[0].Topic = payloads.Group("b") },
		"the wrong log":    func(g *types.GenesisState) { g.IdentityUpdates = g.Commits },
	} {
		state := export()
		change(state)
		require.Error(t, state.Validate(), name)
	}
	registration.ClientTimestampNs += 1e9
	forged := export()
	forged.IdentityUpdates[0].ClientEnvelope = wrap(registration)
	require.ErrorContains(t, f.App.OrderingKeeper.InitGenesis(f.Ctx(), forged), "invalid signature")
}
