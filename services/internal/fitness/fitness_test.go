package fitness_test

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/services/internal/fitness"
	"github.com/missive-zone/missive/services/internal/task"
	"github.com/missive-zone/missive/services/service"
)

func TestWritesAreNamedOnlyOnceCheckedAndAfterAllElse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var funds, disk task.Condition
		funds.Set(errors.New("no funds"))
		rt := service.NewRuntime(nil)
		rt.ReadyWhen("store", func(context.Context) error { return disk.Get() })
		run := fitness.Writes(rt, func(context.Context) error { return funds.Get() })
		require.ErrorContains(t, rt.Ready(t.Context()), "unchecked: ")

		defer task.Spawn(t.Context(), func(ctx context.Context) { _ = run(ctx) })()
		synctest.Wait()
		require.EqualError(t, rt.Ready(t.Context()), "writes: no funds")
		disk.Set(errors.New("full"))
		require.EqualError(t, rt.Ready(t.Context()), "store: full")
		disk.Set(nil)
		funds.Set(nil)
		time.Sleep(time.Second)
		require.NoError(t, rt.Ready(t.Context()))
	})
}

func TestCertificateMustBeValidNow(t *testing.T) {
	now := time.Now()
	settings := &tls.Config{GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
		return &tls.Certificate{Leaf: &x509.Certificate{NotBefore: now, NotAfter: now.Add(time.Hour)}}, nil
	}}
	require.NoError(t, fitness.Certificate(nil, now))
	require.NoError(t, fitness.Certificate(settings, now))
	require.ErrorContains(t, fitness.Certificate(settings, now.Add(2*time.Hour)), "expired")
	require.ErrorContains(t, fitness.Certificate(settings, now.Add(-time.Hour)), "not valid before")
}
