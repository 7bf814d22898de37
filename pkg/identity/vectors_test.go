package identity_test

import (
	"encoding/hex"
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/identity"
	it "github.com/missive-zone/missive/pkg/identity/identitytest"
)

func TestRecordedIdentityLog(t *testing.T) {
	dir := os.Getenv("MISSIVE_VECTORS")
	if dir == "" {
		t.Skip("MISSIVE_VECTORS is unset, so the log recorded from the XMTP SDK is not checked")
	}
	file, err := os.ReadFile(filepath.Join(dir, "xmtp.json"))
	require.NoError(t, err)
	var vectors struct {
		IdentityLog []struct{ Hex, InboxID, Text string }
	}
	require.NoError(t, json.Unmarshal(file, &vectors))
	require.NotEmpty(t, vectors.IdentityLog)

	var log identity.Log
	for _, vector := range vectors.IdentityLog {
		encoded, err := hex.DecodeString(vector.Hex)
		require.NoError(t, err)
		update, err := identity.Decode(encoded)
		require.NoError(t, err)
		require.Equal(t, vector.Text, update.Text())
		requireEveryByteCounts(t, &log, encoded)
		require.NoError(t, log.Append(update))
		require.Equal(t, vector.InboxID, log.State().InboxID)
	}
	require.Len(t, log.State().Members, 2)
	require.False(t, log.State().Has(log.State().Recovery))
}

func TestEverySignedByteCounts(t *testing.T) {
	inbox, log := it.NewInbox(alice, 0), identity.Log{}
	for _, actions := range (updates{
		{it.Create(legacyAlice, 0), it.Add(alice, phone)}, {it.Add(phone, passkey)}, {it.Revoke(alice, phone)}, {it.ChangeRecovery(alice, bob)},
	}) {
		encoded := encode(t, inbox.Update(actions...))
		requireEveryByteCounts(t, &log, encoded)
		require.NoError(t, appendEncoded(&log, encoded))
	}
}

// requireEveryByteCounts changes each byte of a valid next update in turn.
func requireEveryByteCounts(t *testing.T, log *identity.Log, encoded []byte) {
	original, err := identity.Decode(encoded)
	require.NoError(t, err)
	for i := range encoded {
		changed := slices.Clone(encoded)
		changed[i] ^= 2
		// The fraction of a second is the one thing that nobody signs.
		if u, err := identity.Decode(changed); err == nil && !u.Time.Equal(original.Time) && u.Time.Unix() == original.Time.Unix() {
			continue
		}
		require.Error(t, appendEncoded(log, changed), "byte %d", i)
	}
}
