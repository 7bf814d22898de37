package txpool

import (
	"bytes"
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"
	sdkerrors "github.com/cosmos/cosmos-sdk/types/errors"
	"github.com/stretchr/testify/require"
)

// paying is a transaction whose first signer pays a price.
func paying(name string, gas uint64, price float64) *entry {
	e := tx(name, gas, rankOf(price*float64(gas), float64(gas)))
	e.payer, e.worth = e.signers[0], price*float64(gas)
	return e
}

func grantedBy(payer string, e *entry) *entry {
	e.payer = payer
	return e
}

func (p *Pool) block(height int64) string {
	return string(bytes.Join(fill(favourWaiting(p.txs, p.waited, height, 1000, 1000), p.waited, 1000, 1000), []byte(" ")))
}

func TestTheLeastFeeDoesNotShutOutFreeTransactions(t *testing.T) {
	p, served := New(Config{MaxTxs: 100, MaxBytes: 1000}), map[string]int{}
	for height := int64(1); height <= 100; height++ {
		for _, e := range []*entry{paying("h1", 1000, 0.001), paying("a1", 10, 0), paying("b1", 900, 0)} {
			require.NoError(t, p.admit(e, nil, false))
		}
		for _, name := range strings.Fields(p.block(height)) {
			served[name[:1]]++
			p.waited[name[:1]] = -1
		}
		p.Committed()
	}
	require.GreaterOrEqual(t, served["a"], 20)
	require.Positive(t, served["b"])
	require.GreaterOrEqual(t, served["h"], 70, "a price still buys most of the blocks")

	for _, e := range []*entry{paying("h1", 1000, 0.001), paying("c1", 900, 0)} {
		require.NoError(t, p.admit(e, nil, false))
	}
	p.waited = map[string]int{"c": 50}
	require.Equal(t, "h1", p.block(14))
	require.Equal(t, "c1", p.block(15), "even a large one has its turn")
}

func TestAFeeThatMayNotBePaidBuysNoPlace(t *testing.T) {
	for name, c := range map[string]struct {
		txs    []*entry
		spends string
		want   string
	}{
		"a sure fee wins":             {txs: []*entry{paying("h1", 990, 9)}, want: "h1"},
		"after the payer's own":       {txs: []*entry{paying("h1", 5, 9), paying("h2", 990, 9)}, want: "h1 a1"},
		"unless the first covers it":  {txs: []*entry{paying("h1", 5, 900), paying("h2", 990, 9)}, want: "h1 h2"},
		"after the granter's own":     {txs: []*entry{paying("g1", 5, 9), grantedBy("g", paying("h1", 990, 9))}, want: "g1 a1"},
		"after one that spends by it": {txs: []*entry{paying("g1", 5, 9), paying("h1", 990, 9)}, spends: "h", want: "g1 a1"},
		"after one that may fail":     {txs: []*entry{paying("h1", 1, 9), paying("h2", 1, 9), grantedBy("g", paying("h3", 990, 9))}, want: "h1 h2 a1"},
		"all by a granter at rest":    {txs: []*entry{grantedBy("g", paying("h1", 5, 9)), grantedBy("g", paying("h2", 990, 9))}, want: "h1 h2"},
	} {
		p := New(Config{MaxTxs: 100, MaxBytes: 1000})
		for _, e := range append(c.txs, paying("a1", 100, 1)) {
			require.NoError(t, p.admit(e, []sdk.AccAddress{sdk.AccAddress(c.spends)}, false))
		}
		require.Equal(t, c.want, p.block(1), name)
	}
}

func TestAFullPoolMakesRoom(t *testing.T) {
	p := New(Config{MaxTxs: 20, MaxBytes: 1000})
	var waiting []*entry
	for i := range 18 {
		waiting = append(waiting, paying(fmt.Sprint("abcdef"[i/3:][:1], i%3), 1, 0))
		require.NoError(t, p.admit(waiting[i], nil, false))
	}
	offer := func(name string, price float64) error { return p.admit(paying(name, 1, price), nil, false) }
	require.ErrorContains(t, offer("a3", 0), "only a higher gas price")
	require.ErrorContains(t, offer("a3", 9), "only a higher gas price", "its fee is in doubt")
	fleeting := paying("z0", 1, 9)
	fleeting.fleeting = true
	require.ErrorContains(t, p.admit(fleeting, nil, false), "takes the place of no other")
	require.NoError(t, offer("x0", 1))
	require.ErrorContains(t, offer("f3", 9), "has just made way")
	require.NoError(t, offer("y0", 0), "those who hold most make way at one price")
	require.Len(t, p.txs, 18)
	require.True(t, strings.HasSuffix(p.block(1), "d2 e0 e1 f0 f1 x0 y0"), p.block(1))

	p.Committed()
	for _, e := range waiting {
		if err := p.admit(e, nil, true); string(e.raw) == "e2" || string(e.raw) == "f2" {
			require.ErrorIs(t, err, sdkerrors.ErrMempoolIsFull)
		} else {
			require.NoError(t, err)
		}
	}
	require.NoError(t, offer("f2", 0), "it may come again")
}

func TestALargeTransactionEvictsAllThatItNeedsOrNothing(t *testing.T) {
	p := New(Config{MaxTxs: 100, MaxBytes: 100})
	sized := func(name string, size int, price float64) *entry {
		e := paying(name, 1, price)
		e.raw = append(e.raw, make([]byte, size-len(name))...)
		return e
	}
	for i, price := range []float64{1, 2, 3, 5} {
		require.NoError(t, p.admit(sized("abcd"[i:][:1], 22, price), nil, false))
	}
	require.Error(t, p.admit(sized("x", 40, 2), nil, false))
	require.Len(t, p.txs, 4)
	require.NoError(t, p.admit(sized("x", 40, math.Pi), nil, false))
	require.Equal(t, map[string]bool{"a": true, "b": true}, p.barred)
	require.EqualValues(t, 84, p.bytes)
}

func TestATransactionEndsByHeightOrByTime(t *testing.T) {
	now := time.Unix(1000, 0)
	require.False(t, (&entry{lastHeight: math.MaxUint64}).endsSoonAfter(100, now))
	require.False(t, (&entry{lastHeight: 110, expires: now.Add(time.Hour)}).endsSoonAfter(100, now))
	require.True(t, (&entry{lastHeight: 101}).endsSoonAfter(100, now))
	require.True(t, (&entry{lastHeight: math.MaxUint64, expires: now.Add(time.Second)}).endsSoonAfter(100, now))
}
