package identity_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"encoding/asn1"
	"encoding/hex"
	"math/big"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/identity"
	it "github.com/missive-zone/missive/pkg/identity/identitytest"
	"github.com/missive-zone/missive/pkg/xmtppb/associations"
)

func assertionDigest(s *associations.RecoverablePasskeySignature) []byte {
	inner := sha256.Sum256(s.ClientDataJson)
	digest := sha256.Sum256(slices.Concat(s.AuthenticatorData, inner[:]))
	return digest[:]
}

func passkeyOf(t *testing.T, secret *big.Int) it.Signer {
	key, err := ecdsa.ParseRawPrivateKey(elliptic.P256(), secret.FillBytes(make([]byte, 32)))
	require.NoError(t, err)
	public, err := key.PublicKey.Bytes()
	require.NoError(t, err)
	signer := it.Signer{Identifier: identity.Identifier{Kind: identity.Passkey, Value: hex.EncodeToString(public)}}
	signer.Sign = func(text string) *associations.Signature {
		signature := passkey.Sign(text)
		assertion := signature.GetPasskey()
		assertion.PublicKey = public
		assertion.Signature, err = ecdsa.SignASN1(rand.Reader, key, assertionDigest(assertion))
		require.NoError(t, err)
		return signature
	}
	return signer
}

// The SDK calls equal signature bytes a replay, whatever they signed. A member
// who got such a pair into the log would break the inbox for good.
func TestOneSignatureForTwoPasskeys(t *testing.T) {
	inbox, log, order := it.NewInbox(alice, 0), identity.Log{}, elliptic.P256().Params().N
	first := passkeyOf(t, big.NewInt(7))
	require.NoError(t, appendEncoded(&log, encode(t, inbox.Update(it.Create(alice, 0), it.Add(alice, first)))))
	earlier, later := inbox.Update(it.Add(first, phone)), inbox.Update(it.Add(first, laptop))
	a, b := earlier.Actions[0].GetAdd().ExistingMemberSignature.GetPasskey(), later.Actions[0].GetAdd().ExistingMemberSignature.GetPasskey()

	// s = (z + r d) / k is the same for z' and d' = d + (z − z') / r.
	var values struct{ R, S *big.Int }
	_, err := asn1.Unmarshal(a.Signature, &values)
	require.NoError(t, err)
	secret := new(big.Int).Sub(new(big.Int).SetBytes(assertionDigest(a)), new(big.Int).SetBytes(assertionDigest(b)))
	secret.Mul(secret, new(big.Int).ModInverse(values.R, order)).Add(secret, big.NewInt(7)).Mod(secret, order)
	second := passkeyOf(t, secret)
	b.PublicKey, b.Signature = second.Sign("").GetPasskey().PublicKey, a.Signature

	require.NoError(t, appendEncoded(&log, encode(t, earlier)))
	require.NoError(t, appendEncoded(&log, encode(t, inbox.Update(it.Add(phone, second)))))
	require.ErrorIs(t, appendEncoded(&log, encode(t, later)), identity.ErrReplay)
}
