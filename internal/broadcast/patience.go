package broadcast

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

const (
	// progressBytes is the least that a link must carry within Patience.Silence to count as moving.
	progressBytes = 16 << 10
	// maxWaitedBytes ends a wait on a link that moves for other calls, and not for this one.
	maxWaitedBytes = 8 * MaxMessageBytes

	// Allowance grants a second for each allowanceRate bytes beyond the first allowanceFree.
	allowanceRate, allowanceFree = 32 << 10, 64 << 10
)

// Errors of a call that has run out of Patience.
var (
	// ErrSilent means that nothing moves.
	ErrSilent = status.Error(codes.DeadlineExceeded, "it fell silent")
	// ErrWithheld means that the node answers other calls.
	ErrWithheld = status.Error(codes.DeadlineExceeded, "it took too long to answer")
)

// Allowance is the time that bytes may take over links on which their progress
// cannot be watched, such as those between a node and its peers.
func Allowance(bytes int) time.Duration {
	return time.Duration(max(bytes-allowanceFree, 0)) * time.Second / allowanceRate
}

// Patience says when a call is given up. However long its messages take to travel, they are waited for.
type Patience struct {
	// Silence is how long the link may stand still, and how long the node may leave a request unanswered.
	Silence time.Duration
	// Work is how much longer it may take to begin an answer, while it shows that it is alive.
	// It is never less than the Allowance of the request.
	Work time.Duration
	// OnSlow, if set, is told of an answer that began later than Slow, unless the link was the cause.
	Slow   time.Duration
	OnSlow func(elapsed time.Duration)
}

type patienceKey struct{}

// Patiently returns a context whose calls through a Link fail once p has run out.
// On a stream that applies to each wait for a message.
func Patiently(ctx context.Context, p Patience) context.Context {
	return context.WithValue(ctx, patienceKey{}, p)
}

// watch ends one call when it makes no progress.
//
// A connection delivers in order. So if an echo that was sent after a request is
// answered before it, the node has the request, and the wait is not the link's doing.
type watch struct {
	Patience
	link   *Link
	cancel context.CancelCauseFunc
	began  time.Time
	start  counts
	// answering is set once the answer has begun.
	answering atomic.Bool
	// overtaken is when an echo first came back ahead of it, and withheld is set if one did that came late.
	overtaken atomic.Pointer[time.Time]
	withheld  atomic.Bool
	// steps counts the beginnings and ends of a stream's waits, and so is odd while its reader is busy.
	steps atomic.Int64
}

type counts struct{ sent, received, bulk int64 }

func (m *meter) counts() counts { return counts{m.sent.Load(), m.received.Load(), m.bulk.Load()} }

// newWatch returns nil for a context without Patience.
func (l *Link) newWatch(ctx context.Context) (context.Context, *watch) {
	p, _ := ctx.Value(patienceKey{}).(Patience)
	if p.Silence <= 0 {
		return ctx, nil
	}
	ctx, cancel := context.WithCancelCause(Patiently(ctx, Patience{}))
	return ctx, &watch{Patience: p, link: l, cancel: cancel, began: time.Now(), start: l.meter.counts()}
}

// pause is the time between two looks at the link.
func (w *watch) pause() time.Duration { return max(w.Silence/4, time.Millisecond) }

func (w *watch) run(ctx context.Context) {
	ticker := time.NewTicker(w.pause())
	defer ticker.Stop()
	var echoing atomic.Bool
	start, mark, moved, steps, doomed := w.start, w.start, w.began, int64(0), false
	for {
		now, at, answering := time.Now(), w.link.meter.counts(), w.answering.Load()
		elapsed, carried := now.Sub(w.began), at.bulk-mark.bulk
		if !answering {
			carried = at.sent - mark.sent + at.received - mark.received
		}
		switch step := w.steps.Load(); {
		case step != steps || step%2 == 1:
			start, mark, moved, steps = at, at, now, step
		case carried >= progressBytes && at.received-start.received < maxWaitedBytes,
			!answering && elapsed < w.Work && at.received > mark.received:
			mark, moved = at, now
		}
		switch still := now.Sub(moved) >= w.Silence; {
		case doomed && !answering && (still || elapsed >= w.Work+w.Silence):
			w.cancel(ErrWithheld)
			return
		case still:
			w.cancel(ErrSilent)
			return
		}
		// It counts from the next look, as an answer that came just before the echo may not have been noticed yet.
		doomed = w.withheld.Load()
		if !answering && echoing.CompareAndSwap(false, true) {
			go func() {
				defer echoing.Store(false)
				if w.link.echo(ctx) {
					w.overtaken.CompareAndSwap(nil, new(time.Now()))
					w.withheld.Store(elapsed >= w.Work+w.Silence/8)
				}
			}()
		}
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
	}
}

func silenced(ctx context.Context, err error) error {
	if cause := context.Cause(ctx); errors.Is(cause, ErrSilent) || errors.Is(cause, ErrWithheld) {
		return cause
	}
	return err
}

func (l *Link) watchCall(
	ctx context.Context, method string, request, response any, conn *grpc.ClientConn, invoke grpc.UnaryInvoker, opts ...grpc.CallOption,
) error {
	ctx, w := l.newWatch(ctx)
	if w == nil {
		return invoke(ctx, method, request, response, conn, opts...)
	}
	defer w.cancel(nil)
	if sized, ok := request.(interface{ SizeVT() int }); ok {
		w.Work = max(w.Work, Allowance(sized.SizeVT()))
	}
	first := w.pause()
	if w.OnSlow != nil {
		first = min(first, w.Work+w.Slow/2)
	}
	defer time.AfterFunc(first, func() { w.run(ctx) }).Stop()

	// This is what Invoke does, but for the look at the headers.
	stream, err := conn.NewStream(ctx, &grpc.StreamDesc{}, method, opts...)
	if err == nil {
		err = stream.SendMsg(request)
	}
	if err != nil {
		return silenced(ctx, err)
	}
	_, _ = stream.Header() // RecvMsg returns the failure.
	w.answering.Store(true)
	answered := time.Now()
	if err := stream.RecvMsg(response); err != nil {
		return silenced(ctx, err)
	}
	elapsed, overtaken := answered.Sub(w.began), w.overtaken.Load()
	if w.OnSlow != nil && elapsed > w.Work+w.Slow && overtaken != nil && answered.Sub(*overtaken) >= w.Slow/4 {
		w.OnSlow(elapsed)
	}
	return nil
}

func (l *Link) watchStream(
	ctx context.Context, desc *grpc.StreamDesc, conn *grpc.ClientConn, method string, open grpc.Streamer, opts ...grpc.CallOption,
) (grpc.ClientStream, error) {
	ctx, w := l.newWatch(ctx)
	if w == nil {
		return open(ctx, desc, conn, method, opts...)
	}
	w.answering.Store(true)
	go w.run(ctx)
	stream, err := open(ctx, desc, conn, method, opts...)
	if err != nil {
		defer w.cancel(nil)
		return nil, silenced(ctx, err)
	}
	w.steps.Add(1)
	return &watchedStream{stream, w}, nil
}

type watchedStream struct {
	grpc.ClientStream
	watch *watch
}

func (s *watchedStream) RecvMsg(m any) error {
	s.watch.steps.Add(1)
	defer s.watch.steps.Add(1)
	err := s.ClientStream.RecvMsg(m)
	if err != nil {
		defer s.watch.cancel(nil)
		return silenced(s.Context(), err)
	}
	return nil
}
