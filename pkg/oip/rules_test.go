package oip_test

import (
	"crypto/sha256"
	"encoding/json"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/oip"
)

func TestTransitionTable(t *testing.T) {
	var (
		available   = oip.LockStatus{Primary: oip.Available}
		reserved    = oip.LockStatus{Primary: oip.Reserved}
		frozen      = oip.LockStatus{Primary: oip.Restricted, Secondary: oip.Frozen}
		conditional = oip.LockStatus{Primary: oip.Restricted, Secondary: oip.Conditional}
		seized      = oip.LockStatus{Primary: oip.Seized}
		confiscated = oip.LockStatus{Primary: oip.Terminated, Secondary: oip.Confiscated}
		liquidated  = oip.LockStatus{Primary: oip.Terminated, Secondary: oip.Liquidated}
	)
	const no, freezeFirst, seizeFirst = oip.ErrInvalidStateTransition, oip.ErrFreezeRequiredBeforeSeize, oip.ErrSeizeRequired
	actions := [8]oip.Action{oip.Reserve, oip.Release, oip.Freeze, oip.Restrict, oip.Seize, oip.Confiscate, oip.Liquidate, oip.Recover}
	for from, row := range map[oip.LockStatus][8]any{
		available:   {reserved, no, frozen, conditional, freezeFirst, seizeFirst, liquidated, no},
		reserved:    {no, available, frozen, conditional, freezeFirst, seizeFirst, liquidated, no},
		frozen:      {no, no, no, no, seized, seizeFirst, no, available},
		conditional: {no, no, frozen, no, freezeFirst, seizeFirst, no, available},
		seized:      {no, no, no, no, no, confiscated, no, available},
		confiscated: {no, no, no, no, no, no, no, no},
		liquidated:  {no, no, no, no, no, no, no, no},
	} {
		for i, action := range actions {
			var got any
			got, err := from.Apply(action)
			if err != nil {
				require.Equal(t, from, got)
				got = oip.CodeOf(err)
			}
			require.Equal(t, row[i], got, "%s on %s", action, from)
		}
	}
}

func TestAssetClassMinimumTTL(t *testing.T) {
	expiring := func(in time.Duration) oip.Asset {
		return oip.Asset{AssetClass: "HIGH_FREQUENCY", ExpiryTime: oip.NewTimestamp(now.Add(in))}
	}
	require.Equal(t, 5*time.Second, oip.Asset{AssetClass: "HIGH_FREQUENCY"}.MinTTL(false, now))
	require.Equal(t, 30*time.Second, oip.Asset{AssetClass: "BOND"}.MinTTL(false, now))
	require.Equal(t, 600*time.Second, oip.Asset{AssetClass: "HIGH_FREQUENCY"}.MinTTL(true, now))
	require.Equal(t, 60*time.Second, expiring(10*time.Second).MinTTL(false, now))
	require.Equal(t, 20*time.Minute, expiring(20*time.Minute).MinTTL(true, now))
	require.Equal(t, 5*time.Second, expiring(2*time.Hour).MinTTL(false, now))
	require.Equal(t, 5*time.Second, expiring(-time.Second).MinTTL(false, now))
}

func TestFreshnessAtItsBoundaries(t *testing.T) {
	h := template(t, oip.TypeQuery).Header // ten seconds to live
	for floor, life := range map[time.Duration]time.Duration{5 * time.Second: 10 * time.Second, 30 * time.Second: 30 * time.Second} {
		require.NoError(t, h.CheckFresh(floor, now.Add(life)))
		require.ErrorIs(t, h.CheckFresh(floor, now.Add(life+1)), oip.ErrMessageTTLExpired)
	}
	require.NoError(t, h.CheckFresh(0, now.Add(-5*time.Second)))
	require.ErrorIs(t, h.CheckFresh(0, now.Add(-5*time.Second-1)), oip.ErrTimestampInFuture)
}

func TestRecommendedTTLs(t *testing.T) {
	for payload, want := range map[oip.Payload]int64{
		&oip.StateSync{SyncType: oip.IncrementalSync}:   30,
		&oip.StateSync{SyncType: oip.InitialSync}:       300,
		&oip.StateSync{SyncType: oip.FullResync}:        300,
		&oip.RegulatoryAction{}:                         600,
		&oip.LockManagement{Operation: oip.LockAcquire}: 30,
		&oip.LockManagement{Operation: oip.LockRelease}: 60,
		&oip.LockManagement{Operation: oip.LockExtend}:  60,
		&oip.Query{}:     10,
		&oip.Ack{}:       5,
		&oip.Heartbeat{}: 30,
		&oip.Governance{GovernanceType: oip.GovernanceProposal}: 600,
		&oip.Governance{GovernanceType: oip.GovernanceVote}:     300,
		&oip.Governance{GovernanceType: oip.GovernanceExecute}:  600,
	} {
		require.Equal(t, want, oip.NewMessage("hub-1", "n", payload, now).Header.Routing.TTLSeconds, "%#v", payload)
	}
	require.EqualValues(t, 60, oip.RecommendedTTL(&oip.RegulatoryAction{}, oip.PriorityCritical))
}

func TestMerkleProof(t *testing.T) {
	hash := func(parts ...[]byte) []byte { sum := sha256.Sum256(slices.Concat(parts...)); return sum[:] }
	leaf, left, right := hash([]byte("leaf")), hash([]byte("left")), hash([]byte("right"))
	root := hash([]byte{1}, hash([]byte{1}, left, leaf), right)
	proof := oip.MerkleProof{
		Root: oip.EncodeHex(root), Leaf: oip.EncodeHex(leaf),
		Path: []string{oip.EncodeHex(left), oip.EncodeHex(right)}, PathDirections: []oip.Direction{oip.Left, oip.Right},
	}
	require.NoError(t, proof.Verify())
	proof.PathDirections[0] = oip.Right
	requireRefusal(t, proof.Verify(), oip.ErrInvalidProof, "proof.merkleProof.root")
	proof.Path[1] = "0x00"
	requireRefusal(t, proof.Verify(), oip.ErrInvalidProof, "proof.merkleProof.path[1]")
}

func TestDeltaMustBeTheWholeDifference(t *testing.T) {
	before := oip.Asset{AssetID: "a", AssetClass: "BOND", Metadata: oip.Object{"price": json.Number("1"), "gone": true}}
	after := oip.Asset{AssetID: "a", AssetClass: "BOND", Metadata: oip.Object{"price": json.Number("2"), "new": oip.Object{"x": "y"}}}
	valid := func() *oip.StateDelta {
		return &oip.StateDelta{
			ChangedFields: []string{"metadata.price", "metadata.new.x", "metadata.gone"},
			OldValues:     oip.Object{"metadata.price": 1, "metadata.gone": true},
			NewValues:     oip.Object{"metadata.price": 2, "metadata.new.x": "y"},
		}
	}
	require.NoError(t, valid().Verify(before, after))

	delta := valid()
	delta.OldValues["metadata.price"] = 3
	requireRefusal(t, delta.Verify(before, after), oip.ErrStateHashMismatch, "payload.delta.oldValues.metadata.price")
	delta = valid()
	delta.NewValues["metadata.price"] = 3
	requireRefusal(t, delta.Verify(before, after), oip.ErrInvalidPayloadFormat, "payload.delta.newValues.metadata.price")
	delta = valid()
	delta.ChangedFields = delta.ChangedFields[:2]
	require.ErrorContains(t, delta.Verify(before, after), `leaves out "metadata.gone"`)

	// A key with a dot in it must not pass as the listed path that it spells.
	after.Metadata["new.x"] = "smuggled"
	require.ErrorContains(t, valid().Verify(before, after), "leaves out")
}

var facts = oip.Facts{Now: now, Height: 7, Asset: oip.Asset{
	AssetID: "bond-1", AssetClass: "BOND", LockStatus: &oip.LockStatus{Primary: oip.Available},
	Metadata: oip.Object{"debt": json.Number("120"), "rate": json.Number("0.5"), "long": strings.Repeat("ab", 2000)},
}}

func TestConditions(t *testing.T) {
	for condition, want := range map[string]oip.Code{
		`asset.lockStatus.primary == "AVAILABLE" && asset.metadata.debt > 100`:         "",
		`now < timestamp("2030-01-01T12:00:00Z") + duration("1h") && height in [6, 7]`: "",
		`asset.metadata.rate == "0.5" && !("paid" in asset.metadata)`:                  "",
		`asset.metadata.debt > 120`:                         oip.ErrConditionNotMet,
		`asset.metadata.missing == 1`:                       oip.ErrConditionNotMet,
		`height / 0 == 1`:                                   oip.ErrConditionNotMet,
		`asset.assetId`:                                     oip.ErrConditionNotMet,
		`asset.metadata.long.contains(asset.metadata.long)`: oip.ErrConditionNotMet, // true, but over the cost limit
		`[1].all(x, x > 0)`:                                 oip.ErrInvalidCondition,
		`asset.assetId.matches("b.*")`:                      oip.ErrInvalidCondition,
		`now.getHours("Asia/Seoul") > 1`:                    oip.ErrInvalidCondition,
		`1.5 > 1.0`:                                         oip.ErrInvalidCondition,
		`{"a": 1}.a == 1`:                                   oip.ErrInvalidCondition,
		`height + 1`:                                        oip.ErrInvalidCondition,
		`balance > 0`:                                       oip.ErrInvalidCondition,
		`now > timestamp("soon")`:                           oip.ErrInvalidCondition,
		strings.Repeat("(", 200) + "true" + strings.Repeat(")", 200): oip.ErrInvalidCondition,
		strings.Repeat("true && ", 70) + "true":                      oip.ErrInvalidCondition,
	} {
		require.Equal(t, want, oip.CodeOf(oip.EvalConditions([]string{"true", condition}, facts)), condition)
		require.Equal(t, want == oip.ErrInvalidCondition, oip.CheckConditions([]string{condition}) != nil, condition)
	}
	require.ErrorIs(t, oip.CheckConditions(slices.Repeat([]string{"true"}, oip.MaxConditions+1)), oip.ErrLimitExceeded)
}

func FuzzConditions(f *testing.F) {
	f.Add(`asset.metadata.debt * 2 > height && now > timestamp("2030-01-01T00:00:00Z")`)
	f.Fuzz(func(t *testing.T, condition string) {
		err := oip.EvalConditions([]string{condition}, facts)
		require.Equal(t, err == nil, oip.CodeOf(err) == "", err)
		require.Equal(t, oip.CodeOf(err), oip.CodeOf(oip.EvalConditions([]string{condition}, facts)))
	})
}
