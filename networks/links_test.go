package networks

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/internal/link"
	"github.com/missive-zone/missive/services/service"
)

func TestEachLinkHasTheShapeOfItsLastException(t *testing.T) {
	written, err := ParseTopology(`
		extends = "four-validators"
		[links]
		rtt = "150ms"
		bandwidth_mbit = 100
		link = [
			{ between = ["node-100"], bandwidth_mbit = 2.5 },
			{ between = ["node-200", "node-100"], rtt = "300ms" },
			{ between = ["gateway", "node-100"], bandwidth_mbit = 0 },
			{ between = ["hub-1", "hub-1"], rtt = "0s" },
			{ between = ["client", "gateway"], rtt = "40ms" },
		]`)
	require.NoError(t, err)
	stored, err := service.Encode(written)
	require.NoError(t, err)
	resumed, err := ParseTopology(string(stored))
	require.NoError(t, err)

	const ms = time.Millisecond
	for pair, want := range map[[2]string]link.Shape{
		{"relayer", "east-1/0"}:  {RTT: 150 * ms, Bandwidth: 100e6},
		{"node-100", "hub-1/0"}:  {RTT: 150 * ms, Bandwidth: 2.5e6},
		{"node-1000", "hub-1/0"}: {RTT: 150 * ms, Bandwidth: 100e6},
		{"node-100", "node-200"}: {RTT: 300 * ms, Bandwidth: 2.5e6},
		{"node-100", "gateway"}:  {RTT: 150 * ms},
		{"hub-1/1", "hub-1/3"}:   {Bandwidth: 100e6},
		{LinkClient, "gateway"}:  {RTT: 40 * ms},
		{LinkClient, "node-100"}: {},
	} {
		for _, topology := range []*Topology{written, resumed} {
			require.Equal(t, want, topology.Links.shape(pair[0], pair[1]), pair)
			require.Equal(t, want, topology.Links.shape(pair[1], pair[0]), pair)
		}
	}
}

func TestBadLinksNameTheCause(t *testing.T) {
	for table, want := range map[string]string{
		"rtt = 150":                  "line 3: links.rtt: must be a duration with a unit",
		"rtt = '150s'":               "links.rtt is 2m30s, and must be from 0s to 2s",
		"bandwidth = 10":             "links.bandwidth: unknown key",
		"bandwidth_mbit = '10 Mbit'": "links.bandwidth_mbit: must be a number",
		"bandwidth_mbit = -1":        "links.bandwidth_mbit is -1",
		"bandwidth_mbit = nan":       "links.bandwidth_mbit is NaN",
		"link = [{ rtt = '1s' }]":    "links.link[1].between has 0 names",
		"link = [{ between = ['gateway', 'node-100', 'node-200'], rtt = '1s' }]": "between has 3 names",
		"link = [{ between = ['gatewya'], rtt = '1s' }]":                         `did you mean "gateway"?`,
		"link = [{ between = ['relayer-2'], rtt = '1s' }]":                       `the network has no "relayer-2"`,
		"link = [{ between = ['gateway', 'gateway'], rtt = '1s' }]":              "no link to itself",
		"link = [{ between = ['gateway'] }]":                                     "sets neither",
		"link = [{ between = ['gateway'], bandwidth_mbit = 10_000_000 }]":        "links.link[1].bandwidth_mbit is 1e+07",
		strings.Repeat("[[links.link]]\n", maxLinkSpecs+1):                       "the limit is 100",
	} {
		_, err := ParseTopology("extends = 'default'\n[links]\n" + table)
		require.ErrorContains(t, err, want)
	}
	_, err := ParseTopology("chain = [{ id = 'client', denom = 'uone' }]\nlinks = { link = [{ between = ['client'], rtt = '1s' }] }")
	require.ErrorContains(t, err, "is also a chain's id")
}

func TestLinksGiveNoPortTwice(t *testing.T) {
	topology, err := ParseTopology("extends = 'far'\n[broadcast]\nnodes = 20")
	require.NoError(t, err)
	owners := map[int]string{}
	for name, offset := range fixedPorts(topology) {
		require.Empty(t, owners[offset], name)
		require.Less(t, offset, firstOtherPort)
		owners[offset] = name
	}
}
