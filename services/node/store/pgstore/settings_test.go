package pgstore

import (
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// FuzzPasswordStaysOutOfWhatErrorsQuote puts a password into a URL without encoding it.
func FuzzPasswordStaysOutOfWhatErrorsQuote(f *testing.F) {
	for _, start := range []string{"", "a@", "1/", "1?", "1#", "a/", "%", "a b", "1?a=", "1,", "a@%41", "1/%40"} {
		f.Add(start)
	}
	f.Fuzz(func(t *testing.T, start string) {
		const end = "hunter2"
		if strings.ContainsAny(start, "@/") && strings.Contains(start, "?") {
			t.Skip("that is a whole URL, up to its query")
		}
		_, err := parseURL("postgres://" + url.UserPassword("node", start+end).String() + "@127.0.0.1/db")
		if !strings.Contains(start, "\x00") {
			require.NoError(t, err)
		}
		s, err := parseURL("postgres://node:" + start + end + "@127.0.0.1/db")
		if err != nil {
			require.NotContains(t, err.Error(), end)
			return
		}
		for _, host := range s.hosts {
			require.NotContains(t, host.Host+host.User+host.Database, end)
			for name, value := range host.RuntimeParams {
				require.NotContains(t, name+value, end)
			}
		}
	})
}
