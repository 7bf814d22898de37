package link

import (
	"bytes"
	"context"
	"crypto/rand"
	"io"
	"net"
	"os"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// pipe opens one direction of a connection over w. In a synctest bubble its
// times are exact, however busy the machine is.
func pipe(t *testing.T, w *wire) (sender, receiver net.Conn) {
	sender, from := net.Pipe()
	to, receiver := net.Pipe()
	ctx, hangUp := context.WithCancel(t.Context())
	context.AfterFunc(ctx, func() {
		from.Close()
		to.Close()
	})
	go w.carry(ctx, hangUp, from, to)
	return sender, receiver
}

// cross sends count writes of the given size, and returns how long they took to arrive.
func cross(t *testing.T, w *wire, count, size int) time.Duration {
	sender, receiver := pipe(t, w)
	began := time.Now()
	go func() {
		defer sender.Close()
		for range count {
			_, err := sender.Write(make([]byte, size))
			assert.NoError(t, err)
		}
	}()
	arrived, err := io.Copy(io.Discard, receiver)
	assert.NoError(t, err)
	assert.EqualValues(t, count*size, arrived)
	return time.Since(began)
}

func TestDelayDoesNotCapThroughput(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := New(Shape{RTT: 150 * time.Millisecond})
		require.Equal(t, 75*time.Millisecond, cross(t, l.out, 20_000, 100))
		require.Equal(t, 75*time.Millisecond, cross(t, l.back, 1, 16<<20))
	})
}

func TestConnectionsShareTheBandwidth(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := New(Shape{RTT: 100 * time.Millisecond, Bandwidth: 8 * Mbit})
		require.Equal(t, 1050*time.Millisecond, cross(t, l.out, 1, 1e6))

		var all sync.WaitGroup
		for _, w := range []*wire{l.out, l.Reverse().back} {
			all.Go(func() { assert.InDelta(t, 2.05, cross(t, w, 1, 1e6).Seconds(), 0.03) })
		}
		all.Go(func() { assert.Equal(t, 1050*time.Millisecond, cross(t, l.back, 1, 1e6), "the other direction") })
		time.Sleep(time.Second / 2)
		assert.Less(t, cross(t, l.out, 1, 10), 100*time.Millisecond, "a short message beside long ones")
		all.Wait()
	})
}

func TestSetReachesOpenConnections(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := New(Shape{Bandwidth: 8 * Mbit})
		time.AfterFunc(time.Second, func() { l.Set(Shape{}) })
		require.InDelta(t, 1, cross(t, l.out, 1, 10e6).Seconds(), 0.05)
	})
}

func TestReceiverThatStopsReadingStopsTheSender(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		sender, _ := pipe(t, New(Shape{RTT: time.Second}).out)
		require.NoError(t, sender.SetWriteDeadline(time.Now().Add(time.Hour)))
		taken, err := sender.Write(make([]byte, 2*window))
		require.ErrorIs(t, err, os.ErrDeadlineExceeded)
		require.LessOrEqual(t, taken, window+maxPacket)
	})
}

func TestListenCarriesBothWaysAndPassesOnAHalfClose(t *testing.T) {
	server, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer server.Close()
	go func() {
		conn, err := server.Accept()
		if !assert.NoError(t, err) {
			return
		}
		defer conn.Close()
		request, err := io.ReadAll(conn)
		assert.NoError(t, err)
		_, err = conn.Write(bytes.Repeat(request, 2))
		assert.NoError(t, err)
	}()

	const rtt = 40 * time.Millisecond
	l := New(Shape{RTT: rtt})
	address, err := l.Listen(t.Context(), server.Addr().String())
	require.NoError(t, err)
	began := time.Now()
	conn, err := net.Dial("tcp", address)
	require.NoError(t, err)
	defer conn.Close()
	request := make([]byte, 1<<20)
	rand.Read(request)
	_, err = conn.Write(request)
	require.NoError(t, err)
	require.NoError(t, conn.(*net.TCPConn).CloseWrite())
	answer, err := io.ReadAll(conn)
	require.NoError(t, err)

	require.True(t, bytes.Equal(bytes.Repeat(request, 2), answer))
	require.GreaterOrEqual(t, time.Since(began), 2*rtt, "the handshake and the request")
	out, back := l.Bytes()
	require.Equal(t, []int64{1 << 20, 2 << 20}, []int64{out, back})

	server.Close()
	refused, err := net.Dial("tcp", address)
	require.NoError(t, err)
	defer refused.Close()
	_, err = refused.Read(make([]byte, 1))
	require.ErrorIs(t, err, io.EOF)
}
