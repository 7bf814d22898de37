package broadcast

import (
	"io"
	"net"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/testutil/payloads"
)

func TestEndsThatWriteBeforeTheyReadDoNotBlockEachOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, far := net.Pipe()
		conn, requests, answers := newReadAhead(near), payloads.Random(1<<20), payloads.Random(1<<20)
		received := make([]byte, len(requests))
		go func() {
			defer far.Close()
			if _, err := far.Write(answers[:len(answers)/2]); err == nil {
				_, _ = io.ReadFull(far, received)
				_, _ = far.Write(answers[len(answers)/2:])
			}
		}()
		_, err := conn.Write(requests)
		require.NoError(t, err)
		got, err := io.ReadAll(conn)
		require.NoError(t, err)
		require.Equal(t, answers, got)
		require.Equal(t, requests, received)
	})
}
