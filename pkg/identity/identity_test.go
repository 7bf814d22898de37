package identity_test

import (
	"crypto/elliptic"
	"encoding/asn1"
	"encoding/hex"
	"math/big"
	"slices"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/crypto"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/identity"
	it "github.com/missive-zone/missive/pkg/identity/identitytest"
	"github.com/missive-zone/missive/pkg/xmtppb/associations"
)

var (
	alice, bob, carol = it.Wallet("alice"), it.Wallet("bob"), it.Wallet("carol")
	phone, laptop     = it.Installation("phone"), it.Installation("laptop")
	passkey           = it.Passkey("alice")
	legacyAlice       = it.Legacy("alice")
)

func encode(t testing.TB, update *associations.IdentityUpdate) []byte {
	encoded, err := update.MarshalVT()
	require.NoError(t, err)
	return encoded
}

func appendEncoded(log *identity.Log, encoded []byte) error {
	update, err := identity.Decode(encoded)
	if err != nil {
		return err
	}
	return log.Append(update)
}

func negateS(walletSignature []byte) {
	s := new(big.Int).SetBytes(walletSignature[32:64])
	s.Sub(crypto.S256().Params().N, s).FillBytes(walletSignature[32:64])
}

type updates = [][]it.Action

func TestRules(t *testing.T) {
	register := []it.Action{it.Create(alice, 0), it.Add(alice, phone)}
	for name, c := range map[string]struct {
		owner it.Signer
		nonce uint64
		// log holds valid updates, and then the one under test.
		log      updates
		want     error
		members  []it.Signer
		recovery it.Signer
	}{
		"one signature creates and adds": {log: updates{register}, members: []it.Signer{alice, phone}},
		"a passkey creates":              {owner: passkey, log: updates{{it.Create(passkey, 0), it.Add(passkey, phone)}}, members: []it.Signer{passkey, phone}},
		"a second create":                {log: updates{register, {it.Create(alice, 0)}}, want: identity.ErrExists},
		"two creates in one update":      {log: updates{{it.Create(alice, 0), it.Create(alice, 0)}}, want: identity.ErrExists},
		"a create under another id":      {log: updates{{it.Create(alice, 1)}}, want: identity.ErrWrongInbox},
		"a create signed by another":     {log: updates{{it.Create(it.Signer{Identifier: alice.Identifier, Sign: bob.Sign}, 0)}}, want: identity.ErrSignature},
		"an add before the create":       {log: updates{{it.Add(alice, phone), it.Create(alice, 0)}}, want: identity.ErrNotCreated},

		"an installation adds a wallet and a passkey": {
			log: updates{register, {it.Add(phone, bob), it.Add(phone, passkey)}}, members: []it.Signer{alice, phone, bob, passkey},
		},
		"an installation adds an installation": {log: updates{register, {it.Add(phone, laptop)}}, want: identity.ErrNotAllowed},
		"a stranger adds":                      {log: updates{register, {it.Add(bob, laptop)}}, want: identity.ErrNotAllowed},
		"a member adds itself":                 {log: updates{register, {it.Add(alice, alice)}}, want: identity.ErrNotAllowed},
		"the new member does not consent": {
			log: updates{register, {it.Add(alice, it.Signer{Identifier: bob.Identifier, Sign: carol.Sign})}}, want: identity.ErrSignature,
		},
		"a revoked member adds":     {log: updates{register, {it.Revoke(alice, phone)}, {it.Add(phone, bob)}}, want: identity.ErrNotAllowed},
		"a bad action undoes all":   {log: updates{register, {it.Revoke(alice, phone), it.Add(carol, bob)}}, want: identity.ErrNotAllowed},
		"a mere member revokes":     {log: updates{register, {it.Add(alice, bob)}, {it.Revoke(bob, phone)}}, want: identity.ErrNotAllowed},
		"revoking a stranger works": {log: updates{register, {it.Revoke(alice, bob)}}, members: []it.Signer{alice, phone}},
		"revoking takes installations along, one level deep": {
			log:     updates{register, {it.Add(phone, bob), it.Add(bob, carol), it.Add(bob, laptop), it.Add(carol, it.Installation("c"))}, {it.Revoke(alice, bob)}},
			members: []it.Signer{alice, phone, carol, it.Installation("c")},
		},
		"adding again changes the parent": {
			log: updates{register, {it.Add(alice, bob), it.Add(bob, phone)}, {it.Revoke(alice, bob)}}, members: []it.Signer{alice},
		},

		"the new recovery identifier acts without being a member": {
			log:     updates{register, {it.ChangeRecovery(alice, passkey)}, {it.Revoke(passkey, alice), it.Add(passkey, laptop)}},
			members: []it.Signer{laptop}, recovery: passkey,
		},
		"the old recovery identifier revokes": {log: updates{register, {it.ChangeRecovery(alice, bob)}, {it.Revoke(alice, phone)}}, want: identity.ErrNotAllowed},
		"a mere member changes recovery":      {log: updates{register, {it.ChangeRecovery(phone, bob)}}, want: identity.ErrNotAllowed},

		"a legacy key registers":           {log: updates{{it.Create(legacyAlice, 0), it.Add(legacyAlice, phone)}}, members: []it.Signer{alice, phone}},
		"a legacy key creates at nonce 1":  {nonce: 1, log: updates{{it.Create(legacyAlice, 1)}}, want: identity.ErrNotAllowed},
		"a legacy key adds at nonce 1":     {nonce: 1, log: updates{{it.Create(alice, 1)}, {it.Add(legacyAlice, phone)}}, want: identity.ErrNotAllowed},
		"a legacy key consents at nonce 1": {nonce: 1, log: updates{{it.Create(alice, 1)}, {it.Add(alice, it.Legacy("bob"))}}, want: identity.ErrNotAllowed},
		"a legacy key signs twice":         {log: updates{{it.Create(legacyAlice, 0)}, {it.Add(legacyAlice, phone)}}, want: identity.ErrReplay},
		"a legacy key revokes":             {log: updates{register, {it.Revoke(legacyAlice, phone)}}, want: identity.ErrNotAllowed},
		"a legacy key changes recovery":    {log: updates{register, {it.ChangeRecovery(legacyAlice, bob)}}, want: identity.ErrNotAllowed},
		"a legacy key adds as recovery":    {log: updates{register, {it.Revoke(alice, alice)}, {it.Add(legacyAlice, laptop)}}, want: identity.ErrNotAllowed},
	} {
		t.Run(name, func(t *testing.T) {
			if c.owner.Sign == nil {
				c.owner = alice
			}
			inbox, log, last := it.NewInbox(c.owner, c.nonce), identity.Log{}, len(c.log)-1
			for _, actions := range c.log[:last] {
				require.NoError(t, appendEncoded(&log, encode(t, inbox.Update(actions...))))
			}
			before := log.State()
			before.Members = slices.Clone(before.Members)
			require.ErrorIs(t, appendEncoded(&log, encode(t, inbox.Update(c.log[last]...))), c.want)
			if c.want != nil {
				require.Equal(t, before, log.State())
				return
			}
			require.Len(t, log.State().Members, len(c.members))
			for _, member := range c.members {
				require.True(t, log.State().Has(member.Identifier), "%s is missing", member)
			}
			if c.recovery.Sign == nil {
				c.recovery = c.owner
			}
			require.Equal(t, c.recovery.Identifier, log.State().Recovery)
		})
	}
}

// A revoked member must not get back in by dressing its old update differently.
func TestReplayInDisguise(t *testing.T) {
	negate := func(s *associations.Signature) {
		var values struct{ R, S *big.Int }
		_, err := asn1.Unmarshal(s.GetPasskey().Signature, &values)
		require.NoError(t, err)
		values.S.Sub(elliptic.P256().Params().N, values.S)
		s.GetPasskey().Signature, err = asn1.Marshal(values)
		require.NoError(t, err)
	}
	for name, c := range map[string]struct {
		owner, member it.Signer
		disguise      func(*associations.Signature)
	}{
		"as it was":           {alice, phone, func(*associations.Signature) {}},
		"another recovery id": {alice, bob, func(s *associations.Signature) { s.GetErc_191().Bytes[64] -= 27 }},
		"a high s":            {alice, bob, func(s *associations.Signature) { negateS(s.GetErc_191().Bytes) }},
		"a negated s":         {passkey, it.Passkey("bob"), negate},
	} {
		t.Run(name, func(t *testing.T) {
			inbox, log := it.NewInbox(c.owner, 0), identity.Log{}
			add := inbox.Update(it.Add(c.owner, c.member))
			for _, update := range []*associations.IdentityUpdate{inbox.Update(it.Create(c.owner, 0)), add, inbox.Update(it.Revoke(c.owner, c.member))} {
				require.NoError(t, appendEncoded(&log, encode(t, update)))
			}
			c.disguise(add.Actions[0].GetAdd().ExistingMemberSignature)
			c.disguise(add.Actions[0].GetAdd().NewMemberSignature)
			add.ClientTimestampNs++
			require.ErrorIs(t, appendEncoded(&log, encode(t, add)), identity.ErrReplay)
		})
	}
}

func TestMalformedUpdates(t *testing.T) {
	type update = *associations.IdentityUpdate
	create := func(u update) *associations.CreateInbox { return u.Actions[0].GetCreateInbox() }
	add := func(u update) *associations.AddAssociation { return u.Actions[1].GetAdd() }
	wallet := func(u update) []byte { return create(u).InitialIdentifierSignature.GetErc_191().Bytes }
	legacy := func(u update) *associations.LegacyDelegatedSignature {
		return add(u).ExistingMemberSignature.GetDelegatedErc_191()
	}
	for name, c := range map[string]struct {
		change func(update)
		want   error
	}{
		"unchanged":          {func(update) {}, nil},
		"no action":          {func(u update) { u.Actions = nil }, identity.ErrMalformed},
		"an empty action":    {func(u update) { u.Actions[1].Kind = nil }, identity.ErrMalformed},
		"no member":          {func(u update) { add(u).NewMemberIdentifier = nil }, identity.ErrMalformed},
		"a far timestamp":    {func(u update) { u.ClientTimestampNs = 1 << 63 }, identity.ErrMalformed},
		"an uppercase inbox": {func(u update) { u.InboxId = strings.ToUpper(u.InboxId) }, identity.ErrMalformed},
		"an unknown kind":    {func(u update) { create(u).InitialIdentifierKind = 7 }, identity.ErrMalformed},
		"text in an address": {func(u update) { create(u).InitialIdentifier = "0x00)\n- Create inbox\n  (Owner: 00000000000" }, identity.ErrMalformed},
		"broken UTF-8":       {func(u update) { create(u).RelyingParty = new("\xff") }, identity.ErrMalformed},
		"a mistyped field":   {func(u update) { create(u).ProtoReflect().SetUnknown([]byte{0x28, 1}) }, identity.ErrMalformed},
		"too many actions": {func(u update) {
			for len(u.Actions) <= identity.MaxActions {
				u.Actions = append(u.Actions, u.Actions[1])
			}
		}, identity.ErrMalformed},

		"another time":     {func(u update) { u.ClientTimestampNs += 1e9 }, identity.ErrSignature},
		"no signature":     {func(u update) { add(u).NewMemberSignature = nil }, identity.ErrSignature},
		"a short key":      {func(u update) { add(u).NewMemberSignature.GetInstallationKey().PublicKey = []byte{1} }, identity.ErrSignature},
		"a chain's v":      {func(u update) { wallet(u)[64] += 10 }, nil},
		"an unknown v":     {func(u update) { wallet(u)[64] += 2 }, identity.ErrSignature},
		"a high s":         {func(u update) { negateS(wallet(u)) }, nil},
		"no legacy key":    {func(u update) { legacy(u).DelegatedKey = nil }, identity.ErrSignature},
		"no legacy wallet": {func(u update) { legacy(u).DelegatedKey.Signature = nil }, identity.ErrSignature},
		"another's legacy key": {func(u update) {
			legacy(u).DelegatedKey = it.Legacy("bob").Sign("").GetDelegatedErc_191().DelegatedKey
		}, identity.ErrSignature},
		"the high twin, which the SDK reads as another wallet": {func(u update) {
			negateS(wallet(u))
			wallet(u)[64] = 27 + 28 - wallet(u)[64]
		}, identity.ErrSignature},
		"a smart contract wallet": {func(u update) {
			create(u).InitialIdentifierSignature.Signature = &associations.Signature_Erc_6492{Erc_6492: &associations.SmartContractWalletSignature{}}
		}, identity.ErrSmartContractWallet},
	} {
		t.Run(name, func(t *testing.T) {
			u := it.NewInbox(alice, 0).Update(it.Create(alice, 0), it.Add(legacyAlice, phone))
			c.change(u)
			require.ErrorIs(t, appendEncoded(&identity.Log{}, encode(t, u)), c.want)
		})
	}

	_, registration := it.Register("alice")
	overwritten := append([]byte{0x10, 1}, encode(t, registration)...)
	require.ErrorIs(t, appendEncoded(&identity.Log{}, overwritten), identity.ErrMalformed)
}

func TestPasskeyClientData(t *testing.T) {
	for clientData, valid := range map[string]bool{
		` {"origin":"","challenge":"%s","extra":{"origin":[1e999]}} `: true,
		`{"challenge":"%s"}`:                                false,
		`{"challenge":"%s","origin":null}`:                  false,
		`{"challenge":"%s","Origin":"a"}`:                   false,
		`{"challenge":"%s","origin":"a","origin":"a"}`:      false,
		`{"challenge":"%s","origin":"a","\u006frigin":"a"}`: false,
		`{"challenge":"%s","origin":"\ud800"}`:              false,
		`{"challenge":"%s","origin":"a","\ud800":1}`:        false,
		"{\"challenge\":\"%s\",\"origin\":\"\xff\"}":        false,
		`{"challenge":"%s","origin":"a"} {}`:                false,
		`{"challenge":"%s=","origin":"a"}`:                  false,
		`["a","%s"]`:                                        false,
	} {
		key := it.PasskeyWithClientData("alice", clientData)
		err := appendEncoded(&identity.Log{}, encode(t, it.NewInbox(key, 0).Update(it.Create(key, 0))))
		if valid {
			require.NoError(t, err, clientData)
		} else {
			require.ErrorIs(t, err, identity.ErrSignature, clientData)
		}
	}
}

func TestCompressedPasskey(t *testing.T) {
	point, err := hex.DecodeString(passkey.Value)
	require.NoError(t, err)
	short := append([]byte{2 | point[64]&1}, point[1:33]...)
	key := it.Signer{Identifier: identity.Identifier{Kind: identity.Passkey, Value: hex.EncodeToString(short)}}
	key.Sign = func(text string) *associations.Signature {
		signature := passkey.Sign(text)
		signature.GetPasskey().PublicKey = short
		return signature
	}
	update := it.NewInbox(key, 0).Update(it.Create(key, 0))
	require.NoError(t, appendEncoded(&identity.Log{}, encode(t, update)))

	update.Actions[0].GetCreateInbox().InitialIdentifierSignature.GetPasskey().AuthenticatorData[0]++
	require.ErrorIs(t, appendEncoded(&identity.Log{}, encode(t, update)), identity.ErrSignature)
}

func TestSignedText(t *testing.T) {
	member := identity.Identifier{Kind: identity.Passkey, Value: "02ab"}
	update := identity.Update{InboxID: "ff", Time: it.NewInbox(alice, 0).Time.Add(999e6), Actions: []identity.Action{
		{Verb: identity.Add, Subject: member}, {Verb: identity.Revoke, Subject: member}, {Verb: identity.ChangeRecovery, Subject: member},
	}}
	require.Equal(t, `XMTP : Authenticate to inbox

Inbox ID: ff
Current time: 2026-01-01T00:00:00Z

- Link passkey to inbox
  (Passkey: 02ab)
- Unlink passkey from inbox
  (Passkey: 02ab)
- Change inbox recovery address
  (Address: 02ab)

For more info: https://xmtp.org/signatures`, update.Text())
}

// FuzzUpdate holds that no bytes but those of the signed actions open the inbox.
func FuzzUpdate(f *testing.F) {
	inbox := it.NewInbox(alice, 0)
	signed := inbox.Update(it.Create(legacyAlice, 0), it.Add(alice, phone), it.Add(phone, passkey), it.Revoke(alice, bob), it.ChangeRecovery(alice, bob))
	var want identity.Log
	require.NoError(f, appendEncoded(&want, encode(f, signed)))
	f.Add(encode(f, signed))
	f.Fuzz(func(t *testing.T, encoded []byte) {
		var log identity.Log
		if appendEncoded(&log, encoded) == nil {
			require.Equal(t, want.State(), log.State())
		}
	})
}

func FuzzPasskeyClientData(f *testing.F) {
	f.Add(`{"challenge":"%s","origin":"a","b":[{}]}`)
	f.Fuzz(func(t *testing.T, clientData string) {
		key := it.PasskeyWithClientData("alice", clientData)
		if appendEncoded(&identity.Log{}, encode(t, it.NewInbox(key, 0).Update(it.Create(key, 0)))) == nil {
			require.Contains(t, clientData, "%", "the challenge is missing")
		}
	})
}
