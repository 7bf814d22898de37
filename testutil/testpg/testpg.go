// Package testpg gives a test a database of its own on the PostgreSQL cluster
// that MISSIVE_POSTGRES names. scripts/with-postgres.sh starts such a cluster.
// A test that stalls, kills or promotes servers starts its own, with NewCluster.
package testpg

import (
	"context"
	"crypto/rand"
	"net/url"
	"os"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"
)

// NewDatabase returns the URL of an empty database that is dropped after the
// test. It skips the test when there is no cluster.
func NewDatabase(t testing.TB) string {
	t.Helper()
	cluster := os.Getenv("MISSIVE_POSTGRES")
	if cluster == "" {
		t.Skip("MISSIVE_POSTGRES is unset; run the tests under scripts/with-postgres.sh")
	}
	name := "test_" + strings.ToLower(rand.Text())
	Exec(t, cluster, "CREATE DATABASE "+name)
	t.Cleanup(func() { Exec(t, cluster, "DROP DATABASE "+name+" WITH (FORCE)") })

	address, err := url.Parse(cluster)
	require.NoError(t, err)
	address.Path = "/" + name
	return address.String()
}

// Exec runs SQL on a connection of its own.
func Exec(t testing.TB, url, sql string) {
	t.Helper()
	ctx := context.Background()
	conn, err := pgx.Connect(ctx, url)
	require.NoError(t, err)
	defer conn.Close(ctx)
	_, err = conn.Exec(ctx, sql)
	require.NoError(t, err)
}
