package link

import (
	"net"
	"os"
	"os/exec"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestCallerIsTheProcessThatHoldsTheOtherEnd(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer listener.Close()
	dialled, err := net.Dial("tcp", listener.Addr().String())
	require.NoError(t, err)
	accepted, err := listener.Accept()
	require.NoError(t, err)
	defer accepted.Close()

	// A child takes the dialled end over.
	file, err := dialled.(*net.TCPConn).File()
	require.NoError(t, err)
	child := exec.Command("cat")
	child.Stdin = file
	require.NoError(t, child.Start())
	defer func() {
		require.NoError(t, child.Process.Kill())
		require.Error(t, child.Wait())
	}()
	require.NoError(t, file.Close())
	require.NoError(t, dialled.Close())

	ways := []func(net.Conn, map[string]int) string{Caller}
	if _, err := exec.LookPath("lsof"); err == nil {
		ways = append(ways, callerByLsof)
	}
	for _, caller := range ways {
		require.Equal(t, "child", caller(accepted, map[string]int{"test": os.Getpid(), "child": child.Process.Pid}))
		require.Empty(t, caller(accepted, map[string]int{"test": os.Getpid()}))
	}
}
