package app

import (
	"crypto/sha256"
	"math/big"
	"slices"
	"testing"

	codectypes "github.com/cosmos/cosmos-sdk/codec/types"
	"github.com/cosmos/cosmos-sdk/crypto/keys/secp256k1"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/stretchr/testify/require"
)

func TestQuickKeyAgreesWithTheSDK(t *testing.T) {
	secret, message, order := secp256k1.GenPrivKeyFromSecret([]byte("alice")), []byte("pay bob"), crypto.S256().Params().N
	key := secret.PubKey().(*secp256k1.PubKey)
	good, err := secret.Sign(message)
	require.NoError(t, err)
	word := func(n *big.Int) []byte { return n.FillBytes(make([]byte, 32)) }
	highS := slices.Concat(good[:32], word(new(big.Int).Sub(order, new(big.Int).SetBytes(good[32:]))))

	// Any r and s are the signature of some key.
	one, digest := big.NewInt(1), sha256.Sum256(message)
	recovered, err := crypto.SigToPub(digest[:], slices.Concat(word(one), word(one), []byte{0}))
	require.NoError(t, err)

	for name, c := range map[string]struct {
		key, message, signature []byte
		valid                   bool
	}{
		"good":            {key.Key, message, good, true},
		"another message": {key.Key, []byte("pay eve"), good, false},
		"a high s":        {key.Key, message, highS, false},
		"too long":        {key.Key, message, append(slices.Clone(good), 0), false},
		"empty":           {key.Key, message, nil, false},
		"no key":          {nil, message, good, false},
		"r not reduced":   {crypto.CompressPubkey(recovered), message, slices.Concat(word(new(big.Int).Add(order, one)), word(one)), true},
	} {
		plain := &secp256k1.PubKey{Key: c.key}
		require.Equal(t, c.valid, plain.VerifySignature(c.message, c.signature), name)
		require.Equal(t, c.valid, quickKey{plain}.VerifySignature(c.message, c.signature), name)
	}

	quick, err := codectypes.NewAnyWithValue(quickKey{key})
	require.NoError(t, err)
	plain, err := codectypes.NewAnyWithValue(key)
	require.NoError(t, err)
	require.Equal(t, []any{plain.TypeUrl, plain.Value}, []any{quick.TypeUrl, quick.Value}, "a sign mode may cover the key")
}
