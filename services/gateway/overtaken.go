package gateway

import (
	"context"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/internal/cadence"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/topic"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/services/internal/task"
	"github.com/missive-zone/missive/services/node/store"
)

// Commits do not wait for a message that only its own node holds. A member can
// decrypt one that is three commits late, and its sender encrypts it again only
// if it sees it that late itself. A sender that reads on that node never does.
// So a message that commits begin to overtake is given to another node at once.

const (
	// overdueAfter is, besides its round trips and allowance, when a message's group
	// is watched for commits. Each epoch takes a block, so this is before the second.
	overdueAfter = cadence.MinPause + 10*time.Millisecond
	// commitPause is the pause between looks at how far the commits have come.
	commitPause = 20 * time.Millisecond
	// commitQueries is how many groups a gateway without a store asks the nodes about at once.
	commitQueries = 8
)

var errOvertaken = errors.New("its group made a commit before it confirmed a message")

// publishInTime is publishTo, but it races the untried nodes against n once a commit has overtaken an item.
func (g *gateway) publishInTime(ctx context.Context, n *node, items []*item, tried []*node) error {
	if !slices.ContainsFunc(items, isGroupMessage) {
		return g.publishTo(ctx, n, items, func() {})
	}
	first, endFirst := context.WithCancel(ctx)
	defer endFirst()
	second, endSecond := context.WithCancel(ctx)
	defer endSecond()
	won := make(chan []*item, 1)
	overdue := time.AfterFunc(overdueAfter, func() {
		defer close(won)
		if !g.awaitOvertaken(second, n, items) {
			return
		}
		again, last := make([]*item, len(items)), g.lastCommit()
		for i, it := range items {
			again[i] = &item{client: it.client, copiedAt: last}
		}
		if g.originate(second, again, append(slices.Clip(tried), n), errNoNode) == nil {
			won <- again
			endFirst()
		}
	})
	err := g.publishTo(first, n, items, endSecond)
	if endSecond(); overdue.Stop() {
		return err
	}
	again := <-won
	if err == nil || again == nil {
		return err
	}
	g.metrics.failovers.Inc()
	g.nodes.avoid(n, errOvertaken)
	for i, it := range items {
		it.answer = again[i].answer
	}
	return nil
}

func isGroupMessage(it *item) bool { return !it.byHash && it.client.Topic.Kind() == topic.Group }

// awaitOvertaken reports whether, before ctx ends, the group of one of the
// messages has a commit that the message's sender had not seen.
func (g *gateway) awaitOvertaken(ctx context.Context, n *node, items []*item) bool {
	seen, begun := map[string]uint64{}, g.lastCommit()
	for _, it := range items {
		if !isGroupMessage(it) {
			continue
		}
		commit, stated := it.client.DependsOn[envelope.CommitOriginator]
		if !stated {
			commit = begun
		}
		// One commit earns one copy, or every node would get and bill it when all are slow.
		commit = max(commit, it.copiedAt)
		if earlier, found := seen[string(it.client.Topic)]; !found || commit < earlier {
			seen[string(it.client.Topic)] = commit
		}
	}
	for pause := nodeRoundTrips*g.nodes.roundTrip() + broadcast.Allowance(sizeOf(items)); task.Pause(ctx, pause) == nil; pause = commitPause {
		last := g.lastCommit()
		for group, commit := range seen {
			if commit >= last {
				continue
			}
			if found, through := g.commitAfter(ctx, n, []byte(group), commit); found {
				return true
			} else if through > commit {
				seen[group] = through
			}
		}
	}
	return false
}

// lastCommit returns the last commit of any group that the gateway knows of.
func (g *gateway) lastCommit() uint64 {
	if g.mirror != nil {
		return g.mirror.Logs.Held().In(envelope.CommitOriginator)
	}
	return g.nodes.furthest()[envelope.CommitOriginator]
}

// commitAfter looks for a group's commit after one, and returns how far it has
// looked: nowhere, if it failed. It does not ask the node that is overdue.
func (g *gateway) commitAfter(ctx context.Context, overdue *node, group []byte, commit uint64) (found bool, through uint64) {
	if g.mirror != nil {
		through = g.lastCommit()
		err := g.mirror.ForClients.AskStore(ctx, func() error {
			q := store.Query{Topics: []store.TopicFilter{{Topic: group}}, After: store.Cursor{envelope.CommitOriginator: commit}, Limit: 1, HeadersOnly: true}
			page, err := g.mirror.store.QueryUntil(ctx, q, store.Cursor{envelope.CommitOriginator: through})
			found = len(page.Envelopes) > 0
			return err
		})
		if err != nil {
			return false, 0
		}
		return found, through
	}

	select {
	case g.commitQueries <- struct{}{}:
		defer func() { <-g.commitQueries }()
	case <-ctx.Done():
		return false, 0
	}
	n, served := g.nodes.furthestInCommits(overdue)
	if n == nil || served[envelope.CommitOriginator] <= commit {
		return false, 0
	}
	after := envelope.Cursor{envelope.CommitOriginator: commit}
	for _, other := range g.nodes.reachable() {
		after[other.Id] = math.MaxInt64
	}
	for log := range served {
		if log != envelope.CommitOriginator {
			after[log] = math.MaxInt64
		}
	}
	ctx, cancel := context.WithTimeout(ctx, g.cfg.PublishTimeout)
	defer cancel()
	res, err := n.api.QueryEnvelopes(ctx, &messageapi.QueryEnvelopesRequest{Query: &messageapi.EnvelopesQuery{Topics: [][]byte{group}, LastSeen: after.Proto()}, Limit: 1})
	if err != nil {
		return false, 0
	}
	return len(res.GetEnvelopes()) > 0, served[envelope.CommitOriginator]
}

// furthestInCommits returns the node that serves the most commits, but for one, and its cursor.
func (s *nodeSet) furthestInCommits(except *node) (best *node, cursor envelope.Cursor) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, n := range s.nodes {
		if n != except && n.cursor[envelope.CommitOriginator] > cursor[envelope.CommitOriginator] {
			best, cursor = n, n.cursor
		}
	}
	return best, cursor
}
