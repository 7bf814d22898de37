package pgstore

import (
	"errors"
	"regexp"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
)

const (
	connectTimeout = 10 * time.Second
	// stallTimeout is the default of the URL's stall_timeout. A node then answers
	// a publish before a gateway gives up on it.
	stallTimeout = 8 * time.Second
	// keptConnections is the part of the reading pool that clients leave to peers and to the node's own work.
	keptConnections = 4
)

// errMalformed quotes nothing: in a malformed URL, any part may be the password.
var errMalformed = errors.New("the Postgres URL is malformed; it should look like postgres://USER:PASSWORD@HOST:PORT/DATABASE, " +
	"with any of @ / ? # % in the password percent-encoded")

var parameterName = regexp.MustCompile(`^[\w.]+$`)

// settings are what a URL says.
type settings struct {
	pool *pgxpool.Config
	// hosts has the configuration of each host by itself.
	hosts []*pgx.ConnConfig
	// reads and writes are the sizes of the two pools.
	reads, writes int32
	// patience is how long a write, or the server, may show no progress.
	patience time.Duration
}

func parseURL(url string) (*settings, error) {
	pool, err := pgxpool.ParseConfig(url)
	if err != nil {
		return nil, errMalformed
	}
	s, config := &settings{pool: pool, patience: stallTimeout}, pool.ConnConfig
	if mayHoldPassword(url, config) {
		return nil, errMalformed
	}
	if text, given := config.RuntimeParams["stall_timeout"]; given {
		delete(config.RuntimeParams, "stall_timeout")
		if s.patience, err = time.ParseDuration(text); err != nil || s.patience < time.Second || s.patience > time.Hour {
			return nil, errors.New("stall_timeout in the Postgres URL must be a duration from 1s to 1h")
		}
	}
	if config.ConnectTimeout == 0 {
		config.ConnectTimeout = connectTimeout
	}
	if pool.PingTimeout == 0 {
		pool.PingTimeout = s.patience / 2
	}
	total := pool.MaxConns
	if !strings.Contains(url, "pool_max_conns") {
		total += 2 * keptConnections
	}
	s.writes = max(total/3, 1)
	s.reads = max(total-s.writes, 1)

	// A host is listed twice if it may be tried with TLS and without.
	for _, way := range ways(config) {
		if n := len(s.hosts); n > 0 && s.hosts[n-1].Host == way.Host && s.hosts[n-1].Port == way.Port {
			s.hosts[n-1].Fallbacks = append(s.hosts[n-1].Fallbacks, way)
			continue
		}
		host := config.Copy()
		host.Host, host.Port, host.TLSConfig, host.Fallbacks = way.Host, way.Port, way.TLSConfig, nil
		s.hosts = append(s.hosts, host)
	}
	return s, nil
}

func ways(config *pgx.ConnConfig) []*pgconn.FallbackConfig {
	return append([]*pgconn.FallbackConfig{{Host: config.Host, Port: config.Port, TLSConfig: config.TLSConfig}}, config.Fallbacks...)
}

// mayHoldPassword reports whether a slip has moved the password, or its end, to a part that errors quote.
func mayHoldPassword(url string, config *pgx.ConnConfig) bool {
	if scheme, rest, isURL := strings.Cut(url, "://"); isURL && !strings.Contains(scheme, "=") {
		// The password ends at the first @, and has no /.
		rest, _, _ = strings.Cut(rest, "?")
		if i := strings.IndexAny(rest, "@/"); i >= 0 && strings.Contains(rest[i+1:], "@") {
			return true
		}
	}
	for name := range config.RuntimeParams {
		if !parameterName.MatchString(name) {
			return true
		}
	}
	// In the keyword form, an empty value takes the next setting for its own.
	quoted := config.User + config.Database
	for _, way := range ways(config) {
		quoted += way.Host
	}
	return strings.Contains(quoted, "password=")
}
