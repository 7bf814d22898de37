package networks

import (
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestCertificateIsKeptUntilItIsOldOrDamaged(t *testing.T) {
	dir, now := t.TempDir(), time.Now()
	authority := func(at time.Time) (certificate, string) {
		c, err := loopbackCertificate(dir, at)
		require.NoError(t, err)
		require.True(t, c.lasts(at))
		text, err := os.ReadFile(c.authority)
		require.NoError(t, err)
		return c, string(text)
	}
	c, first := authority(now)
	_, kept := authority(now.Add(certificateLife / 2))
	require.Equal(t, first, kept)

	require.NoError(t, os.Remove(c.key))
	_, mended := authority(now)
	require.NotEqual(t, first, mended)
	_, renewed := authority(now.Add(certificateLife - renewBefore/2))
	require.NotEqual(t, mended, renewed)
}
