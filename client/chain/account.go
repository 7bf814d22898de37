package chain

import (
	"cmp"
	"context"
	"fmt"
	"sync"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"
	sdkerrors "github.com/cosmos/cosmos-sdk/types/errors"
)

const (
	// smallGas is the gas of a small transaction, for which a healthy account can pay.
	smallGas = 100_000
	// expiryMemory is how long an expiry fails Health once nothing waits.
	expiryMemory = time.Minute
)

// reading is one reading of the account, which all who need it share.
type reading struct {
	done chan struct{}
	err  error
}

// load reads the account, the gas price and the height, unless they are known.
func (s *Signer) load(ctx context.Context) error {
	s.mu.Lock()
	if s.loaded {
		s.mu.Unlock()
		return nil
	}
	r := s.reload()
	s.mu.Unlock()
	select {
	case <-r.done:
		return r.err
	case <-ctx.Done():
		return s.client.rpcError(ctx.Err())
	}
}

// reload starts a reading, unless one is under way. Nothing is offered until it ends. The caller holds s.mu.
func (s *Signer) reload() *reading {
	if s.reading != nil {
		return s.reading
	}
	r := &reading{done: make(chan struct{}), err: ErrClosed}
	if !s.client.spawn(func(ctx context.Context) { s.read(ctx, r) }) {
		close(r.done)
		return r
	}
	s.reading = r
	return r
}

func (s *Signer) read(ctx context.Context, r *reading) {
	var (
		price    sdk.DecCoin
		priceErr error
		reads    sync.WaitGroup
	)
	reads.Go(func() { price, priceErr = s.client.gasPrice(ctx, s.payer()) })
	account, err := s.client.account(ctx, s.address)
	if err == nil && account.height == 0 {
		account.height, err = s.client.Height(ctx)
	}
	reads.Wait()

	s.mu.Lock()
	defer s.mu.Unlock()
	if r.err = cmp.Or(err, priceErr); r.err == nil {
		s.number, s.gasPrice, s.loaded = account.number, price, true
		s.readHeight, s.readAt = account.height, time.Now()
		s.committed = max(s.committed, account.sequence)
		if len(s.queue) == 0 {
			s.next = max(s.next, account.sequence)
		}
	}
	s.reading = nil
	close(r.done)
	s.pump()
}

func (s *Signer) payer() string { return cmp.Or(s.granter, s.address) }

// Health returns why the account cannot get a transaction committed, as far as that shows
// without sending one: it does not exist, its price is below what is asked, it cannot pay
// for a small transaction, or its last one expired. It does not look at a fee grant's limits.
func (s *Signer) Health(ctx context.Context) error {
	if err := s.load(ctx); err != nil {
		return err
	}
	s.mu.Lock()
	expiry, paid := s.expiry, s.price()
	if len(s.queue) == 0 && time.Since(s.expiredAt) > expiryMemory {
		expiry = nil
	}
	s.mu.Unlock()

	c := s.client
	var (
		short error
		reads sync.WaitGroup
	)
	reads.Go(func() { short = s.checkFunds(ctx, paid) })
	accepted, err := c.acceptedPrices(ctx)
	reads.Wait()
	if err != nil {
		return err
	}
	price, err := c.priceAmong(ctx, accepted, s.payer())
	if err != nil {
		return err
	}
	if len(accepted) > 0 && (accepted.AmountOf(price.Denom).IsZero() || price.Amount.LT(accepted.AmountOf(price.Denom))) {
		return fmt.Errorf("%w: %s asks %s for gas, and gas_price and max_gas_price allow %s", sdkerrors.ErrInsufficientFee, c.ChainID(), showPrices(accepted...), showPrices(price))
	}
	if !samePrice(price, paid) {
		s.mu.Lock()
		s.gasPrice = price
		price = s.price()
		s.mu.Unlock()
	}
	if !samePrice(price, paid) {
		short = s.checkFunds(ctx, price)
	}
	return cmp.Or(short, expiry)
}

func (s *Signer) checkFunds(ctx context.Context, price sdk.DecCoin) error {
	fee := feeAt(price, smallGas)
	if fee.IsZero() {
		return nil
	}
	held, err := s.client.balance(ctx, s.payer(), price.Denom)
	if err == nil && held.LT(fee[0].Amount) {
		return fmt.Errorf("%w: %s has %s%s on %s, and a small transaction costs %s", sdkerrors.ErrInsufficientFunds, s.payer(), held, price.Denom, s.client.ChainID(), fee)
	}
	return err
}
