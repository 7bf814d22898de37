package jsondiff

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestOnlyAnAddedZeroIsNoChange(t *testing.T) {
	changes, err := Changes(
		[]byte(`{"gone": "0", "list": [{"a": "1"}], "short": [1], "zeroed": "5"}`),
		[]byte(`{"list": [{"a": "1", "b": "0", "c": "x", "d": {"e": [], "f": null}}], "short": [], "zeroed": "0"}`))
	require.NoError(t, err)
	var paths []string
	for _, change := range changes {
		paths = append(paths, change.Path)
	}
	require.Equal(t, []string{".gone", ".list[].c", ".short", ".zeroed"}, paths)
}
