package chain_test

import (
	"fmt"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"
	sdkerrors "github.com/cosmos/cosmos-sdk/types/errors"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/testutil/testchain"
	gaspricetypes "github.com/missive-zone/missive/x/gasprice/types"
)

func (f *fixture) submit(txs ...chain.Tx) (all []*chain.Pending) {
	f.t.Helper()
	for _, tx := range txs {
		pending, err := f.alice.Submit(f.ctx, tx)
		require.NoError(f.t, err)
		all = append(all, pending)
	}
	return all
}

// validatorsWant makes the validators leave out what pays less than a price, in thousandths of umsv.
func (f *fixture) validatorsWant(price uint64) {
	f.Do(func() {
		f.node.Unwanted = func(tx sdk.FeeTx) bool { return 1000*tx.GetFee().AmountOf("umsv").Uint64() < price*tx.GetGas() }
	})
}

// skipBlocksUntil makes blocks faster than a signer expects, so that its transactions expire soon.
func (f *fixture) skipBlocksUntil(condition func() bool) {
	f.t.Helper()
	f.eventually("blocks have passed", func() bool {
		f.commit()
		return condition()
	})
}

func isDone(p *chain.Pending) func() bool {
	return func() bool {
		select {
		case <-p.Done():
			return true
		default:
			return false
		}
	}
}

func TestUnwantedTransactionsAreSignedAgainAtAHigherPrice(t *testing.T) {
	f := newFixture(t)
	f.validatorsWant(3)
	f.alice = f.open(chain.Config{RPC: f.node.URL, GasPrice: "0.002umsv", MaxGasPrice: "0.003umsv"}).NewSigner(testchain.Alice.Key)
	pending := f.broadcast(1, 2)
	f.skipBlocksUntil(isDone(pending[1]))
	result, err := pending[0].Wait(f.ctx)
	require.NoError(t, err)
	require.NotEqual(t, pending[0].Hash, result.Hash)
	fee, _ := result.Attribute(sdk.EventTypeTx, sdk.AttributeKeyFee)
	require.Equal(t, "900umsv", fee, "twice the price is above the cap")
	f.await(pending)
	f.requireCarolHas(3)
	require.NoError(t, f.alice.Health(f.ctx))
}

func TestTransactionOfAnEarlierRunDoesNotBlockTheAccount(t *testing.T) {
	f := newFixture(t)
	f.validatorsWant(3)
	f.Do(func() { f.node.Halted = true })
	f.alice = f.open(chain.Config{RPC: f.node.URL, GasPrice: "0.001umsv"}).NewSigner(testchain.Alice.Key)
	f.broadcast(1)
	require.NoError(t, f.alice.Client().Close())

	f.alice = f.open(chain.Config{RPC: f.node.URL, GasPrice: "0.003umsv"}).NewSigner(testchain.Alice.Key)
	pending := f.broadcast(2)
	f.skipBlocksUntil(isDone(pending[0]))
	f.await(pending)
	f.requireCarolHas(2)
}

func TestPriceStaysWithoutACapAndHealthSaysSo(t *testing.T) {
	f := newFixture(t)
	f.validatorsWant(2)
	f.alice = f.open(chain.Config{RPC: f.node.URL, GasPrice: "0.001umsv"}).NewSigner(testchain.Alice.Key)
	pending := f.broadcast(1)[0]
	f.skipBlocksUntil(func() bool { return f.alice.Health(f.ctx) != nil })
	require.ErrorContains(t, f.alice.Health(f.ctx), "at a gas price of 0.001umsv; the validators may want a higher price")

	pending.Abandon()
	f.skipBlocksUntil(isDone(pending))
	_, err := pending.Wait(f.ctx)
	require.ErrorIs(t, err, chain.ErrDropped)
	f.validatorsWant(0)
	f.await(f.broadcast(2))
	f.requireCarolHas(2)
	require.NoError(t, f.alice.Health(f.ctx))
}

func TestPriceFollowsTheChainsMinimumUpToTheCap(t *testing.T) {
	f := newFixture(t)
	setMinimum := func(prices string) {
		f.Do(func() {
			require.NoError(t, f.node.Govern(&gaspricetypes.MsgSetMinimum{Signer: app.Governance().String(), Prices: prices}))
		})
	}
	f.alice = f.open(chain.Config{RPC: f.node.URL, MaxGasPrice: "0.002umsv"}).NewSigner(testchain.Alice.Key)
	f.await(f.broadcast(1))
	setMinimum("0.002umsv")
	f.await(f.broadcast(2))

	setMinimum("0.003umsv")
	_, err := f.alice.SendTx(f.ctx, payCarol(4))
	require.ErrorIs(t, err, sdkerrors.ErrInsufficientFee)
	require.ErrorContains(t, f.alice.Health(f.ctx), "asks 0.003umsv for gas, and gas_price and max_gas_price allow 0.002umsv")
	setMinimum("0.001umsv")
	require.NoError(t, f.alice.Health(f.ctx))
	f.requireCarolHas(3)

	require.ErrorContains(t, chain.Config{RPC: "a:1", GasPrice: "2umsv", MaxGasPrice: "1umsv"}.Validate(), "no lower")
}

func TestNodeThatKeepsTransactionsToItselfIsLeft(t *testing.T) {
	f := newFixture(t)
	mute := f.front(f.node)
	mute.set(func(w http.ResponseWriter, _ *http.Request, c call) bool {
		if c.Method == "broadcast_tx_sync" {
			_, _ = w.Write(c.answer(`{"code":0}`))
		}
		return c.Method == "broadcast_tx_sync"
	})
	f.alice = f.open(chain.Config{RPC: mute.url() + " " + f.node.URL}).NewSigner(testchain.Alice.Key)
	pending := f.broadcast(1, 2)
	f.skipBlocksUntil(isDone(pending[1]))
	f.await(pending)
	f.requireCarolHas(3)
}

func TestTransactionRunsOnceWhenItsNodeDiesWithTheAnswer(t *testing.T) {
	for name, noIndex := range map[string]bool{"with an index": false, "without one": true} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			f.Do(func() { f.node.NoIndex = noIndex })
			dying := f.front(f.node)
			dying.commitAndThen(func(http.ResponseWriter) {
				dying.set(hangUp)
				panic(http.ErrAbortHandler)
			})
			c := f.open(chain.Config{RPC: dying.url() + " " + f.node.URL})
			require.NoError(t, f.awaitHealth(c.Health, nil))
			f.eventually("the first node is used", func() bool { return c.InUse() == dying.host })
			f.alice = c.NewSigner(testchain.Alice.Key)
			f.await(f.submit(payCarol(1), payCarol(2)))
			f.requireCarolHas(3)
		})
	}
}

func TestTransactionRunsOnceWhenAProxyGivesUpOnIt(t *testing.T) {
	t.Run("over HTTP", func(t *testing.T) {
		f := newFixture(t)
		proxy := f.front(f.node)
		proxy.commitAndThen(func(w http.ResponseWriter) {
			proxy.set(pass)
			w.WriteHeader(http.StatusRequestTimeout)
		})
		f.alice = f.open(chain.Config{RPC: proxy.url()}).NewSigner(testchain.Alice.Key)
		f.await(f.submit(payCarol(1)))
		f.requireCarolHas(1)
	})
	t.Run("over a socket", func(t *testing.T) {
		f := newFixture(t)
		proxy, c := f.farFront("")
		proxy.impatient.Store(true)
		proxy.set(func(w http.ResponseWriter, _ *http.Request, c call) bool {
			// The index lags, or it would show the transaction before that is offered again.
			if c.Method == "tx" {
				_, _ = fmt.Fprintf(w, `{"jsonrpc":"2.0","id":%d,"error":{"code":-32603,"data":"tx (AB) not found"}}`, c.ID)
			}
			return c.Method == "tx"
		})
		f.alice = c.NewSigner(testchain.Alice.Key)
		f.await(f.submit(payCarol(1)))
		f.requireCarolHas(1)
	})
}

func TestFailureThatUsesNoSequenceHoldsUpNoLaterTransaction(t *testing.T) {
	f := newFixture(t)
	_, c := f.farFront("0.001umsv")
	f.alice = c.NewSigner(testchain.Alice.Key)
	// The mempool takes both, as it runs only their fees. In the block the second cannot pay its own.
	const fee = 300
	var all int64
	f.Do(func() { f.node.Halted, all = true, f.node.Balance(testchain.Alice.Address, "umsv")-fee })
	pending := f.broadcast(all, 1)
	f.Do(func() { f.node.Halted = false })
	_, err := pending[1].Wait(f.ctx)
	require.ErrorIs(t, err, sdkerrors.ErrInsufficientFunds)

	f.node.Send(testchain.Bob, banktypes.NewMsgSend(testchain.Bob.Address, testchain.Alice.Address, sdk.NewCoins(f.node.Coin(fee+2))))
	f.await(f.broadcast(2))
	f.requireCarolHas(all + 2)
}

func TestOffersDoNotWaitForEachOtherAndMayArriveInAnyOrder(t *testing.T) {
	const count = 5
	f := newFixture(t)
	far := f.front(f.node)
	f.alice = f.open(chain.Config{RPC: far.url()}).NewSigner(testchain.Alice.Key)
	f.await(f.broadcast(1))

	// None is answered until all have come. The node then gets the last first.
	var arrived atomic.Int64
	turns := make([]chan struct{}, count+1)
	for i := range turns {
		turns[i] = make(chan struct{})
	}
	far.set(func(w http.ResponseWriter, _ *http.Request, c call) bool {
		if c.Method != "broadcast_tx_sync" || arrived.Load() >= count {
			return false
		}
		n := arrived.Add(1)
		if n < count {
			<-turns[n]
		}
		defer close(turns[n-1])
		_, _ = w.Write(far.forward(c))
		return true
	})
	pending := f.submit(payCarol(2), payCarol(4), payCarol(8), payCarol(16), payCarol(32))
	require.True(t, slices.IsSorted(f.await(pending)))
	f.requireCarolHas(63)
}

func TestRefusalDoesNotStopThoseBehindIt(t *testing.T) {
	f := newFixture(t)
	starved := payCarol(4)
	starved.Gas = 1
	pending := f.submit(payCarol(1), payCarol(2), starved, payCarol(8), payCarol(16))
	require.ErrorIs(t, pending[2].Accepted(f.ctx), sdkerrors.ErrOutOfGas)
	f.await(slices.Delete(pending, 2, 3))
	f.requireCarolHas(27)
}

func TestProxysSizeLimitIsARefusal(t *testing.T) {
	f := newFixture(t)
	strict := f.front(f.node)
	strict.set(func(w http.ResponseWriter, _ *http.Request, c call) bool {
		if c.Method == "broadcast_tx_sync" {
			w.WriteHeader(http.StatusRequestEntityTooLarge)
		}
		return c.Method == "broadcast_tx_sync"
	})
	_, err := f.open(chain.Config{RPC: strict.url()}).NewSigner(testchain.Alice.Key).SendTx(f.ctx, payCarol(1))
	require.ErrorContains(t, err, "too large")
	require.NotErrorIs(t, err, chain.ErrUnreachable, "a relayer would not try a smaller batch")
}

func TestFarNodeGetsEachCallOnceAndInOrderOverItsSocket(t *testing.T) {
	const count = 20
	f := newFixture(t)
	far, c := f.farFront("")
	f.alice = c.NewSigner(testchain.Alice.Key)

	large := payCarol(1)
	large.Msgs, large.Gas = slices.Repeat(large.Msgs, 200), 50_000_000
	f.Do(func() { f.node.Halted = true })
	var senders errgroup.Group
	senders.Go(func() error {
		_, err := f.alice.Broadcast(f.ctx, large)
		return err
	})
	var (
		mu      sync.Mutex
		pending []*chain.Pending
	)
	for i := range count {
		senders.Go(func() error {
			time.Sleep(time.Duration(i) * 3 * time.Millisecond)
			p, err := f.alice.Broadcast(f.ctx, chain.Tx{Msgs: payCarol(1).Msgs})
			mu.Lock()
			defer mu.Unlock()
			pending = append(pending, p)
			return err
		})
	}
	require.NoError(t, senders.Wait())
	require.EqualValues(t, 2*count+1, far.socketCalls.Load(), "one simulation and one offer each")
	f.Do(func() {
		require.Equal(t, count+1, f.node.Waiting())
		f.node.Halted = false
	})
	f.await(pending)
	f.requireCarolHas(200 + count)
}
