package txpool

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
)

// tx is named by its signers, one letter each, and a number.
func tx(name string, gas uint64, rank int) *entry {
	return &entry{raw: []byte(name), signers: strings.Split(strings.TrimRight(name, "0123456789"), ""), gas: gas, rank: rank}
}

func TestFill(t *testing.T) {
	hog := []*entry{tx("h1", 999, 0), tx("h2", 999, 0), tx("a1", 10, 0), tx("a2", 10, 0)}
	for name, c := range map[string]struct {
		txs    []*entry
		waited map[string]int
		want   string
	}{
		"all that fits, as it came":             {txs: []*entry{tx("a1", 9, 0), tx("b1", 1, 5), tx("a2", 1, 9)}, want: "a1 b1 a2"},
		"the higher price":                      {txs: []*entry{tx("a1", 600, 0), tx("b1", 700, 1), tx("c1", 300, -1)}, want: "b1 c1"},
		"at one price, the modest":              {txs: hog, want: "a1 a2"},
		"at one price, an equal part each":      {txs: []*entry{tx("a1", 250, 0), tx("a2", 250, 0), tx("a3", 250, 0), tx("b1", 250, 0), tx("b2", 250, 0)}, want: "a1 a2 b1 b2"},
		"a large one has its turn":              {txs: hog, waited: map[string]int{"h": patience}, want: "h1"},
		"waiting does not beat a price":         {txs: []*entry{tx("h1", 999, 0), tx("a1", 10, 1)}, waited: map[string]int{"h": 99}, want: "a1"},
		"none without its signers' earlier one": {txs: []*entry{tx("a1", 999, 0), tx("b1", 10, 1), tx("ab1", 1, 9), tx("b2", 1, 9)}, want: "b1"},
	} {
		require.Equal(t, c.want, string(bytes.Join(fill(c.txs, c.waited, 1000, 1000), []byte(" "))), name)
	}
}

func TestATransactionThatWouldFailUnpaidTakesNoPlace(t *testing.T) {
	now := time.Unix(1000, 0)
	late, timely := tx("h1", 1000, 9), tx("a1", 10, 0)
	late.expires, timely.expires = now.Add(-time.Nanosecond), now
	txs := unexpired([]*entry{late, tx("h2", 1000, 9), timely, tx("b1", 10, 0)}, now)
	require.Equal(t, "a1 b1", string(bytes.Join(fill(txs, nil, 1000, 1000), []byte(" "))))
}

func TestABlockKeepsItsLimitsAndEverySequence(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	for range 500 {
		var txs []*entry
		for i := range 30 {
			signers := []string{"a", "b", "c", "d", "ab", "dc"}[random.IntN(6)]
			txs = append(txs, tx(fmt.Sprint(signers, i), random.Uint64N(300), random.IntN(3)))
		}
		maxBytes := 5 + random.Int64N(80)
		block := fill(txs, map[string]int{"c": random.IntN(2 * patience)}, 1000, maxBytes)
		require.LessOrEqual(t, cmttypes.ComputeProtoSizeForTxs(cmttypes.ToTxs(block)), maxBytes)
		gas, skipped := uint64(0), map[string]bool{}
		for _, e := range txs {
			chosen := len(block) > 0 && bytes.Equal(block[0], e.raw)
			for _, signer := range e.signers {
				require.False(t, chosen && skipped[signer], "%s follows a gap", e.raw)
				skipped[signer] = !chosen
			}
			if chosen {
				gas, block = gas+e.gas, block[1:]
			}
		}
		require.Empty(t, block)
		require.LessOrEqual(t, gas, uint64(1000))
	}
}
