package keeper

import (
	"context"
	"errors"
	"strings"

	"cosmossdk.io/collections"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/pkg/identity"
	"github.com/missive-zone/missive/pkg/topic"
	"github.com/missive-zone/missive/x/internal/paging"
	"github.com/missive-zone/missive/x/ordering/types"
)

type queryServer struct{ Keeper }

// NewQueryServer returns the module's query handlers.
func NewQueryServer(k Keeper) types.QueryServer { return queryServer{k} }

func (s queryServer) Params(ctx context.Context, _ *types.QueryParamsRequest) (*types.QueryParamsResponse, error) {
	params, err := s.params.Get(ctx)
	return &types.QueryParamsResponse{Params: params}, err
}

func (s queryServer) Status(ctx context.Context, _ *types.QueryStatusRequest) (*types.QueryStatusResponse, error) {
	commits, err := s.log(ctx, types.KindCommit)
	if err != nil {
		return nil, err
	}
	updates, err := s.log(ctx, types.KindIdentity)
	return &types.QueryStatusResponse{Commits: commits, IdentityUpdates: updates}, err
}

// page collects entries up to a limit of rows and bytes.
type page struct {
	entries      []types.Entry
	limit, bytes int
	// byHash is set if the caller knows commits that were ordered so. Otherwise one cuts the page short.
	byHash, cut bool
}

func newPage(limit uint32, byHash bool) *page {
	pages := paging.Limits{Default: types.MaxPageEntries, Max: types.MaxPageEntries}
	return &page{limit: int(pages.Size(uint64(limit))), byHash: byHash}
}

func (p *page) full() bool {
	return p.cut || len(p.entries) >= p.limit || p.bytes >= types.MaxPageBytes
}

func (p *page) add(entry types.Entry, err error) error {
	// A reader of version 1 would take it for an empty commit, and keep that.
	if p.cut = entry.Body != nil && !p.byHash; p.cut {
		if len(p.entries) > 0 {
			return nil
		}
		return status.Errorf(codes.FailedPrecondition, "commit %d was ordered by its hash: upgrade this reader, or ask with by_hash", entry.Sequence)
	}
	p.entries, p.bytes = append(p.entries, entry), p.bytes+len(entry.ClientEnvelope)
	return err
}

func (s queryServer) Entries(ctx context.Context, req *types.QueryEntriesRequest) (*types.QueryEntriesResponse, error) {
	if req.Kind != types.KindCommit && req.Kind != types.KindIdentity {
		return nil, status.Error(codes.InvalidArgument, "the kind must be commit or identity")
	}
	log, err := s.log(ctx, req.Kind)
	if err != nil {
		return nil, err
	}
	p := newPage(req.Limit, req.ByHash)
	for seen := max(req.After, log.ExpiredSequence); seen < log.LastSequence && !p.full(); seen++ {
		if err := p.add(s.entry(ctx, req.Kind, seen+1)); err != nil {
			return nil, err
		}
	}
	return &types.QueryEntriesResponse{Entries: p.entries, Log: log}, nil
}

func (s queryServer) TopicEntries(ctx context.Context, req *types.QueryTopicEntriesRequest) (*types.QueryTopicEntriesResponse, error) {
	t, kind, err := parseTopic(req.Topic)
	if err != nil {
		return nil, err
	}
	p, more := newPage(req.Limit, req.ByHash), false
	beyond := collections.NewPrefixedPairRange[[]byte, uint64](t).StartInclusive(req.After)
	err = s.topics.Walk(ctx, beyond, func(key collections.Pair[[]byte, uint64]) (bool, error) {
		if more = p.full(); more || key.K2() == req.After {
			return more, nil
		}
		return false, p.add(s.entry(ctx, kind, key.K2()))
	})
	return &types.QueryTopicEntriesResponse{Entries: p.entries, More: more || p.cut}, err
}

func (s queryServer) LatestEntry(ctx context.Context, req *types.QueryLatestEntryRequest) (*types.QueryLatestEntryResponse, error) {
	t, kind, err := parseTopic(req.Topic)
	if err != nil {
		return nil, err
	}
	p := newPage(1, req.ByHash)
	newestFirst := collections.NewPrefixedPairRange[[]byte, uint64](t).Descending()
	err = s.topics.Walk(ctx, newestFirst, func(key collections.Pair[[]byte, uint64]) (bool, error) {
		return true, p.add(s.entry(ctx, kind, key.K2()))
	})
	if len(p.entries) == 0 {
		return &types.QueryLatestEntryResponse{}, err
	}
	return &types.QueryLatestEntryResponse{Entry: &p.entries[0]}, err
}

func parseTopic(text string) (topic.Topic, types.Kind, error) {
	t, err := topic.FromText(text)
	switch {
	case err != nil:
		return nil, 0, status.Error(codes.InvalidArgument, err.Error())
	case t.Kind() == topic.Group:
		return t, types.KindCommit, nil
	case t.Kind() == topic.Identity:
		return t, types.KindIdentity, nil
	}
	return nil, 0, status.Errorf(codes.InvalidArgument, "the chain orders group and identity topics, not %s topics", t.Kind())
}

func (s queryServer) Inbox(ctx context.Context, req *types.QueryInboxRequest) (*types.QueryInboxResponse, error) {
	id := strings.ToLower(req.InboxId)
	if err := identity.ValidateInboxID(id); err != nil {
		return nil, status.Error(codes.InvalidArgument, err.Error())
	}
	inbox, err := s.readInbox(ctx, id)
	if errors.Is(err, collections.ErrNotFound) {
		return nil, status.Errorf(codes.NotFound, "no inbox has id %s", id)
	}
	return &types.QueryInboxResponse{Inbox: inbox.whole()}, err
}

func (s queryServer) InboxIds(ctx context.Context, req *types.QueryInboxIdsRequest) (*types.QueryInboxIdsResponse, error) {
	if len(req.Identifiers) > types.MaxPageEntries {
		return nil, status.Errorf(codes.InvalidArgument, "the request has %d identifiers, and the limit is %d", len(req.Identifiers), types.MaxPageEntries)
	}
	ids := make([]string, len(req.Identifiers))
	for i, text := range req.Identifiers {
		// A malformed identifier is in no inbox, and must not spoil the answers to the others.
		id, err := identity.ParseIdentifier(text)
		if err != nil {
			continue
		}
		if ids[i], err = s.inboxOf(ctx, id); err != nil {
			return nil, err
		}
	}
	return &types.QueryInboxIdsResponse{InboxIds: ids}, nil
}
