package relayer_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/services/relayer"
	"github.com/missive-zone/missive/services/service"
)

const validConfig = `
key_file = "relayer.key"

[batch]
max_entries = 1000

[[chain]]
id = "hub-1"
rpc = "http://127.0.0.1:26657"

[[chain]]
id = "east-1"
rpc = "http://127.0.0.1:26667"
gas_price = "0.001uwink"

[[path]]
a = "hub-1"
b = "east-1"
`

func TestConfigMistakesAreNamed(t *testing.T) {
	load := func(text string) error {
		cfg := relayer.DefaultConfig()
		return service.Decode([]byte(text), &cfg)
	}
	require.NoError(t, load(validConfig))
	require.ErrorContains(t, load(""), "two [[chain]] tables")
	for want, edit := range map[string][2]string{
		"key_file is set neither":     {`key_file = "relayer.key"`, ""},
		"batch.max_entries is 1001":   {"1000", "1001"},
		`"hub-1" is listed twice`:     {`id = "east-1"`, `id = "hub-1"`},
		"chain 2 (east-1): gas price": {"0.001uwink", "0.001"},
		"chain 1 (hub-1): rpc is":     {`rpc = "http://127.0.0.1:26657"`, ""},
		`did you mean "east-1"`:       {`b = "east-1"`, `b = "east1"`},
		"to itself":                   {`b = "east-1"`, `b = "hub-1"`},
	} {
		require.ErrorContains(t, load(strings.Replace(validConfig, edit[0], edit[1], 1)), want)
	}
}
