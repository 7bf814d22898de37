package keeper_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"testing"

	"cosmossdk.io/collections"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/pkg/identity"
	it "github.com/missive-zone/missive/pkg/identity/identitytest"
	"github.com/missive-zone/missive/pkg/xmtppb/associations"
	"github.com/missive-zone/missive/testutil/payloads"
	gaspricetypes "github.com/missive-zone/missive/x/gasprice/types"
	"github.com/missive-zone/missive/x/ordering/types"
)

func (f fixture) records() map[string][]byte {
	all := map[string][]byte{}
	iterator := f.Ctx().KVStore(f.App.StoreKey(types.ModuleName)).Iterator(nil, nil)
	defer iterator.Close()
	for ; iterator.Valid(); iterator.Next() {
		all[string(iterator.Key())] = iterator.Value()
	}
	return all
}

func (f fixture) storedState(id string) identity.State {
	return payloads.Must(f.queries().Inbox(f.t.Context(), &types.QueryInboxRequest{InboxId: id})).Inbox.State()
}

func installations(by it.Signer, from, count int) (actions []it.Action) {
	for i := range count {
		actions = append(actions, it.Add(by, it.Installation(fmt.Sprint(from+i))))
	}
	return actions
}

func TestAnUpdateRewritesLittleOfALargeInbox(t *testing.T) {
	f, owner := newFixture(t), it.Wallet("owner")
	inbox, registration := it.Register("owner")
	f.submit(wrap(registration), wrap(inbox.Update(installations(owner, 0, 250)...)))
	for _, action := range []it.Action{it.ChangeRecovery(owner, owner), it.Revoke(owner, it.Installation("7")), it.Add(owner, it.Installation("8"))} {
		before, written := f.records(), 0
		f.submit(wrap(inbox.Update(action)))
		for key, value := range f.records() {
			if !bytes.Equal(before[key], value) {
				written += len(value)
			}
		}
		require.Less(t, written, 10_000)
	}
}

func TestPagesHoldWhatTheLogSays(t *testing.T) {
	f, random := newFixture(t), rand.New(rand.NewPCG(1, 2))
	owner, other := it.Wallet("owner"), it.Wallet("other")
	inbox, registration := it.Register("owner")
	var log identity.Log
	apply := func(update *associations.IdentityUpdate) {
		require.NoError(t, log.Append(payloads.Must(identity.Parse(update))))
		f.submit(wrap(update))
		require.Equal(t, log.State(), f.storedState(inbox.ID))
		pages := 0
		for key := range f.records() {
			if bytes.HasPrefix([]byte(key), types.PagesPrefix) {
				pages++
			}
		}
		require.LessOrEqual(t, pages, 2+len(log.State().Members)/16)
	}
	apply(registration)
	for range 6 {
		apply(inbox.Update(append([]it.Action{it.Add(owner, other)}, installations(other, random.IntN(150), 40)...)...))
		apply(inbox.Update(installations(owner, random.IntN(150), 40)...))
		var revocations []it.Action
		for range 30 {
			revocations = append(revocations, it.Revoke(owner, it.Installation(fmt.Sprint(random.IntN(190)))))
		}
		apply(inbox.Update(revocations...))
		if random.IntN(2) == 0 {
			apply(inbox.Update(it.Revoke(owner, other)))
		}
	}
}

func TestALargeInboxOfVersion1IsDividedAtItsNextUpdate(t *testing.T) {
	f, owner := newFixture(t), it.Wallet("owner")
	f.Chain = payloads.Must(f.Fork(f.Network)) // whose layout an import would not repeat
	inbox, registration := it.Register("owner")
	f.submit(wrap(registration))
	state := f.storedState(inbox.ID)
	for i := range 100 {
		state.Members = append(state.Members, identity.Member{Identifier: it.Installation(fmt.Sprint(i)).Identifier, AddedBy: owner.Identifier})
	}
	key := payloads.Must(collections.EncodeKeyWithPrefix(types.InboxesPrefix, collections.StringKey, inbox.ID))
	require.NoError(t, f.Apply(func(a *app.App, ctx sdk.Context) error {
		ctx.KVStore(a.StoreKey(types.ModuleName)).Set(key, a.Codec.MustMarshal(new(types.NewInbox(state, 1))))
		return nil
	}))
	require.Equal(t, state, f.storedState(inbox.ID))
	f.submit(wrap(inbox.Update(it.ChangeRecovery(owner, owner))))
	require.Equal(t, state, f.storedState(inbox.ID))
	require.Less(t, len(f.records()[string(key)]), 5000)
}

func TestGasLimitHoldsWithAndWithoutASchedule(t *testing.T) {
	f := newFixture(t)
	for i, schedule := range []gaspricetypes.Schedule{
		{}, {PerSignature: 500_000, Messages: []gaspricetypes.Charge{{TypeUrl: sdk.MsgTypeURL(&types.MsgSubmit{}), Flat: 1e6, PerItem: 1e6, PerByte: 1000, ExtraPercent: 900}}},
	} {
		require.NoError(t, f.Govern(&gaspricetypes.MsgSetSchedule{Signer: app.Governance().String(), Schedule: schedule}))
		_, registration := it.Register(fmt.Sprint(i))
		msg := &types.MsgSubmit{Submitter: alice.String(), Batches: []types.Batch{batch(wrap(registration), commit("group", fmt.Sprint(i)))}}
		result, err := f.DeliverWithGas(alice, msg.GasLimitUnder(schedule), msg)
		require.NoError(t, err)
		require.InEpsilon(t, result.GasWanted, result.GasUsed, 0.7)
	}
}
