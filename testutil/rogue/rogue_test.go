package rogue

import (
	"os/exec"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestNoServiceHoldsTheDishonestNode(t *testing.T) {
	const module = "github.com/missive-zone/missive/"
	linked, err := exec.CommandContext(t.Context(), "go", "list", "-deps", module+"services/...", module+"app").Output()
	require.NoError(t, err)
	require.Contains(t, string(linked), module+"services/node\n")
	require.NotContains(t, string(linked), module+"testutil/rogue")
}
