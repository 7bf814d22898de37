package testpg

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

// NewBouncer starts PgBouncer before a server, with further lines for its section
// [pgbouncer], and returns its URL. It skips the test where PgBouncer is not installed.
func NewBouncer(t testing.TB, s *Server, lines string) string {
	t.Helper()
	path, p := program(t, "pgbouncer", "/usr/sbin"), &process{t: t}
	p.makeFolder()
	file := filepath.Join(p.dir, "pgbouncer.ini")
	require.NoError(t, os.WriteFile(file, fmt.Appendf(nil,
		"[databases]\n* = host=%s user=missive\n[pgbouncer]\nunix_socket_dir = %s\nlisten_port = 5432\nauth_type = any\n%s\n", s.dir, p.dir, lines), 0o644))
	p.start(path, file)
	p.await(socketURL(p.dir), `SELECT true`)
	return socketURL(p.dir)
}
