package gateway

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/services/internal/fair"
)

// A call costs both ends more than a signature does, and its envelopes an fsync
// on every node. So small publishes that find their node busy travel together.

const (
	// openCalls is how many calls a node may have under way before publishes wait for each other.
	openCalls = 2
	// joinWait is the most that one waits, so that a distant node's round trip is not paid twice.
	joinWait = 20 * time.Millisecond
	// A caller that the node has refused goes alone for apartFor, as it would make every call that it joins fail.
	apartFor, maxApart = time.Minute, 1 << 14
	// maxJoinerBytes is the largest publish that joins others, and maxJoinedBytes what fills a call.
	maxJoinerBytes, maxJoinedBytes = 8 << 10, 48 << 10
)

type (
	publishRequest  = messageapi.PublishPayerEnvelopesRequest
	publishResponse = messageapi.PublishPayerEnvelopesResponse
)

// joiner sends publishes to one node.
type joiner struct {
	api messageapi.ReplicationApiClient
	// refused holds when each caller last was.
	refused *lru.Cache[string, time.Time]

	mu   sync.Mutex
	open int
	// next gathers the publishes for the next call, or is nil.
	next *party
}

func newJoiner(api messageapi.ReplicationApiClient) *joiner {
	refused, _ := lru.New[string, time.Time](maxApart) // It refuses only a size below 1.
	return &joiner{api: api, refused: refused}
}

// party is the publishes of one call.
type party struct {
	members []*member
	bytes   int
	overdue *time.Timer
	// answered closes once the members have their outcomes.
	answered chan struct{}
}

type member struct {
	ctx      context.Context
	request  *publishRequest
	response *publishResponse
	err      error
	// alone is set if it must be sent again by itself.
	alone bool
}

// publish is PublishPayerEnvelopes, for a request of some size that the node need not wait for anything to take. The context has a deadline.
func (j *joiner) publish(ctx context.Context, request *publishRequest, size int) (res *publishResponse, err error) {
	caller := fair.From(ctx).Name
	if at, found := j.refused.Peek(caller); found && time.Since(at) < apartFor {
		res, err = j.api.PublishPayerEnvelopes(ctx, request)
	} else {
		res, err = j.join(ctx, request, size)
	}
	if broadcast.IsRefusal(err) {
		j.refused.Add(caller, time.Now())
	}
	return res, err
}

func (j *joiner) join(ctx context.Context, request *publishRequest, size int) (*publishResponse, error) {
	j.mu.Lock()
	if j.open < openCalls && j.next == nil {
		j.open++
		j.mu.Unlock()
		defer j.ended()
		return j.api.PublishPayerEnvelopes(ctx, request)
	}
	if j.next == nil {
		p := &party{answered: make(chan struct{})}
		p.overdue = time.AfterFunc(joinWait, func() {
			j.mu.Lock()
			defer j.mu.Unlock()
			if j.next == p {
				j.depart()
			}
		})
		j.next = p
	}
	p, m := j.next, &member{ctx: ctx, request: request}
	if p.members, p.bytes = append(p.members, m), p.bytes+size+payerBytes*len(request.GetPayerEnvelopes()); p.bytes >= maxJoinedBytes {
		j.depart()
	}
	j.mu.Unlock()

	select {
	case <-p.answered:
	case <-ctx.Done():
		return nil, status.FromContextError(ctx.Err()).Err()
	}
	if m.alone {
		return j.api.PublishPayerEnvelopes(ctx, request)
	}
	return m.response, m.err
}

func (j *joiner) ended() {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.open--; j.open < openCalls && j.next != nil {
		j.depart()
	}
}

// depart starts the next call. The caller holds the lock.
func (j *joiner) depart() {
	p := j.next
	p.overdue.Stop()
	j.next, j.open = nil, j.open+1
	go func() {
		defer close(p.answered)
		defer j.ended()
		j.call(slices.DeleteFunc(p.members, func(m *member) bool {
			m.err = status.FromContextError(m.ctx.Err()).Err()
			return m.err != nil
		}))
	}()
}

// call lasts as long as its most patient member would have, whoever hangs up.
func (j *joiner) call(members []*member) {
	var joined publishRequest
	var patient context.Context
	var latest time.Time
	for _, m := range members {
		joined.PayerEnvelopes = append(joined.PayerEnvelopes, m.request.GetPayerEnvelopes()...)
		if deadline, _ := m.ctx.Deadline(); patient == nil || deadline.After(latest) {
			patient, latest = m.ctx, deadline
		}
	}
	if patient == nil {
		return
	}
	ctx, cancel := context.WithDeadline(context.WithoutCancel(patient), latest)
	defer cancel()
	res, err := j.api.PublishPayerEnvelopes(ctx, &joined)
	answers := res.GetOriginatorEnvelopes()
	if err == nil && len(answers) != len(joined.GetPayerEnvelopes()) {
		err = fmt.Errorf("%w: it has %d envelopes for %d", broadcast.ErrBadAnswer, len(answers), len(joined.GetPayerEnvelopes()))
	}
	for _, m := range members {
		// A node refuses all of a call for one envelope, which may be another caller's.
		if m.err, m.alone = err, len(members) > 1 && broadcast.IsRefusal(err); err == nil {
			count := len(m.request.GetPayerEnvelopes())
			m.response, answers = &publishResponse{OriginatorEnvelopes: answers[:count:count]}, answers[count:]
		}
	}
}
