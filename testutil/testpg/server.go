package testpg

import (
	"context"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"
)

// settings keep a server small. It listens on a socket in its own folder, and on no port.
const settings = `
listen_addresses = ''
shared_buffers = 16MB
min_wal_size = 2MB
wal_keep_size = 256MB
wal_sender_timeout = 0
wal_retrieve_retry_interval = 100ms
`

const debianFolders = "/usr/lib/postgresql/*/bin"

// Installed reports whether this machine has PostgreSQL, for a test that can do without.
func Installed() bool { return find("initdb", debianFolders) != "" }

// Server is a PostgreSQL server that one test has to itself. It ends with the test.
type Server struct {
	process
	bin string
}

// NewServer starts an empty primary. It skips the test where PostgreSQL is not installed.
func NewServer(t testing.TB) *Server {
	t.Helper()
	s := newServer(t)
	s.run(filepath.Join(s.bin, "initdb"), "-D", s.data(), "--username=missive", "--auth=trust", "--no-sync", "--locale=C", "--encoding=UTF8", "--wal-segsize=1")
	s.configure(settings)
	s.Start()
	return s
}

func newServer(t testing.TB) *Server {
	t.Helper()
	initdb := program(t, "initdb", debianFolders)
	s := &Server{process: process{t: t}, bin: filepath.Dir(initdb)}
	s.makeFolder()
	return s
}

func (s *Server) data() string { return filepath.Join(s.dir, "data") }

// configure adds lines to the configuration file.
func (s *Server) configure(lines string) {
	file, err := os.OpenFile(filepath.Join(s.data(), "postgresql.conf"), os.O_APPEND|os.O_WRONLY, 0)
	require.NoError(s.t, err)
	defer file.Close()
	_, err = file.WriteString(lines + "\n")
	require.NoError(s.t, err)
}

// URL names the database "postgres" on this server alone.
func (s *Server) URL() string { return URL(s) }

// URL names the database "postgres" on several servers, in this order. It ends in a query.
func URL(servers ...*Server) string {
	var hosts []string
	for _, s := range servers {
		hosts = append(hosts, s.dir)
	}
	return socketURL(hosts...)
}

func socketURL(folders ...string) string {
	return "postgres://missive@/postgres?host=" + url.PathEscape(strings.Join(folders, ","))
}

// Start starts a server that was killed, in the role that it had, and waits until it answers.
func (s *Server) Start() {
	s.t.Helper()
	s.start(filepath.Join(s.bin, "postgres"), "-D", s.data(), "-k", s.dir)
	s.Await(`SELECT true`)
}

// Set changes a setting for all sessions, open ones too.
func (s *Server) Set(name, value string) {
	s.t.Helper()
	s.configure(fmt.Sprintf("%s = '%s'", name, value))
	Exec(s.t, s.URL(), `SELECT pg_reload_conf()`)
	s.Await(fmt.Sprintf(`SELECT current_setting('%s') = '%s'`, name, value))
}

// Await waits until a query returns true.
func (s *Server) Await(query string) {
	s.t.Helper()
	s.await(s.URL(), query)
}

// Follow throws the server's data away, and makes it primary's synchronous standby.
func (s *Server) Follow(primary *Server) {
	s.t.Helper()
	s.Kill()
	require.NoError(s.t, os.RemoveAll(s.data()))
	s.run(filepath.Join(s.bin, "pg_basebackup"), "-D", s.data(), "--host", primary.dir, "--username=missive",
		"--write-recovery-conf", "--checkpoint=fast", "--no-sync", "--no-manifest")
	s.configure(`synchronous_standby_names = ''`)
	s.Start()
	primary.Set("synchronous_standby_names", "*")
	primary.Await(`SELECT EXISTS (SELECT FROM pg_stat_replication WHERE sync_state = 'sync' AND state = 'streaming')`)
}

// Promote makes a standby a primary. It commits alone until another server follows it.
func (s *Server) Promote() {
	s.t.Helper()
	Exec(s.t, s.URL(), `SELECT pg_promote(false)`)
	s.Await(`SELECT NOT pg_is_in_recovery()`)
}

// Cluster is a primary with a synchronous standby. While the standby is frozen
// or dead, every commit waits.
type Cluster struct {
	Primary, Standby *Server
	// URL names both servers, the first standby first. It ends in a query.
	URL string
}

// NewCluster starts one. It skips the test where PostgreSQL is not installed.
func NewCluster(t testing.TB) *Cluster {
	t.Helper()
	c := &Cluster{Primary: NewServer(t), Standby: newServer(t)}
	c.Standby.Follow(c.Primary)
	c.URL = URL(c.Standby, c.Primary)
	return c
}

// Failover kills the primary, promotes the standby, and makes the first the standby of the second.
// A standby that is frozen or dead is started anew, without what was on its way to it.
func (c *Cluster) Failover() {
	c.Primary.t.Helper()
	c.Primary.Kill()
	if len(c.Standby.frozen) > 0 || c.Standby.cmd == nil {
		c.Standby.Kill()
		c.Standby.Start()
	}
	c.Standby.Promote()
	c.Primary, c.Standby = c.Standby, c.Primary
	c.Standby.Follow(c.Primary)
}

func ask(ctx context.Context, url, query string) (yes bool, err error) {
	conn, err := pgx.Connect(ctx, url)
	if err != nil {
		return false, err
	}
	defer conn.Close(ctx)
	err = conn.QueryRow(ctx, query, pgx.QueryExecModeSimpleProtocol).Scan(&yes)
	return yes, err
}
