package rpcserver

import (
	"net/http"
	"net/http/httptest"
	"os"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

// thinLink is a connection that carries 10 kB a second.
type thinLink struct {
	*httptest.ResponseRecorder
	deadline time.Time
}

func (l *thinLink) SetWriteDeadline(deadline time.Time) error {
	l.deadline = deadline
	return nil
}

func (l *thinLink) Write(data []byte) (int, error) {
	if time.Sleep(time.Duration(len(data)) * time.Second / 10_000); time.Now().After(l.deadline) {
		return 0, os.ErrDeadlineExceeded
	}
	return l.ResponseRecorder.Write(data)
}

func TestLargeAnswerOutlastsTheStallTimeoutWhileItMoves(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		link := &thinLink{ResponseRecorder: httptest.NewRecorder()}
		e := exchange{w: link, control: http.NewResponseController(link), stall: DefaultStallTimeout}
		require.NoError(t, e.write(make([]byte, 4<<20+1)))
		require.Equal(t, 4<<20+1, link.Body.Len())
		e.stall = time.Second
		require.ErrorIs(t, e.write(make([]byte, 1<<20)), os.ErrDeadlineExceeded)
	})
}
