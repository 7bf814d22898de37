package types_test

import (
	"fmt"
	"testing"

	clienttypes "github.com/cosmos/ibc-go/v8/modules/core/02-client/types"
	commitmenttypes "github.com/cosmos/ibc-go/v8/modules/core/23-commitment/types"
	ics23 "github.com/cosmos/ics23/go"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/x/queue/types"
)

// Version 1's rule is Packet.Expired at both ends. The receiver is west-1, under any revision before and after.
func TestNoMixOfVersionsDeliversWhatItRefunded(t *testing.T) {
	unproven := types.NewConnection("west-1", "")
	proven := unproven
	proven.PeerVersion, proven.PeerProvenAt = types.Version2, &clienttypes.Height{}
	upgradedLater := proven
	upgradedLater.PeerVersionSince = 2

	type rule func(*types.Packet, clienttypes.Height) bool
	old := func(p *types.Packet, at clienttypes.Height) bool { return p.Expired("west-1", at, 0) }
	sender := func(c types.Connection) rule {
		return func(p *types.Packet, at clienttypes.Height) bool { return c.TimesOut(p, at, 0) }
	}
	receiver := func(c types.Connection) rule {
		return func(p *types.Packet, at clienttypes.Height) bool { return c.Refuses(p, "west-1", at, 0) }
	}
	for name, mix := range map[string]struct {
		timesOut, refuses rule
		oldReceiver       bool
	}{
		"old sender":                   {timesOut: old, refuses: receiver(unproven)},
		"sender upgraded after":        {timesOut: old, refuses: receiver(upgradedLater)},
		"old receiver":                 {timesOut: sender(unproven), refuses: old, oldReceiver: true},
		"neither has proof":            {timesOut: sender(unproven), refuses: receiver(unproven)},
		"only the sender has proof":    {timesOut: sender(proven), refuses: receiver(unproven)},
		"only the receiver has proof":  {timesOut: sender(unproven), refuses: receiver(proven)},
		"both have proof of the other": {timesOut: sender(proven), refuses: receiver(proven)},
	} {
		refunds := 0
		for i := range uint64(27) {
			before, after, deadline := i%3, i/3%3, []uint64{10, 25, 1 << 40}[i/9]
			if !mix.oldReceiver {
				after = max(before, after) // The keeper's high-water mark.
			} else if after < before {
				continue // Version 1 must not restart at a lower revision.
			}
			packet := &types.Packet{Sequence: 1, Destination: "west-1", TimeoutHeight: deadline}
			if mix.timesOut(packet, clienttypes.NewHeight(before, 20)) {
				refunds++
				require.True(t, mix.refuses(packet, clienttypes.NewHeight(after, 21)), fmt.Sprint(name, before, after, deadline))
			}
		}
		require.Positive(t, refunds, name)
	}
}

func TestHeaderFromBeforeTheUpgradeFallsUnderBothRules(t *testing.T) {
	conn := types.NewConnection("west-1", "")
	conn.PeerVersion, conn.PeerProvenAt = types.Version2, new(clienttypes.NewHeight(0, 50))
	packet := &types.Packet{Destination: "west-1", TimeoutHeight: 10}
	require.False(t, conn.TimesOut(packet, clienttypes.NewHeight(0, 49), 0), "version 1 may have delivered it after that header")
	require.True(t, conn.TimesOut(packet, clienttypes.NewHeight(0, 50), 0))
}

func FuzzProofSurvivesLosingItsValue(f *testing.F) {
	f.Add([]byte("value"), []byte("junk"))
	f.Fuzz(func(t *testing.T, value, junk []byte) {
		leaf := &ics23.CommitmentProof_Exist{Exist: &ics23.ExistenceProof{Key: []byte("key"), Value: value}}
		proof, err := (&commitmenttypes.MerkleProof{Proofs: []*ics23.CommitmentProof{{Proof: leaf}}}).Marshal()
		require.NoError(t, err)
		require.LessOrEqual(t, len(types.WithoutValue(proof)), len(proof)-len(value))
		require.Equal(t, proof, types.WithValue(types.WithoutValue(proof), value))
		require.NotPanics(t, func() { types.WithValue(types.WithoutValue(junk), value) })
	})
}
