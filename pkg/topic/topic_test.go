package topic_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/topic"
)

func TestFromText(t *testing.T) {
	id := strings.Repeat("ab", 32)
	for text, want := range map[string]string{
		"group:" + id[:32]: "group:" + id[:32],
		"group:" + id:      "group:" + id,
		" Welcome:0x" + strings.ToUpper(id) + "\n": "welcome:" + id,
		"identity:" + id:    "identity:" + id,
		"key-package:" + id: "key-package:" + id,
		"abc":               "group:ba7816bf8f01cfea414140de5dae2223",
	} {
		got, err := topic.FromText(text)
		require.NoError(t, err, text)
		require.Equal(t, want, got.String())
	}
	for _, text := range []string{"", "group:", "group:abc", "group:zz", "welcome:" + id[:32], "groups:" + id, id, "0x" + id} {
		_, err := topic.FromText(text)
		require.ErrorIs(t, err, topic.ErrInvalid, text)
	}
}

func TestPreferredNodeFollowsCRC32(t *testing.T) {
	// The CRC-32 of these nine bytes is the standard's check value, 0xCBF43926.
	for n := 1; n <= 20; n++ {
		require.EqualValues(t, uint32(0xCBF43926)%uint32(n), topic.Topic("123456789").Preferred(n))
	}
}

func FuzzFromText(f *testing.F) {
	f.Add("group:" + strings.Repeat("ab", 16))
	f.Add("lobby")
	f.Fuzz(func(t *testing.T, text string) {
		if parsed, err := topic.FromText(text); err == nil {
			again, err := topic.FromText(parsed.String())
			require.NoError(t, err)
			require.Equal(t, parsed, again)
		}
	})
}
