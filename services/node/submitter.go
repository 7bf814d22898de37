package node

import (
	"context"
	"encoding/binary"
	"errors"
	"time"

	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/services/internal/ordering"
	"github.com/missive-zone/missive/services/internal/ratelimit"
	"github.com/missive-zone/missive/services/internal/readapi"
	"github.com/missive-zone/missive/services/internal/wallets"
	"github.com/missive-zone/missive/services/node/billing"
	"github.com/missive-zone/missive/services/node/store"
	orderingtypes "github.com/missive-zone/missive/x/ordering/types"
)

const (
	// The node pays the gas for what it submits, and so limits the rate.
	submitsPerSecond = 100
	submitBurst      = 500
	// maxSubmitBytes leaves room for the rest of a transaction.
	maxSubmitBytes = chain.MaxTxBytes - 4<<10
	submitTimeout  = time.Minute
	submitGrace    = 3 * time.Second
)

// submitter sends commits and identity updates to the chain for a payer (XIP-49
// §3.3.4), one transaction for each publish. A gateway batches its own.
type submitter struct {
	*self
	biller  *billing.Biller
	origin  *originator
	limiter *ratelimit.Shared
	wallets *wallets.Collector
}

func newSubmitter(s *self, biller *billing.Biller, origin *originator, collector *wallets.Collector) *submitter {
	return &submitter{self: s, biller: biller, origin: origin, wallets: collector, limiter: ratelimit.NewShared(submitsPerSecond, submitBurst)}
}

// submit sets the result of each publication, once this node holds it.
func (s *submitter) submit(ctx context.Context, publications []*publication) error {
	publications, err := s.dropOrdered(ctx, publications)
	if err != nil || len(publications) == 0 {
		return err
	}
	batch := orderingtypes.Batch{Payloads: make([]orderingtypes.Payload, len(publications))}
	// The chain debits these. A large commit is billed as an entry of the node's log.
	var debited []*publication
	clients, held := make([]*envelope.Client, len(publications)), 0
	for i, p := range publications {
		clients[i] = &p.Client
	}
	attestations, err := s.wallets.AttestAll(ctx, clients)
	if err != nil {
		return err
	}
	for i, p := range publications {
		if p.byHash {
			held += len(p.Bytes)
			continue
		}
		debited, batch.Payloads[i] = append(debited, p), orderingtypes.Payload{
			ClientEnvelope: p.Client.Bytes, PayerSignature: p.Signature, TargetOriginator: p.Target, WalletAttestation: attestations[i],
		}
	}
	if size := batch.Size() + (len(publications)-len(debited))*ordering.MaxHeldBytes; size > maxSubmitBytes {
		return readapi.Invalid("the commits and identity updates of this publish have %d bytes, and the limit is %d: split it", size, maxSubmitBytes)
	}
	if !s.limiter.Allow(ratelimit.Address(ctx), 1) {
		return status.Errorf(codes.ResourceExhausted, "the node sends at most %d publishes a second to the chain: try again shortly, or use a gateway", submitsPerSecond)
	}
	ctx, cancel := context.WithTimeout(ctx, submitTimeout+broadcast.Allowance(held+batch.Size()))
	defer cancel()
	return withFunds(ctx, debited, s.biller.ReserveOrdered, func() error {
		var holding errgroup.Group
		for i, p := range publications {
			if p.byHash {
				holding.Go(func() (err error) {
					batch.Payloads[i], err = s.hold(ctx, p)
					return err
				})
			}
		}
		if err := holding.Wait(); err != nil {
			return err
		}
		return s.order(ctx, batch, publications)
	})
}

func (s *submitter) order(ctx context.Context, batch orderingtypes.Batch, publications []*publication) error {
	// The chain charges whether or not the caller stays, so the result is awaited a little longer.
	sending, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(submitGrace, cancel) })()
	receipts, err := s.chain.order(sending, batch)
	if err != nil {
		if !ordering.IsRefusal(err) && !errors.Is(err, context.Canceled) {
			s.noisy.Do(func() {
				s.log.Error("cannot send a transaction: check that the node's account has funds", "error", chain.Reason(err))
			})
		}
		return ordering.Status(err, s.follower.Logs.Held().Cursor())
	}
	s.remember(ctx, publications, receipts)
	for i, receipt := range receipts {
		if err := s.fetch(ctx, publications[i], receipt.Kind.Originator(), receipt.Sequence); err != nil {
			return err
		}
	}
	return nil
}

// remember records the commits that were ordered. The chain knows a repeat only until it expires there.
func (s *submitter) remember(ctx context.Context, publications []*publication, receipts []orderingtypes.Receipt) {
	var records []store.Pair
	for i, receipt := range receipts {
		if receipt.Kind == orderingtypes.KindCommit {
			records = append(records, store.Pair{Key: store.SpentKey(publications[i].digest), Value: binary.AppendUvarint(nil, receipt.Sequence)})
		}
	}
	if err := s.store.Write(context.WithoutCancel(ctx), records...); err != nil {
		_ = s.follower.Logs.Failure(err) // which logs it
	}
}

// dropOrdered gives each commit that is remembered its first result, and returns the other publications.
func (s *submitter) dropOrdered(ctx context.Context, publications []*publication) (fresh []*publication, err error) {
	if len(publications) == 0 {
		return nil, nil
	}
	spent, err := s.spent(ctx, publications)
	if err != nil {
		return nil, err
	}
	for _, p := range publications {
		sequence, _ := binary.Uvarint(spent[string(store.SpentKey(p.digest))])
		if sequence == 0 {
			fresh = append(fresh, p)
			continue
		}
		if err := s.fetch(ctx, p, envelope.CommitOriginator, sequence); err != nil {
			return nil, err
		}
	}
	return fresh, nil
}

// fetch sets a publication's result to an entry of the chain.
func (s *submitter) fetch(ctx context.Context, p *publication, originator uint32, sequence uint64) (err error) {
	found, expired := false, originator == envelope.CommitOriginator && sequence <= s.follower.ExpiredCommit()
	if !expired && !s.follower.Await(ctx, s.follower.Logs.Held(), envelope.Cursor{originator: sequence}, submitTimeout) {
		return status.Errorf(codes.Unavailable, "the chain ordered the payload as %d:%d, but the node has not read it yet: publishing it again is safe", originator, sequence)
	}
	if p.result, found, err = s.follower.Logs.Entry(ctx, originator, sequence); err != nil {
		return s.follower.Logs.Failure(err)
	}
	// A void commit is on no topic.
	if !found || len(p.result.Topic) == 0 {
		return errExpiredRepeat
	}
	return nil
}
