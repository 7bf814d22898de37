package follower

import (
	"bytes"
	"context"

	lru "github.com/hashicorp/golang-lru/v2"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/services/node/store"
)

// knownTopics is for how many topics a follower remembers how far they reach.
const knownTopics = 1 << 14

// reaches holds cursors that topics are known to cover. A cursor in it never changes.
type reaches = lru.Cache[string, envelope.Cursor]

// CheckDependencies refuses an envelope that depends on more than its topic has. The XMTP
// SDK looks for it there, and would hold up the whole group for ever. The logs must cover c.DependsOn.
func (f *Follower) CheckDependencies(ctx context.Context, c *envelope.Client) error {
	if len(c.DependsOn) == 0 {
		return nil
	}
	if known, _ := f.reaches.Get(string(c.Topic)); known.Covers(c.DependsOn) {
		return nil
	}
	var foreign *store.Envelope
	err := f.ForClients.AskStore(ctx, func() (err error) {
		foreign, err = f.foreignDependency(ctx, c)
		return err
	})
	switch {
	case err != nil:
		return f.Logs.Failure(err)
	case foreign != nil:
		return status.Errorf(codes.InvalidArgument, "an envelope for %s depends on %d:%d, which is not on that topic", c.Topic, foreign.Originator, foreign.Sequence)
	}
	return nil
}

func (f *Follower) foreignDependency(ctx context.Context, c *envelope.Client) (*store.Envelope, error) {
	latest, err := f.env.Store.Latest(ctx, c.Topic)
	if err != nil {
		return nil, err
	}
	reach := EndOf(latest)
	f.reaches.Add(string(c.Topic), reach)
	for log, sequence := range c.DependsOn {
		if sequence <= reach[log] {
			continue
		}
		// What has expired may have been on the topic, and so may a commit that was voided.
		e, held, err := f.Logs.Entry(ctx, log, sequence)
		voided := log == envelope.CommitOriginator && len(e.Topic) == 0
		if err != nil || held && !voided && !bytes.Equal(e.Topic, c.Topic) {
			return &e, err
		}
	}
	return nil, nil //nolint:nilnil // None is foreign.
}
