package task

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

func TestLoopsComeToOneBeatAndAreNeverLate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		defer func(real time.Time) { started = real }(started)
		started = time.Now()
		for offset := time.Duration(0); offset < time.Second; offset += 70 * time.Millisecond {
			time.Sleep(offset)
			for range 3 {
				began := time.Now()
				require.NoError(t, Rest(t.Context(), time.Second))
				require.InDelta(t, 750*time.Millisecond, time.Since(began), float64(250*time.Millisecond))
			}
			require.Zero(t, time.Since(started)%time.Second)
		}
	})
}
