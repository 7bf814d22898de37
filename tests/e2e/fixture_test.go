package e2e

import (
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/networks"
	"github.com/missive-zone/missive/services/dashboard"
	"github.com/missive-zone/missive/services/executor"
	"github.com/missive-zone/missive/services/gateway"
	"github.com/missive-zone/missive/services/node"
	"github.com/missive-zone/missive/services/relayer"
	"github.com/missive-zone/missive/services/service"
	"github.com/missive-zone/missive/services/verifier"
)

// The fixtures pin version 1 of each file, with every key: never write them again.
func TestReleasedConfigurationsStillLoad(t *testing.T) {
	const dir = "testdata/config-1"
	for name, cfg := range map[string]interface{ Shared() service.Config }{
		"dashboard": new(dashboard.DefaultConfig()),
		"executor":  new(executor.DefaultConfig()),
		"gateway":   new(gateway.DefaultConfig()),
		"node":      new(node.DefaultConfig()),
		"relayer":   new(relayer.DefaultConfig()),
		"verifier":  new(verifier.DefaultConfig()),
	} {
		require.NoError(t, service.Load(filepath.Join(dir, name+".toml"), cfg), name)
		require.Regexp(t, `^127\.0\.0\.1:267\d\d$`, cfg.Shared().AdminListen, name)
	}

	topology, err := networks.LoadTopology(filepath.Join(dir, "topology.toml"))
	require.NoError(t, err)
	require.Len(t, topology.Chains, 3)
}
