package billing

import (
	"context"
	"time"

	"github.com/missive-zone/missive/services/node/store"
)

// clockAllowance covers the difference between an originator's clock and this node's.
const clockAllowance = day

// WaiveRepeats takes the payer and the digest off each envelope that repeats
// what a payer signed earlier in the same log, so that it is billed once. Call
// it on one originator's envelopes, in order, just before they are appended.
//
// An honest originator takes a payer envelope again only once the first copy
// has expired. That decides here too, rather than whether this node has pruned
// the copy yet, so all nodes bill an honest log in full.
func WaiveRepeats(ctx context.Context, logs store.Store, envelopes []store.Envelope) error {
	digests := make([]store.Digest, 0, len(envelopes))
	for i := range envelopes {
		if digest := envelopes[i].Digest; digest != (store.Digest{}) {
			digests = append(digests, digest)
		}
	}
	if len(digests) == 0 {
		return nil
	}
	held, err := logs.Find(ctx, envelopes[0].Originator, digests)
	if err != nil {
		return err
	}
	nowNS := time.Now().UnixNano()
	billed := make(map[store.Digest]*store.Envelope, len(digests))
	for digest, e := range held {
		billed[digest] = &e
	}
	for i := range envelopes {
		e := &envelopes[i]
		if e.Digest == (store.Digest{}) {
			continue
		}
		// A timestamp from the future makes nothing expire.
		at := time.Unix(0, min(e.TimeNS, nowNS)).Add(clockAllowance)
		// Another server of this node may have stored e itself meanwhile.
		if first := billed[e.Digest]; first != nil && first.Sequence != e.Sequence && at.Unix() < first.Expiry {
			e.Payer, e.Digest = nil, store.Digest{}
		} else {
			billed[e.Digest] = e
		}
	}
	return nil
}
