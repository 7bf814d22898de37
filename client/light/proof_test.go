package light_test

import (
	"crypto/sha256"
	"testing"

	core "github.com/cometbft/cometbft/rpc/core/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	ics23 "github.com/cosmos/ics23/go"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/client/light"
	"github.com/missive-zone/missive/testutil/testchain"
	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

// A node tries to show Alice's balance absent, from pieces of true proofs.
func TestAbsenceCannotBeAssembledFromTrueProofs(t *testing.T) {
	f := newFixture(t)
	trust, err := f.client().Update(f.ctx)
	require.NoError(t, err)
	key := append(append([]byte{2, 20}, testchain.Alice.Address...), "umsv"...)

	steps := func(store string, key []byte) (inStore, ofStore *ics23.CommitmentProof) {
		var recorded core.ResultABCIQuery
		f.Do(func() { f.hub.Lie = lieAbout(func(res *core.ResultABCIQuery) { recorded = *res }) })
		_, err := f.client().GetAt(f.ctx, trust, store, key)
		require.NoError(t, err)
		inStore, ofStore = &ics23.CommitmentProof{}, &ics23.CommitmentProof{}
		require.NoError(t, inStore.Unmarshal(recorded.Response.ProofOps.Ops[0].Data))
		require.NoError(t, ofStore.Unmarshal(recorded.Response.ProofOps.Ops[1].Data))
		return inStore, ofStore
	}
	present, bank := steps(banktypes.StoreKey, key)
	before, _ := steps(banktypes.StoreKey, key[:len(key)-1])
	after, _ := steps(banktypes.StoreKey, append(key, 0))
	nothing, emptyStore := steps(registrytypes.ModuleName, key)
	left, right := before.GetNonexist().Left, after.GetNonexist().Right
	require.NotNil(t, left)
	require.NotNil(t, right)

	between := func(left, right *ics23.ExistenceProof) *ics23.CommitmentProof {
		return &ics23.CommitmentProof{Proof: &ics23.CommitmentProof_Nonexist{Nonexist: &ics23.NonExistenceProof{Key: key, Left: left, Right: right}}}
	}
	edited := func(proof *ics23.ExistenceProof, edit func(*ics23.ExistenceProof)) *ics23.ExistenceProof {
		changed, leaf := *proof, *proof.Leaf
		changed.Leaf = &leaf
		edit(&changed)
		return &changed
	}
	// The same leaf hash under a shorter key, with the rest of the key moved into the prefix.
	shifted := edited(present.GetExist(), func(p *ics23.ExistenceProof) {
		p.Leaf.Prefix = append(append(p.Leaf.Prefix[:len(p.Leaf.Prefix):len(p.Leaf.Prefix)], byte(len(key))), key[0])
		p.Key = key[2:]
	})
	empty := sha256.Sum256(nil)
	emptiedBank := &ics23.CommitmentProof{Proof: &ics23.CommitmentProof_Exist{Exist: edited(bank.GetExist(), func(p *ics23.ExistenceProof) { p.Value = empty[:] })}}

	for name, lie := range map[string][2]*ics23.CommitmentProof{
		"its two neighbours":          {between(left, right), bank},
		"the left one as the last":    {between(left, nil), bank},
		"the right one as the first":  {between(nil, right), bank},
		"no neighbour":                {between(nil, nil), bank},
		"itself as a neighbour":       {between(left, present.GetExist()), bank},
		"itself under another key":    {between(left, shifted), bank},
		"a store that is truly empty": {nothing, emptyStore},
		"the bank as an empty store":  {nothing, emptiedBank},
	} {
		f.Do(func() {
			f.hub.Lie = lieAbout(func(res *core.ResultABCIQuery) {
				res.Response.Value = nil
				for i, step := range lie {
					res.Response.ProofOps.Ops[i].Data, _ = step.Marshal() // a failure leaves no proof, and another error
				}
			})
		})
		_, err := f.client().GetAt(f.ctx, trust, banktypes.StoreKey, key)
		require.ErrorIs(t, err, light.ErrUnproven, name)
	}
}
