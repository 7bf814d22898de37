package follower

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/identity"
	"github.com/missive-zone/missive/services/internal/fair"
	"github.com/missive-zone/missive/services/internal/task"
	"github.com/missive-zone/missive/services/node/store"
	orderingtypes "github.com/missive-zone/missive/x/ordering/types"
)

// The records of which inbox each identifier is in. They follow from the
// identity log by the rules of x/ordering, which has validated every update.
const (
	inboxIndex store.Index = "node/inboxes"
	// prefixLink is followed by an identifier and an update's sequence id, newest first. It maps to the inbox.
	prefixLink = "node/inboxes/link/"
	// prefixMember is followed by an identifier and an inbox. It maps to the key of the link.
	prefixMember = "node/inboxes/member/"
)

const (
	// indexWait is how long a lookup waits for the records, or for a first reading of the chain.
	indexWait = 2 * time.Second
	// absenceLife is how long after the chain was last read an identifier may be said to have no inbox.
	absenceLife = time.Minute
)

var errNoChain = status.Error(codes.Unavailable, "the node cannot reach the chain: use another node")

// inboxes keeps those records, and answers from them.
type inboxes struct {
	*env
	indexer *indexer
	// indexed is how much of the identity log the records cover.
	indexed Progress
	// asking gives each caller one question to the chain at a time.
	asking *fair.Window
}

func (x *inboxes) run(ctx context.Context) {
	for ctx.Err() == nil {
		held, grown := x.logs.held.Watch()
		if last := held[envelope.IdentityOriginator]; x.indexed.In(envelope.IdentityOriginator) >= last {
			select {
			case <-grown:
			case <-ctx.Done():
			}
		} else if err := x.step(ctx, last); err != nil {
			_ = x.logs.Failure(err) // which logs it
			_ = task.Pause(ctx, x.Timing.Registry)
		}
	}
}

// step indexes one page of the identity log, unless another server has.
func (x *inboxes) step(ctx context.Context, last uint64) error {
	at, _, err := inboxIndex.Cursor(ctx, x.Store)
	if err == nil && x.Shared && !x.indexed.Cursor().Covers(at) {
		// A database may show what a failed write left, and lose it in a failover. An update confirms what it reads.
		err = x.Store.Update(ctx, string(inboxIndex), func(records store.Records) (_ []store.Pair, err error) {
			at, _, err = inboxIndex.Cursor(ctx, records)
			return nil, err
		})
	}
	if err != nil {
		return err
	}
	x.indexed.advance(at)
	after := at[envelope.IdentityOriginator]
	if after >= last {
		return nil
	}
	page, err := x.logs.read(ctx, envelope.IdentityOriginator, after, last)
	if err != nil {
		return err
	}
	end := EndOf(page)
	err = inboxIndex.Extend(ctx, x.Store, end, func(records store.Records, from store.Cursor) ([]store.Pair, error) {
		changes, next := linkChanges{records: records, links: map[string][]byte{}}, from[envelope.IdentityOriginator]+1
		for i := range page {
			if page[i].Sequence != next {
				continue
			}
			if err := changes.apply(ctx, &page[i]); err != nil {
				return nil, fmt.Errorf("index identity update %d: %w", next, err)
			}
			next++
		}
		if next <= max(end[envelope.IdentityOriginator], after+1) {
			return nil, fmt.Errorf("the store lacks identity update %d", next)
		}
		return changes.rows, nil
	})
	if err == nil {
		x.indexed.advance(end)
	}
	return err
}

// linkChanges gathers what some updates do to the records.
type linkChanges struct {
	records store.Records
	rows    []store.Pair
	// links holds the member records among rows.
	links map[string][]byte
}

func (c *linkChanges) apply(ctx context.Context, e *store.Envelope) error {
	o, err := envelope.ParseOriginator(e.Bytes)
	if err != nil {
		return err
	}
	update, err := identity.Decode(o.Payer.Client.Payload)
	if err != nil {
		return err
	}
	for _, action := range update.Actions {
		if action.Verb == identity.ChangeRecovery || action.Subject.Kind == identity.Installation {
			continue
		}
		member := prefixMember + action.Subject.Value + "/" + update.InboxID
		link, changed := c.links[member]
		if !changed {
			if link, err = c.records.Get(ctx, []byte(member)); err != nil && !errors.Is(err, store.ErrNotFound) {
				return err
			}
		}
		if len(link) > 0 {
			c.rows = append(c.rows, store.Pair{Key: link})
		}
		if link = nil; action.Verb != identity.Revoke {
			link = binary.BigEndian.AppendUint64(linksOf(action.Subject), ^e.Sequence)
			c.rows = append(c.rows, store.Pair{Key: link, Value: []byte(update.InboxID)})
		}
		c.links[member], c.rows = link, append(c.rows, store.Pair{Key: []byte(member), Value: link})
	}
	return c.noteVouched(o.Payer.Client.Payload)
}

func linksOf(id identity.Identifier) []byte { return []byte(prefixLink + id.Value + "/") }

// InboxIDs returns for each identifier the inbox that it joined last and has not
// left, or "". It covers every identity update that is held. Its errors are gRPC statuses.
func (f *Follower) InboxIDs(ctx context.Context, view *View, identifiers []string) ([]string, error) {
	x := f.inboxes
	if _, err := view.Cursor(ctx); err != nil {
		return nil, err
	}
	read := x.indexer.awaitFirstRead(ctx, indexWait)
	last := x.logs.held.In(envelope.IdentityOriginator)
	// The records of a store that had none take a while to build, and cannot be on a full disk.
	if last > x.indexed.In(envelope.IdentityOriginator)+maxFrameRows || !x.indexed.Await(ctx, envelope.Cursor{envelope.IdentityOriginator: last}, indexWait) {
		return x.askChain(ctx, identifiers)
	}
	ids, absent := make([]string, len(identifiers)), false
	err := view.read(ctx, view.Progress(), func(r Reader) error {
		for i, text := range identifiers {
			// A malformed identifier is in no inbox, and must not spoil the answers to the others.
			id, err := identity.ParseIdentifier(text)
			if err != nil {
				continue
			}
			prefix := linksOf(id)
			newest, err := x.Store.Scan(ctx, prefix, store.PrefixEnd(prefix), 1)
			if err != nil {
				return err
			}
			if absent = absent || len(newest) == 0; len(newest) > 0 {
				ids[i] = string(newest[0].Value)
			}
			if err := r.Yield(ctx); err != nil {
				return err
			}
		}
		return nil
	})
	// An app that is told of no inbox makes a new one, so that must not be old news.
	if err == nil && absent && time.Since(read) > absenceLife {
		return x.askChain(ctx, identifiers)
	}
	return ids, err
}

func (x *inboxes) askChain(ctx context.Context, identifiers []string) ([]string, error) {
	leave, err := x.asking.Enter(ctx, 1)
	if err != nil {
		return nil, x.logs.Failure(err)
	}
	defer leave()
	ctx, cancel := context.WithTimeout(ctx, ChainTimeout)
	defer cancel()
	found, err := orderingtypes.NewQueryClient(x.Chain).InboxIds(ctx, &orderingtypes.QueryInboxIdsRequest{Identifiers: identifiers})
	if err != nil || len(found.InboxIds) != len(identifiers) {
		return nil, errNoChain
	}
	return found.InboxIds, nil
}
