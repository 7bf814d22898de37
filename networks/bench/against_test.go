package bench

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestSpeedupIsTheMedianOfTheRounds(t *testing.T) {
	runs := [2][]Result{
		{{"x": 2.0, "callers": 8}, {"x": 30.0}, {"x": 4.0}},
		{{"x": 1.0}, {"x": 3.0}, {"x": 8.0}},
	}
	result := medians(runs[0])
	require.NoError(t, higher("x").addSpeedup(result, "speedup", runs))
	require.Equal(t, Result{"x": 4.0, "callers": 8, "speedup": 2.0, "speedup_min": 0.5, "speedup_max": 10.0, "speedup_of": "x"}, result)
	require.NoError(t, lower("x").addSpeedup(result, "speedup", runs))
	require.Equal(t, []any{0.5, 0.1, 2.0}, []any{result["speedup"], result["speedup_min"], result["speedup_max"]})
	require.ErrorContains(t, higher("y").addSpeedup(result, "speedup", runs), "measured no y")
}
