package keeper_test

import (
	"strings"
	"testing"

	"cosmossdk.io/store/prefix"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/identity"
	it "github.com/missive-zone/missive/pkg/identity/identitytest"
	"github.com/missive-zone/missive/pkg/xmtppb/associations"
	"github.com/missive-zone/missive/testutil/payloads"
	"github.com/missive-zone/missive/x/ordering/types"
)

func (f fixture) inboxIDs(identifiers ...string) []string {
	response, err := f.queries().InboxIds(f.t.Context(), &types.QueryInboxIdsRequest{Identifiers: identifiers})
	require.NoError(f.t, err)
	return response.InboxIds
}

func TestInvalidIdentityUpdatesAreRefused(t *testing.T) {
	f, wallet, laptop := newFixture(t), it.Wallet("alice"), it.Installation("laptop")
	inbox, registration := it.Register("alice")
	add := inbox.Update(it.Add(wallet, laptop))
	f.submit(wrap(registration), wrap(add), wrap(inbox.Update(it.Revoke(wallet, laptop))))
	require.NoError(t, f.ExportImport())

	add.ClientTimestampNs++
	contract := inbox.Update(it.Add(wallet, laptop))
	contract.Actions[0].GetAdd().ExistingMemberSignature.Signature = &associations.Signature_Erc_6492{Erc_6492: &associations.SmartContractWalletSignature{}}
	for reason, update := range map[error]*associations.IdentityUpdate{
		identity.ErrReplay:     add,
		identity.ErrExists:     inbox.Update(it.Create(wallet, 1)),
		identity.ErrNotAllowed: inbox.Update(it.Add(laptop, it.Wallet("mallory"))),
		identity.ErrMalformed:  inbox.Update(),
		identity.ErrSignature:  contract,
	} {
		err := f.try(wrap(update))
		require.ErrorIs(t, err, types.ErrInvalidIdentity)
		require.ErrorContains(t, err, reason.Error())
	}

	response, err := f.queries().Inbox(t.Context(), &types.QueryInboxRequest{InboxId: inbox.ID})
	require.NoError(t, err)
	require.EqualValues(t, 3, response.Inbox.Updates)
	require.Equal(t, identity.State{InboxID: inbox.ID, Recovery: wallet.Identifier, Members: []identity.Member{
		{Identifier: wallet.Identifier}, {Identifier: it.Installation("alice").Identifier, AddedBy: wallet.Identifier},
	}}, response.Inbox.State())
}

func TestLatestUnrevokedInboxWins(t *testing.T) {
	f, ann, ben, shared, passkey := newFixture(t), it.Wallet("ann"), it.Wallet("ben"), it.Wallet("shared"), it.Passkey("ann")
	first, createFirst := it.Register("ann")
	second, createSecond := it.Register("ben")
	f.submit(wrap(createFirst), wrap(createSecond), wrap(first.Update(it.Add(ann, shared), it.Add(ann, passkey))))
	require.Equal(t, []string{first.ID, second.ID, first.ID, "", ""},
		f.inboxIDs(strings.ToUpper(ann.Value), ben.Value, passkey.Value, it.Wallet("nobody").Value, "garbage\x00"))

	for _, step := range []struct {
		update *associations.IdentityUpdate
		want   string
	}{
		{second.Update(it.Revoke(ben, shared)), first.ID},
		{second.Update(it.Add(ben, shared)), second.ID},
		{first.Update(it.Add(ann, shared)), first.ID},
		{first.Update(it.Revoke(ann, shared)), second.ID},
		{second.Update(it.Revoke(ben, shared)), ""},
		{second.Update(it.ChangeRecovery(ben, shared)), ""},
	} {
		f.submit(wrap(step.update))
		require.Equal(t, []string{step.want}, f.inboxIDs(shared.Value))
	}
}

func TestFullInboxStillTakesRevocations(t *testing.T) {
	f, wallet, stolen := newFixture(t), it.Wallet("alice"), it.Installation("alice")
	f.setParams(func(p *types.Params) { p.MaxInboxUpdates = 2 })
	inbox, registration := it.Register("alice")
	f.submit(wrap(registration), wrap(inbox.Update(it.Add(stolen, it.Wallet("thief")))))
	require.ErrorIs(t, f.try(wrap(inbox.Update(it.Add(stolen, it.Wallet("accomplice"))))), types.ErrInboxFull)
	f.submit(wrap(inbox.Update(it.Revoke(wallet, stolen), it.Revoke(wallet, it.Wallet("thief")))))
	require.ErrorIs(t, f.try(wrap(inbox.Update(it.Revoke(wallet, stolen)))), types.ErrInboxFull)
}

// padded wraps an update with bytes that no signature covers.
func padded(update *associations.IdentityUpdate, bytes int) []byte {
	return protowire.AppendBytes(protowire.AppendTag(wrap(update), 15, protowire.BytesType), make([]byte, bytes))
}

func TestInboxBytesAreCapped(t *testing.T) {
	f, wallet, stolen := newFixture(t), it.Wallet("alice"), it.Installation("alice")
	inbox, registration := it.Register("alice")
	f.submit(wrap(registration), wrap(inbox.Update(it.Add(stolen, it.Wallet("thief")))))
	// grow stands for other updates, which the fixture's export would miss.
	grow := func(bytes int64) {
		topic := payloads.Must(envelope.ParseClient(wrap(registration))).Topic
		require.NoError(t, f.Apply(func(chain *app.App, ctx sdk.Context) error {
			weights := prefix.NewStore(ctx.KVStore(chain.StoreKey(types.ModuleName)), types.InboxBytesPrefix)
			weights.Set(topic, sdk.Uint64ToBigEndian(sdk.BigEndianToUint64(weights.Get(topic))+uint64(bytes)))
			return nil
		}))
	}
	defer grow(-types.FullInboxBytes)
	grow(types.MaxInboxBytes - 2000)
	require.ErrorContains(t, f.try(padded(inbox.Update(it.Revoke(wallet, stolen)), 800)), "the limit is 491520")
	grow(2000 + types.FullInboxBytes - types.MaxInboxBytes)
	require.ErrorIs(t, f.try(wrap(inbox.Update(it.Add(stolen, it.Wallet("accomplice"))))), types.ErrInboxFull)
	f.submit(wrap(inbox.Update(it.Revoke(wallet, stolen))))
	require.ErrorIs(t, f.try(wrap(inbox.Update(it.Add(wallet, it.Wallet("friend"))))), types.ErrInboxFull)
}

func TestNobodyPadsAnothersUpdate(t *testing.T) {
	f := newFixture(t)
	_, registration := it.Register("alice")
	require.ErrorContains(t, f.try(padded(registration, 2000)), "under no signature")
	registration.Actions[0].GetCreateInbox().RelyingParty = new(string(make([]byte, 2000)))
	require.ErrorContains(t, f.try(wrap(registration)), "under no signature")
	registration.Actions[0].GetCreateInbox().RelyingParty = new("example.com")
	f.submit(wrap(registration))
}

func TestMigrationWeighsEachInbox(t *testing.T) {
	f := newFixture(t)
	inbox, alice := it.Register("alice")
	_, bob := it.Register("bob")
	sent := [][]byte{wrap(alice), wrap(bob), padded(inbox.Update(it.Add(it.Wallet("alice"), it.Wallet("spare"))), 500)}
	f.submit(append(sent, commit("group", "not an update"))...)

	// The released store is this one without the weights.
	ctx, _ := f.Ctx().CacheContext()
	weights := prefix.NewStore(ctx.KVStore(f.App.StoreKey(types.ModuleName)), types.InboxBytesPrefix)
	want := map[string][]byte{}
	for _, client := range sent {
		topic := payloads.Must(envelope.ParseClient(client)).Topic
		want[string(topic)] = weights.Get(topic)
	}
	for topic := range want {
		weights.Delete([]byte(topic))
	}
	require.NoError(t, f.App.OrderingKeeper.MigrateToV2(ctx))
	for topic, weight := range want {
		require.NotEmpty(t, weight)
		require.Equal(t, weight, weights.Get([]byte(topic)))
	}
}
