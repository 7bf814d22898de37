package oip_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/oip"
)

const charterNode = `{"nodeId":"n","keyType":"ED25519","publicKey":"0x00"}`

func charterWith(authorities string) []byte {
	return []byte(`{"chains":["hub-1"],"authorities":[` + authorities + `]}`)
}

func TestMalformedCharterFieldsAreNamed(t *testing.T) {
	const head = `{"authorityId":"a","level":"NATIONAL"`
	for authorities, path := range map[string]string{
		``:                           "authorities",
		head + `},` + head + `}`:     "authorities[1]",
		head + `,"actions":[]}`:      "authorities[0].actions",
		head + `,"actions":["EAT"]}`: "authorities[0].actions[0]",
		head + `,"nodes":[]}`:        "authorities[0].nodes",
		head + `,"minSigners":2,"nodes":[` + charterNode + `]}`:      "authorities[0].nodes",
		head + `,"nodes":[` + charterNode + `,` + charterNode + `]}`: "nodes[1]",
	} {
		requireRefusal(t, oip.Decode(charterWith(authorities), &oip.Charter{}), oip.ErrInvalidPayloadFormat, path)
	}
}

func FuzzCharter(f *testing.F) {
	f.Add(charterWith(`{"authorityId":"a","level":"REGIONAL","actions":["FREEZE"],"nodes":[` + charterNode + `]}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		var charter, again oip.Charter
		if oip.Decode(data, &charter) != nil {
			return
		}
		stored, err := oip.Canonical(charter)
		require.NoError(t, err)
		require.NoError(t, oip.Decode(stored, &again))
		require.Equal(t, charter, again)
	})
}
