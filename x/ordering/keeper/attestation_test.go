package keeper_test

import (
	"testing"

	"github.com/ethereum/go-ethereum/crypto"
	"github.com/stretchr/testify/require"

	it "github.com/missive-zone/missive/pkg/identity/identitytest"
	"github.com/missive-zone/missive/pkg/xmtppb/associations"
	"github.com/missive-zone/missive/testutil/payloads"
	"github.com/missive-zone/missive/x/ordering/types"
	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

func TestContractWalletNeedsAMajorityOfNodes(t *testing.T) {
	f := newFixture(t)
	for _, id := range []int{100, 200, 300, 400} {
		payloads.Must(f.Deliver(admin, &registrytypes.MsgAddNode{
			Authority: admin.String(), Owner: admin.String(), PublicKey: payloads.PublicKey(payloads.Key(id)), Url: "http://127.0.0.1:1",
		}))
	}
	payloads.Must(f.Deliver(admin, &registrytypes.MsgDisableNode{Authority: admin.String(), NodeId: 400}))
	payloads.Must(f.Deliver(admin, &registrytypes.MsgSetCopies{Authority: admin.String(), Copies: 1}))
	onChain := func(id uint64) it.Signer {
		return it.Contract(id, it.Wallet("safe").Value, 7, func(hash []byte) []byte { return hash })
	}
	safe := onChain(8453)
	inbox := it.NewInbox(safe, 1)
	registration := inbox.Update(it.Create(safe, 1), it.Add(safe, it.Installation("phone")))
	now := f.Ctx().BlockTime().Unix()
	later := now + 3600

	attest := func(chainID string, expires int64, update *associations.IdentityUpdate, nodes ...int) *types.WalletAttestation {
		a := &types.WalletAttestation{Expires: expires}
		for _, id := range nodes {
			digest := types.WalletDigest(chainID, expires, payloads.Must(update.MarshalVT()))
			a.Signatures = append(a.Signatures, payloads.Must(crypto.Sign(digest[:], payloads.Key(id))))
		}
		return a
	}
	message := func(update *associations.IdentityUpdate, a *types.WalletAttestation) *types.MsgSubmit {
		return &types.MsgSubmit{Batches: []types.Batch{{Payloads: []types.Payload{{ClientEnvelope: wrap(update), WalletAttestation: a}}}}}
	}
	try := func(update *associations.IdentityUpdate, a *types.WalletAttestation) error {
		_, _, err := f.deliver(message(update, a))
		return err
	}

	prolonged, otherBlock := attest(f.ID, now, registration, 100, 200), &associations.IdentityUpdate{}
	prolonged.Expires = later
	require.NoError(t, otherBlock.UnmarshalVT(payloads.Must(registration.MarshalVT())))
	otherBlock.Actions[0].GetCreateInbox().InitialIdentifierSignature.GetErc_6492().BlockNumber++
	for name, a := range map[string]*types.WalletAttestation{
		"none":            nil,
		"one node, twice": attest(f.ID, later, registration, 100, 100),
		"a disabled node": attest(f.ID, later, registration, 100, 400),
		"a stranger":      attest(f.ID, later, registration, 100, 500),
		"another chain's": attest("hub-2", later, registration, 100, 200),
		"another update":  attest(f.ID, later, otherBlock, 100, 200),
		"expired":         attest(f.ID, now, registration, 100, 200),
		"prolonged":       prolonged,
	} {
		require.ErrorIs(t, try(registration, a), types.ErrUnattested, name)
	}
	require.Equal(t, []string{""}, f.inboxIDs(safe.Value))

	two, three := attest(f.ID, later, registration, 300, 100), attest(f.ID, later, registration, 100, 200, 300)
	require.EqualValues(t, 10_000, message(registration, three).Gas()-message(registration, two).Gas())
	require.EqualValues(t, 7, message(registration, two).GasItems()-message(registration, nil).GasItems())
	require.NoError(t, try(registration, two))
	require.True(t, f.submit(wrap(registration))[0].Repeat, "a resend needs no attestation")
	require.Equal(t, []string{inbox.ID}, f.inboxIDs(safe.Value))

	// The nodes' word replaces no other rule, and the wallet's chain outlives an export.
	require.NoError(t, f.ExportImport())
	elsewhere := inbox.Update(it.Add(onChain(1), it.Installation("laptop")))
	require.ErrorContains(t, try(elsewhere, attest(f.ID, later, elsewhere, 100, 200)), "joined as a contract on EVM chain 8453")
	add := inbox.Update(it.Add(safe, it.Installation("laptop")))
	require.NoError(t, try(add, attest(f.ID, later, add, 100, 200)))
}
