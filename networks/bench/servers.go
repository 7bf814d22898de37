package bench

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"strings"

	"github.com/jackc/pgx/v5"
)

func init() {
	register("servers", "Publishes and queries on a node that is 1, 2 and 4 servers on Postgres (needs --postgres)",
		runServers, figures{speedup: higher("servers_4_messages_per_second")})
}

func runServers(ctx context.Context, e *env) (Result, error) {
	result := Result{}
	for _, servers := range []int{1, 2, 4} {
		// Each network is gone before the next starts.
		own := &env{Options: e.Options, binary: e.binary, dir: e.dir, out: e.out}
		measured, err := measureServers(ctx, own, servers)
		if err := errors.Join(err, own.undo()); err != nil {
			return nil, fmt.Errorf("with %d servers: %w", servers, err)
		}
		maps.Copy(result, measured)
	}
	result["ratio"] = result["servers_4_messages_per_second"].(float64) / result["servers_1_messages_per_second"].(float64)
	return result, nil
}

func measureServers(ctx context.Context, e *env, servers int) (Result, error) {
	const perTopic, publishers, readers, connections = 10, 256, 64, 4
	database, err := e.createDatabase(ctx)
	if err != nil {
		return nil, err
	}
	n, err := e.start(ctx, fmt.Sprintf(nodeTopology+"postgres = %q\nservers = %d\n", 1, database, servers))
	if err != nil {
		return nil, err
	}
	count := e.size(20_000, 200) * e.Scale
	l, err := loadNodes(e, n, count/perTopic)
	if err != nil {
		return nil, err
	}
	// The balancer gives each connection to the next server.
	for len(l.entries) < connections {
		conn, err := e.connect(n.Nodes[0].URL)
		if err != nil {
			return nil, err
		}
		l.entries = append(l.entries, conn)
	}
	publishing, err := l.publish(ctx, fmt.Sprintf("publishing to %d servers", servers), count, 1, publishers)
	if err != nil {
		return nil, err
	}
	query, err := l.topicQuery(perTopic)
	if err != nil {
		return nil, err
	}
	e.note("querying")
	querying, err := timeCalls(ctx, count/2, readers, query)
	if err != nil {
		return nil, err
	}
	return Result{
		fmt.Sprintf("servers_%d_messages_per_second", servers): float64(count) / publishing.Seconds(),
		fmt.Sprintf("servers_%d_queries_per_second", servers):  float64(count/2) / querying.Seconds(),
	}, l.verify(ctx, 0)
}

// createDatabase returns the URL of a new database, which is dropped when the benchmark ends.
func (e *env) createDatabase(ctx context.Context) (string, error) {
	address, err := url.Parse(strings.TrimSpace(e.Postgres))
	if err != nil || !strings.HasPrefix(address.Scheme, "postgres") {
		return "", errors.New("--postgres is not a URL such as postgres://missive@127.0.0.1/postgres")
	}
	cluster, err := pgx.Connect(ctx, address.String())
	if err != nil {
		return "", fmt.Errorf("--postgres: %w", err)
	}
	name, ending := "missive_bench_"+strings.ToLower(rand.Text()), context.WithoutCancel(ctx)
	e.cleanups = append(e.cleanups, func() error { return cluster.Close(ending) })
	if _, err := cluster.Exec(ctx, "CREATE DATABASE "+name); err != nil {
		return "", fmt.Errorf("--postgres: %w", err)
	}
	e.cleanups = append(e.cleanups, func() error {
		_, err := cluster.Exec(ending, "DROP DATABASE "+name+" WITH (FORCE)")
		return err
	})
	query := address.Query()
	query.Del("dbname")
	address.Path, address.RawQuery = "/"+name, query.Encode()
	return address.String(), nil
}
