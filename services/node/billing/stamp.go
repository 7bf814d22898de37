package billing

import (
	"context"
	"time"

	"cosmossdk.io/math"
	"github.com/ethereum/go-ethereum/common"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	payertypes "github.com/missive-zone/missive/x/payer/types"
)

// Item is an envelope that the node is about to originate.
type Item struct {
	Sequence uint64
	TimeNS   int64
	Payer    [20]byte
	// Size is the length of the client envelope, which is what the payer signed.
	Size int

	// BaseFee and CongestionFee are set by Stamp.
	BaseFee, CongestionFee uint64
}

// Admit refuses a payer who has nothing left, with a gRPC status. It asks the
// chain again first, so that a deposit counts as soon as it is made. For a
// payer with funds it returns at once.
func (b *Biller) Admit(ctx context.Context, payer [20]byte) error {
	if b.admissible(payer, (*books).unsettled) == nil {
		return nil
	}
	if err := b.awaitRefresh(ctx); err != nil {
		return err
	}
	// The logs now hold every stamp that was stored. The rest may be those of a
	// failed write, which only Stamp can release.
	err := b.admissible(payer, (*books).logged)
	if status.Code(err) == codes.FailedPrecondition {
		b.metrics.refused.Inc()
	}
	return err
}

func (b *Biller) admissible(payer [20]byte, owed func(*books, common.Address) usage) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if err := b.books.ready(); err != nil {
		return err
	}
	rates := b.books.view.schedule.At(time.Now().UnixNano())
	return b.books.cover(payer, owed(&b.books, payer), rates.Base(1))
}

// Stamp sets the fees of the next envelopes of the node's log, and holds them
// against their payers. It refuses all of them, with a gRPC status, if a payer
// cannot pay.
//
// Call it in order of sequence, with the values that will be signed. It does no
// I/O. If the envelopes are not stored after all, use their sequence ids again:
// that releases their fees.
func (b *Biller) Stamp(items []Item) error {
	if len(items) == 0 {
		return nil
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	books := &b.books
	if err := books.ready(); err != nil {
		return err
	}
	kept := books.stampsBefore(items[0].Sequence)
	books.forget(kept, len(books.stamps))

	traffic := books.traffic(b.cfg.NodeID)
	for i := range items {
		item := &items[i]
		rates, before := books.view.schedule.At(item.TimeNS), traffic.At(item.TimeNS)
		item.BaseFee, item.CongestionFee = rates.Base(item.Size), rates.Surcharge(before)
		if price := item.BaseFee + item.CongestionFee; price > 0 {
			traffic = before.Add()
			books.record(stamp{sequence: item.Sequence, payer: item.Payer, fee: price, traffic: traffic})
		}
	}

	var total float64
	for _, s := range books.stamps[kept:] {
		if books.unsettled(s.payer).fee > books.spendable(s.payer) {
			b.metrics.refused.Inc()
			return books.refuse(s.payer, kept)
		}
		total += float64(s.fee)
	}
	b.metrics.stamped.Add(total)
	return nil
}

// refuse drops the stamps from kept on, and says what the payer lacked for them.
func (b *books) refuse(payer common.Address, kept int) error {
	var price usage
	for _, s := range b.stamps[kept:] {
		if s.payer == payer {
			price = price.plus(usage{fee: s.fee})
		}
	}
	b.forget(kept, len(b.stamps))
	return b.cover(payer, b.unsettled(payer), price.fee)
}

// cover refuses a price that the payer cannot afford on top of what it owes.
func (b *books) cover(payer [20]byte, owed usage, price uint64) error {
	available := b.available(payer, owed)
	if price <= available {
		return nil
	}
	format := func(units uint64) string {
		return payertypes.FormatUnits(math.NewIntFromUint64(units), b.view.params.Denom)
	}
	return status.Errorf(codes.FailedPrecondition,
		"payer %s has %s left after unsettled fees, and needs at least %s: fund it with `missived tx payer deposit`",
		payertypes.FormatPayer(payer), format(available), format(price))
}
