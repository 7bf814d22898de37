package rpcserver

import (
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc/mem"
)

// pieceBytes is how much of a request or a response must move within the stall timeout.
const pieceBytes = 64 << 10

// whenStalled asks check after first, and again after each wait that it returns. Once
// that is not positive it calls stalled, unless stop has been called.
func whenStalled(first time.Duration, check func() time.Duration, stalled func()) (stop func()) {
	var state struct {
		sync.Mutex
		timer *time.Timer // nil once stopped
	}
	state.Lock()
	defer state.Unlock()
	state.timer = time.AfterFunc(first, func() {
		state.Lock()
		defer state.Unlock()
		if state.timer == nil {
			return
		}
		if wait := check(); wait > 0 {
			state.timer.Reset(wait)
		} else {
			stalled()
		}
	})
	return func() {
		state.Lock()
		defer state.Unlock()
		state.timer.Stop()
		state.timer = nil
	}
}

// motion is when a piece of a call's responses last left.
type motion struct{ at atomic.Pointer[time.Time] }

func (m *motion) note() { m.at.Store(new(time.Now())) }

// latest returns that time, or since if that is later.
func (m *motion) latest(since time.Time) time.Time {
	if at := m.at.Load(); at != nil && at.After(since) {
		return *at
	}
	return since
}

// pieces is the pool of one response's buffers, which is how grpc-go tells that each has been written.
type pieces struct {
	parcel *parcel
	left   atomic.Int64
}

// inPieces cuts up data, and releases p when all of it has left.
func inPieces(data []byte, p *parcel) mem.BufferSlice {
	count := max(len(data)/pieceBytes, 1)
	pool, all := &pieces{parcel: p}, make(mem.BufferSlice, count)
	pool.left.Store(int64(count))
	for i := range all {
		// The last takes the rest: a short one would not come back.
		piece := data[i*pieceBytes:]
		if i < count-1 {
			piece = piece[:pieceBytes]
		}
		all[i] = mem.NewBuffer(&piece, pool)
	}
	return all
}

func (*pieces) Get(length int) *[]byte { return new(make([]byte, length)) }

func (p *pieces) Put(*[]byte) {
	if p.parcel.hold.motion.note(); p.left.Add(-1) == 0 {
		p.parcel.release()
	}
}
