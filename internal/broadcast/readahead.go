package broadcast

import (
	"bytes"
	"net"
	"sync"
	"time"
)

// grpc-go stops reading a connection while a hundred finished calls wait for its
// writer, and so does its server. With many calls at once, both writers can be
// blocked by the other's reader, until the connection times out with all its calls.

const (
	// stuckWrite is how long a write may wait before the connection is read on gRPC's behalf.
	stuckWrite = 20 * time.Millisecond
	// maxAheadBytes is twice what flow control lets a server send unread.
	maxAheadBytes = 2 * connectionWindow
	aheadStep     = 32 << 10
)

// readAhead is a connection that goes on reading while a write is stuck. It has one reader and one writer at a time.
type readAhead struct {
	net.Conn
	stuck *time.Timer

	mu sync.Mutex
	// idle is signalled when a read of the connection has ended.
	idle             sync.Cond
	reading, writing bool
	ahead            bytes.Buffer
	// err is what follows the bytes that are ahead.
	err error
}

func newReadAhead(conn net.Conn) *readAhead {
	c := &readAhead{Conn: conn}
	c.idle.L, c.stuck = &c.mu, time.AfterFunc(stuckWrite, c.drain)
	c.stuck.Stop()
	return c
}

func (c *readAhead) Write(p []byte) (int, error) {
	c.setWriting(true)
	defer c.setWriting(false)
	c.stuck.Reset(stuckWrite)
	defer c.stuck.Stop()
	return c.Conn.Write(p)
}

func (c *readAhead) setWriting(writing bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.writing = writing
}

func (c *readAhead) Read(p []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for c.reading && c.ahead.Len() == 0 {
		c.idle.Wait()
	}
	switch {
	case c.ahead.Len() > 0:
		n, _ := c.ahead.Read(p) // It is not empty.
		if c.ahead.Len() == 0 {
			c.ahead = bytes.Buffer{}
		}
		return n, nil
	case c.err != nil:
		return 0, c.err
	}
	return c.readUnlocked(p)
}

// readUnlocked is called with the lock held, and gives it up for the length of the read.
func (c *readAhead) readUnlocked(p []byte) (int, error) {
	c.reading = true
	c.mu.Unlock()
	n, err := c.Conn.Read(p)
	c.mu.Lock()
	c.reading = false
	c.idle.Broadcast()
	return n, err
}

// drain reads for as long as the writer waits and gRPC does not read itself.
func (c *readAhead) drain() {
	c.mu.Lock()
	defer c.mu.Unlock()
	var step []byte
	for c.writing && c.err == nil {
		if c.reading || c.ahead.Len() >= maxAheadBytes {
			c.stuck.Reset(stuckWrite)
			return
		}
		if step == nil {
			step = make([]byte, aheadStep)
		}
		var n int
		n, c.err = c.readUnlocked(step)
		c.ahead.Write(step[:n])
	}
}
