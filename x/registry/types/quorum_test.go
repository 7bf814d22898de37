package types_test

import (
	"slices"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/x/registry/types"
)

func TestCheckSignedCountsDistinctListedNodes(t *testing.T) {
	digest := crypto.Keccak256Hash([]byte("test|"))
	var nodes []types.Node
	var by [][]byte
	for range 4 {
		key, err := crypto.GenerateKey()
		require.NoError(t, err)
		signature, err := crypto.Sign(digest[:], key)
		require.NoError(t, err)
		nodes, by = append(nodes, types.Node{PublicKey: crypto.FromECDSAPub(&key.PublicKey)}), append(by, signature)
	}
	enabled, stranger := nodes[:3], by[3]
	check := func(signatures ...[]byte) error {
		return types.CheckSigned(enabled, types.Majority(len(enabled)), digest, signatures)
	}

	require.NoError(t, check(by[2], by[0]))
	require.NoError(t, check(stranger, []byte("junk"), by[1], by[2]))
	require.EqualError(t, check(by[0], by[0]), "1 of the 3 enabled nodes signed, and it takes 2")
	require.Error(t, check(by[0], stranger))
	require.Error(t, types.CheckSigned(enabled, 2, common.Hash{1}, by), "another digest")
	require.Error(t, types.CheckSigned(nil, 0, digest, nil), "a network without nodes vouches for nothing")
	require.ErrorContains(t, check(slices.Repeat(by, 17)...), "the limit is 64")
}
