package types

import (
	"cmp"
	"math"

	"github.com/missive-zone/missive/pkg/endpoint/packet"
)

func (c genesisCheck) orders() error {
	lastRevisions := map[packet.Path]uint64{}
	for _, outbound := range c.Outbound {
		path, _ := outbound.Path.Parse() // channels reports a malformed one.
		lastRevisions[path] = outbound.Revision
	}
	return cmp.Or(
		each("orders.assignments", c.Orders.Assignments, func(a Assignment) error {
			worker, workerErr := ParseAddress(a.Worker)
			path, pathErr := a.Path.Parse()
			if pathErr == nil && (a.Revision == 0 || a.Revision > lastRevisions[path]) {
				pathErr = ErrInvalidRequest.Wrapf("revision %d is not from 1 to its path's", a.Revision)
			}
			return cmp.Or(workerErr, pathErr, c.once("assignment", worker, path), c.once("worker's revision", worker, a.Revision))
		}),
		each("orders.orders", c.Orders.Orders, func(o Order) error {
			if o.Sequence == 0 || o.Sequence > c.Orders.LastSequence || len(o.Options) > MaxOptionsSize {
				return ErrInvalidRequest.Wrapf("sequence %d is not from 1 to last_sequence, or the options are too long", o.Sequence)
			}
			_, workerErr := ParseAddress(o.Worker)
			_, headerErr := DecodeHeader(o.Header)
			return cmp.Or(workerErr, headerErr, c.once("order", o.Sequence))
		}),
		each("orders.payments", c.Orders.Payments, func(p Payment) error {
			if p.Index > math.MaxUint16 || p.Index > 0 && !p.Compose {
				return ErrInvalidRequest.Wrapf("%d is no compose's index", p.Index)
			}
			guid, guidErr := ParseHash(p.Guid)
			payer, payerErr := ParseAddress(p.Payer)
			return cmp.Or(guidErr, payerErr, c.once("payment", guid, payer, p.Order, p.Compose, p.Index))
		}),
	)
}
