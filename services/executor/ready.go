package executor

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"

	"github.com/missive-zone/missive/x/endpoint/types"
)

// needMemory is how long beyond max_retry_wait a packet's need counts, if it is not met or seen again.
const needMemory = time.Minute

var errInactiveClient = errors.New("packets wait for a client that is not active")

// need is something that a waiting packet lacked. It stops the executor only while such a packet is left.
type need[T any] struct{ latest atomic.Pointer[seen[T]] }

type seen[T any] struct {
	value T
	at    time.Time
}

func (n *need[T]) note(value T) { n.latest.Store(&seen[T]{value, time.Now()}) }

func (n *need[T]) within(d time.Duration) (value T, ok bool) {
	if s := n.latest.Load(); s != nil && time.Since(s.at) < d {
		return s.value, true
	}
	return value, false
}

// Check fails while the executor offers what it cannot do, or while packets wait for a light
// client that has expired or frozen, or for more than the executor holds or may spend.
func (j *job) Check(ctx context.Context) error {
	if err := j.keepTerms(ctx); err != nil {
		return err
	}
	memory := j.cfg.MaxRetryWait + needMemory
	if beyond, seen := j.beyondTerms.within(memory); seen {
		return beyond
	}
	if _, needed := j.needsClient.within(memory); needed {
		if _, err := j.clientID(ctx); errors.Is(err, errInactiveClient) {
			return err
		}
	}
	owed, needed := j.needsFunds.within(memory)
	if !needed {
		return nil
	}
	res, err := banktypes.NewQueryClient(j.To).Balance(ctx, &banktypes.QueryBalanceRequest{Address: j.address, Denom: owed.Denom})
	if err == nil && res.Balance != nil && res.Balance.Amount.LT(owed.Amount) {
		return fmt.Errorf("the executor's account %s holds %s on %s, and a delivery asks it to pay %s: send it tokens", j.address, res.Balance, j.To.ChainID(), owed)
	}
	return err
}

// outlay is what a delivery costs the executor in value and drops, all in the destination's one token.
func outlay(value sdk.Coins, drops []types.Drop) (sdk.Coin, bool) {
	for _, drop := range drops {
		value = value.Add(drop.Amount...)
	}
	if len(value) == 0 {
		return sdk.Coin{}, false
	}
	return value[0], true
}

// noteUnpaid remembers the largest outlay among the deliveries that fail.
func (j *job) noteUnpaid(value sdk.Coins, drops []types.Drop) {
	owed, costly := outlay(value, drops)
	if earlier, ok := j.needsFunds.within(j.cfg.MaxRetryWait); costly && (!ok || earlier.Amount.LTE(owed.Amount)) {
		j.needsFunds.note(owed)
	}
}

// notePaid counts a payment, and forgets that outlay once as much has been paid.
func (j *job) notePaid(value sdk.Coins, drops []types.Drop) {
	paid, costly := outlay(value, drops)
	if costly {
		j.To.NotePaid(paid)
	}
	if earlier := j.needsFunds.latest.Load(); costly && earlier != nil && earlier.value.Amount.LTE(paid.Amount) {
		j.needsFunds.latest.CompareAndSwap(earlier, nil)
	}
}
