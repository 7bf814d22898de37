package multisig_test

import (
	"bytes"
	"math/big"
	"slices"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/endpoint/multisig"
	"github.com/missive-zone/missive/pkg/endpoint/packet"
)

func TestInstructionHashLayout(t *testing.T) {
	instruction := multisig.Instruction{VID: 1, Target: common.Address{19: 2}, Expiration: 3, CallData: []byte{4}}
	want := make([]byte, 4+20+32+1)
	want[3], want[23], want[55], want[56] = 1, 2, 3, 4
	require.Equal(t, packet.Keccak(want), instruction.Hash())
}

func TestOnlyAnOrderedQuorumOfMembersVerifies(t *testing.T) {
	hash := packet.Keccak([]byte("instruction"))
	var signatures [][]byte
	for i := range byte(4) {
		key, err := crypto.ToECDSA(crypto.Keccak256([]byte{i}))
		require.NoError(t, err)
		signature, err := multisig.Sign(hash, key)
		require.NoError(t, err)
		signatures = append(signatures, signature)
	}
	joined, err := multisig.Join(hash, signatures)
	require.NoError(t, err)
	s, committee := slices.Collect(slices.Chunk(joined, multisig.SignatureSize)), multisig.Committee{Quorum: 2}
	for _, signature := range s[:3] {
		signer, err := multisig.Recover(hash, signature)
		require.NoError(t, err)
		committee.Signers = append(committee.Signers, signer)
	}
	require.NoError(t, committee.Validate())

	// The mirror image of a signature recovers the same key.
	highS, rawV := bytes.Clone(s[1]), bytes.Clone(s[1])
	new(big.Int).Sub(crypto.S256().Params().N, new(big.Int).SetBytes(highS[32:64])).FillBytes(highS[32:64])
	highS[64], rawV[64] = 27+28-highS[64], rawV[64]-27
	for name, c := range map[string]struct {
		want       error
		signatures [][]byte
	}{
		"quorum":   {nil, [][]byte{s[0], s[2]}},
		"too few":  {multisig.ErrSignature, s[:1]},
		"too many": {multisig.ErrSignature, s[:3]},
		"reversed": {multisig.ErrDuplicateSigner, [][]byte{s[1], s[0]}},
		"repeated": {multisig.ErrDuplicateSigner, [][]byte{s[0], s[0]}},
		"outsider": {multisig.ErrOutsider, [][]byte{s[0], s[3]}},
		"high s":   {multisig.ErrSignature, [][]byte{s[0], highS}},
		"raw v":    {multisig.ErrSignature, [][]byte{s[0], rawV}},
		"zeros":    {multisig.ErrSignature, [][]byte{s[0], make([]byte, multisig.SignatureSize)}},
	} {
		require.ErrorIs(t, committee.Verify(hash, slices.Concat(c.signatures...)), c.want, name)
	}
}

func TestCommitteeMustBeAbleToReachItsQuorum(t *testing.T) {
	a, b := common.Address{1}, common.Address{2}
	for _, committee := range []multisig.Committee{
		{Signers: []common.Address{a, b}}, {Signers: []common.Address{a, b}, Quorum: 3},
		{Signers: []common.Address{a, a}, Quorum: 2}, {Signers: []common.Address{a, {}}, Quorum: 1},
	} {
		require.ErrorIs(t, committee.Validate(), multisig.ErrCommittee)
	}
}
