package fair

import (
	"container/list"
	"context"
	"sync"
	"time"
)

const (
	// maxStretch is how many times its size a Pipe can hold.
	maxStretch = 8
	// nearby is a distance that is not worth a timer.
	nearby = 10 * time.Millisecond
)

// Pipe is a Window for work that travels. What is only on its way makes nobody
// wait, so a caller also has room for as much as it has finished within the time
// of one journey. Distance then costs no throughput, and the queue is no longer.
type Pipe struct {
	size    int
	journey func() time.Duration

	mu      sync.Mutex
	callers map[string]*bore
}

// bore is one caller's part of a Pipe.
type bore struct {
	used, earned int
	// waiting lists each *entrant, oldest first.
	waiting list.List
}

type entrant struct {
	units    int
	admitted chan struct{}
}

// NewPipe returns a pipe of size units for each caller. Journey returns the
// time that work spends travelling, and must not wait.
func NewPipe(size int, journey func() time.Duration) *Pipe {
	return &Pipe{size: size, journey: journey, callers: map[string]*bore{}}
}

// Enter is as for a Window.
func (p *Pipe) Enter(ctx context.Context, units int) (leave func(), err error) {
	name, e := From(ctx).Name, &entrant{min(units, p.size), make(chan struct{})}
	var place *list.Element
	p.change(name, func(b *bore) { place = b.waiting.PushBack(e) })
	select {
	case <-e.admitted:
		return func() { p.leave(name, e.units) }, nil
	case <-ctx.Done():
	}
	p.change(name, func(b *bore) {
		select {
		case <-e.admitted:
			b.used -= e.units
		default:
			b.waiting.Remove(place)
		}
	})
	return nil, ctx.Err()
}

func (p *Pipe) leave(name string, units int) {
	journey, earned := p.journey(), 0
	if journey > nearby {
		earned = units
	}
	p.change(name, func(b *bore) { b.used, b.earned = b.used-units, b.earned+earned })
	if earned > 0 {
		time.AfterFunc(journey, func() { p.change(name, func(b *bore) { b.earned -= earned }) })
	}
}

// change applies edit to a caller's part, and lets in those that then fit.
func (p *Pipe) change(name string, edit func(*bore)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	b := p.callers[name]
	if b == nil {
		b = new(bore)
		p.callers[name] = b
	}
	edit(b)
	for first := b.waiting.Front(); first != nil; first = b.waiting.Front() {
		e := first.Value.(*entrant)
		if b.used+e.units > min(p.size+b.earned, maxStretch*p.size) {
			return
		}
		b.used += e.units
		b.waiting.Remove(first)
		close(e.admitted)
	}
	if b.used == 0 && b.earned == 0 {
		delete(p.callers, name)
	}
}
