package chain_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/client/chain"
)

func TestSettingsComeFromTheTaggedFieldsOfATable(t *testing.T) {
	type Node struct {
		ID       string `chain:"true"`
		RPC      string `chain:"true"`
		GasPrice string `chain:"true"`
	}
	type table struct {
		Node
		GRPC string // the service's own
	}
	settings := chain.SettingsOf(table{Node{"hub-1", "http://127.0.0.1:1", " "}, "not an address"})
	require.Equal(t, chain.Settings{ID: "hub-1", RPC: "http://127.0.0.1:1", GasPrice: " "}, settings)
	client, err := settings.Open()
	require.NoError(t, err)
	require.Equal(t, "hub-1", client.ChainID())
	require.NoError(t, client.Close())

	settings.RPC = "ftp://x"
	require.ErrorContains(t, settings.Validate(), "RPC address")
}
