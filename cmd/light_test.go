package cmd

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/client/light"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testnode"
)

func TestLightTrustRefusesWhatWouldProtectNothing(t *testing.T) {
	network := testnode.NewNetwork(t)
	hub := network.Start(testchain.Config{ID: "hub-1"})
	header, err := hub.Client().SignedHeader(t.Context(), 0)
	require.NoError(t, err)
	archive, file := hub.Fork(func(*cmttypes.Header) {}), filepath.Join(t.TempDir(), "light.json")
	network.Do(func() { require.NoError(t, hub.SetUnbonding(3*time.Hour)) })
	trust := func(flags ...string) error {
		args := []string{"light", "trust", hub.ID, fmt.Sprint(header.Height), header.Hash().String(), "--trust-file", file, "--node", hub.URL}
		_, err := try(t.Context(), nil, append(args, flags...)...)
		return err
	}
	saved := func() light.Entry {
		text, err := os.ReadFile(file)
		require.NoError(t, err)
		book, err := light.ParseBook(text)
		require.NoError(t, err)
		return book[hub.ID]
	}
	require.ErrorContains(t, trust("--trusting-period", "3h"), "not below the unbonding period")
	require.ErrorContains(t, trust("--witness", hub.URL), "its own witness")
	require.ErrorContains(t, trust("--node", archive, "--witness", archive), "its own witness")
	require.NoFileExists(t, file)

	// The node no longer has the header, and the default period is too long for this chain.
	network.Do(func() { hub.Oldest = hub.Height() })
	require.NoError(t, trust("--witness", archive))
	require.Equal(t, 2*time.Hour, saved().Trust.Period)

	require.NoError(t, trust("--node", archive, "--trusting-period", "1h"))
	network.Do(func() { hub.Down = true })
	_, err = try(t.Context(), nil, "light", "balance", hub.ID, testchain.Alice.String(), "umsv", "--trust-file", file)
	require.NoError(t, err)
}

func TestAuditTrustsNoHeaderThatIsOlderThanUnbonding(t *testing.T) {
	network := testnode.NewNetwork(t)
	hub, file := network.Start(testchain.Config{ID: "hub-1"}), filepath.Join(t.TempDir(), "light.json")
	header, err := hub.Client().SignedHeader(t.Context(), 0)
	require.NoError(t, err)
	_, err = try(t.Context(), nil, "light", "trust", hub.ID, fmt.Sprint(header.Height), header.Hash().String(), "--trust-file", file, "--node", hub.URL)
	require.NoError(t, err)
	_, err = try(t.Context(), nil, "audit", "--trust-file", file)
	require.NoError(t, err)

	network.Do(func() { require.NoError(t, hub.SetUnbonding(time.Millisecond)) })
	printed, err := try(t.Context(), nil, "audit", "--trust-file", file)
	require.Error(t, err)
	require.Contains(t, printed, "the unbonding period of hub-1 is only 1ms")
}
