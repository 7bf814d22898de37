package textfile_test

import (
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/textfile"
)

func TestEveryEncodingReadsAlike(t *testing.T) {
	for name, raw := range map[string]string{
		"plain":             "a\né",
		"BOM":               "\xef\xbb\xbfa\né",
		"CRLF":              "a\r\né",
		"CR":                "a\ré",
		"DOS end mark":      "a\né\x1a",
		"UTF-16LE":          "\xff\xfea\x00\r\x00\n\x00\xe9\x00",
		"UTF-16BE":          "\xfe\xff\x00a\x00\n\x00\xe9",
		"UTF-16LE, no mark": "a\x00\n\x00\xe9\x00",
		"UTF-16BE, no mark": "\x00a\x00\n\x00\xe9",
		"UTF-32LE":          "\xff\xfe\x00\x00a\x00\x00\x00\n\x00\x00\x00\xe9\x00\x00\x00",
	} {
		text, err := textfile.Decode([]byte(raw))
		require.NoError(t, err, name)
		require.Equal(t, "a\né", string(text), name)
	}
}

func TestRefusals(t *testing.T) {
	_, err := textfile.Decode([]byte("a\ncaf\xe9"))
	require.ErrorIs(t, err, textfile.ErrEncoding)
	require.ErrorContains(t, err, "line 2")

	_, err = textfile.Decode([]byte("\xff\xfea\x00b"))
	require.ErrorIs(t, err, textfile.ErrEncoding)

	_, err = textfile.ReadAll(strings.NewReader("12345"), 4)
	require.ErrorIs(t, err, textfile.ErrTooLarge)

	_, err = textfile.Read(t.TempDir())
	require.ErrorContains(t, err, "is a folder")
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte("\xff\xfea\x00\r\x00\n\x00"))
	f.Add([]byte("\xef\xbb\xbfa\r\n"))
	f.Fuzz(func(t *testing.T, raw []byte) {
		text, err := textfile.Decode(raw)
		if err != nil {
			return
		}
		require.True(t, utf8.Valid(text))
		require.NotContains(t, string(text), "\r")
	})
}
