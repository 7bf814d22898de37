package keeper

import (
	"context"
	"slices"

	"cosmossdk.io/collections"

	"github.com/missive-zone/missive/pkg/identity"
	"github.com/missive-zone/missive/x/ordering/types"
)

// pageMembers is the most members that one record gets, about 4 KB. An inbox of
// version 1 is a head without pages, however large, until its next update.
const pageMembers = 32

// storedInbox is an inbox as it is laid out: its head, and the pages that the head names.
type storedInbox struct {
	head  types.StoredInbox
	pages [][]types.Member
}

func (k Keeper) readInbox(ctx context.Context, id string) (in storedInbox, err error) {
	if in.head, err = k.inboxes.Get(ctx, id); err != nil {
		return in, err
	}
	for _, number := range in.head.Pages {
		page, err := k.pages.Get(ctx, collections.Join(id, number))
		if err != nil {
			return in, err
		}
		in.pages = append(in.pages, page.Members)
	}
	return in, nil
}

func (in storedInbox) whole() types.Inbox {
	members := slices.Concat(append(slices.Clip(in.pages), in.head.Members)...)
	return types.Inbox{Id: in.head.Id, Recovery: in.head.Recovery, Members: members, Updates: in.head.Updates}
}

// writeInbox stores the state after one more update, and leaves alone each page that has lost no member.
func (k Keeper) writeInbox(ctx context.Context, old storedInbox, after identity.State) error {
	type span struct {
		members []identity.Member
		number  uint32
		changed bool
	}
	// An update removes members and appends others, so what is left of the pages begins the new list.
	var spans []span
	rest := after.Members
	for i, page := range old.pages {
		kept := 0
		for _, member := range page {
			if kept < len(rest) && rest[kept] == member.State() {
				kept++
			}
		}
		next := span{rest[:kept], old.head.Pages[i], kept < len(page)}
		rest = rest[kept:]
		// Joining small neighbours bounds the number of pages.
		last := len(spans) - 1
		if kept > 0 && (last < 0 || len(spans[last].members)+kept > pageMembers) {
			spans = append(spans, next)
			continue
		}
		if kept > 0 {
			spans[last].members, spans[last].changed = slices.Concat(spans[last].members, next.members), true
		}
		if err := k.pages.Remove(ctx, collections.Join(after.InboxID, next.number)); err != nil {
			return err
		}
	}
	for number := uint32(0); len(rest) > pageMembers; number++ {
		if !slices.ContainsFunc(spans, func(s span) bool { return s.number == number }) {
			spans, rest = append(spans, span{rest[:pageMembers], number, true}), rest[pageMembers:]
		}
	}

	after.Members = rest
	newest := types.NewInbox(after, old.head.Updates+1)
	head := types.StoredInbox{Id: newest.Id, Recovery: newest.Recovery, Members: newest.Members, Updates: newest.Updates}
	for _, s := range spans {
		head.Pages = append(head.Pages, s.number)
		if !s.changed {
			continue
		}
		page := types.MemberPage{Members: types.NewInbox(identity.State{Members: s.members}, 0).Members}
		if err := k.pages.Set(ctx, collections.Join(after.InboxID, s.number), page); err != nil {
			return err
		}
	}
	return k.inboxes.Set(ctx, after.InboxID, head)
}
