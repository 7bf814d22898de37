package gateway

import (
	"context"
	"log/slog"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/fee"
	"github.com/missive-zone/missive/testutil/payloads"
	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

const timeout = 5 * time.Second

// threeNodes returns a set whose nodes are up to date and empty. The tests play their cursor streams.
func threeNodes() (s *nodeSet, a, b, c *node) {
	s = &nodeSet{log: slog.New(slog.DiscardHandler), readableTimeout: timeout, answered: envelope.Cursor{}}
	for _, id := range []uint32{100, 200, 300} {
		n := &node{Node: registrytypes.Node{Id: id}, waiters: map[*waiter]struct{}{}}
		s.nodes = append(s.nodes, n)
		s.advance(n, nil)
	}
	return s, s.nodes[0], s.nodes[1], s.nodes[2]
}

func ids(nodes []*node) (ids []uint32) {
	for _, n := range nodes {
		ids = append(ids, n.Id)
	}
	return ids
}

func await(t *testing.T, s *nodeSet, want envelope.Cursor, origin *node) (holders []uint32, waited time.Duration) {
	began := time.Now()
	nodes, err := s.awaitReadable(t.Context(), want, origin, timeout)
	require.NoError(t, err)
	return ids(nodes), time.Since(began)
}

func TestAnswerWaitsForTheSlowestNode(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, a, b, c := threeNodes()
		want := envelope.Cursor{100: 1}
		time.AfterFunc(time.Second, func() { s.advance(b, want) })
		time.AfterFunc(2*time.Second, func() { s.advance(c, envelope.Cursor{200: 9}) })
		time.AfterFunc(3*time.Second, func() { s.advance(c, want) })
		holders, waited := await(t, s, want, a)
		require.ElementsMatch(t, []uint32{100, 200, 300}, holders)
		require.Equal(t, 3*time.Second, waited)

		want = envelope.Cursor{100: 2}
		s.advance(b, want)
		time.AfterFunc(time.Second, func() { s.disconnect(c) })
		_, waited = await(t, s, want, a)
		require.Equal(t, time.Second, waited, "a node that is gone is not waited for")
		require.Equal(t, []uint32{100, 200}, ids(s.advertised()))
	})
}

func TestLaggingNodeIsLeftOutUntilItKeepsUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, a, b, c := threeNodes()
		publish := func(sequenceID uint64) time.Duration {
			s.advance(b, envelope.Cursor{100: sequenceID})
			_, waited := await(t, s, envelope.Cursor{100: sequenceID}, a)
			return waited
		}
		require.Equal(t, timeout, publish(1))
		require.Equal(t, []uint32{100, 200}, ids(s.advertised()))
		require.Zero(t, publish(2), "it delays one answer, not each")

		time.Sleep(timeout)
		s.advance(c, envelope.Cursor{100: 1})
		require.Equal(t, []uint32{100, 200}, ids(s.advertised()), "it is still as far behind")
		s.advance(c, envelope.Cursor{100: 2})
		require.Equal(t, []uint32{100, 200, 300}, ids(s.advertised()))
	})
}

func TestOneNodeCannotHaveTheOthersLeftOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, a, b, _ := threeNodes()
		boast := envelope.Cursor{100: 1000}
		s.advance(a, boast)
		holders, _ := await(t, s, boast, a)
		require.Empty(t, holders, "what nobody else received is not readable")

		s.disconnect(b)
		s.advance(b, nil)
		require.Equal(t, []uint32{100, 200, 300}, ids(s.advertised()))
	})
}

func TestNewNodeIsListedOnceItHasCaughtUp(t *testing.T) {
	s, a, b, c := threeNodes()
	s.disconnect(c)
	s.advance(a, envelope.Cursor{0: 50})
	s.advance(b, envelope.Cursor{0: 40})
	s.advance(c, envelope.Cursor{0: 39})
	require.Equal(t, []uint32{100, 200}, ids(s.advertised()))

	s.disconnect(a)
	s.disconnect(b)
	require.Equal(t, []uint32{300}, ids(s.advertised()), "a node that is behind is better than none")
}

func TestCongestedNodeIsPassedOverWhileAnotherIsNot(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, a, b, c := threeNodes()
		s.congested(a)
		require.Equal(t, []uint32{200, 300}, ids(s.originators(nil)))
		require.Equal(t, []uint32{100}, ids(s.originators([]*node{b, c})))
		time.Sleep(congestedFor / 2)
		s.congested(b)
		s.congested(c)
		require.Equal(t, []uint32{100, 200, 300}, ids(s.originators(nil)))
		time.Sleep(congestedFor/2 + 1)
		require.Equal(t, []uint32{100}, ids(s.originators(nil)))
	})
}

func TestSurchargeIsNoticedInEitherFee(t *testing.T) {
	g := new(gateway)
	g.rates.Store(&fee.Rates{Message: 10})
	for header, want := range map[envelope.Header]bool{{BaseFee: 10}: false, {BaseFee: 11}: true, {BaseFee: 10, CongestionFee: 1}: true} {
		require.Equal(t, want, g.surcharged(&envelope.Originator{Header: header}), "%+v", header)
	}
}

func TestTokensAndRateLimits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cfg := Config{RateLimit: RateLimit{PerSecond: 1, Burst: 10}}
		a := payloads.Must(newAccess(cfg, nil))
		expect := func(want codes.Code, ctx context.Context, units int) {
			t.Helper()
			_, err := a.admit(ctx, units)
			require.Equal(t, want, status.Code(err), err)
		}
		expect(codes.OK, from(t, "2001:db8::1", ""), 10)
		expect(codes.ResourceExhausted, from(t, "2001:db8::2", ""), 1)
		expect(codes.ResourceExhausted, from(t, "192.0.2.1", ""), 11)
		expect(codes.OK, from(t, "192.0.2.1", ""), 10)

		cfg.Clients = []Client{{Name: "web", Token: "web-secret"}, {Name: "bot", Token: "bot-secret", PerSecond: 5}}
		a = payloads.Must(newAccess(cfg, nil))
		expect(codes.Unauthenticated, from(t, "192.0.2.1", ""), 1)
		expect(codes.Unauthenticated, from(t, "192.0.2.1", "Bearer guess"), 1)
		expect(codes.OK, from(t, "192.0.2.1", "Bearer web-secret"), 10)
		expect(codes.OK, from(t, "192.0.2.1", "bot-secret"), 10)
		time.Sleep(time.Second)
		expect(codes.ResourceExhausted, from(t, "192.0.2.2", "bearer web-secret"), 2)
		expect(codes.OK, from(t, "192.0.2.1", "Bearer bot-secret"), 5)
	})
}

func TestTotalLimitBoundsSpending(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := payloads.Must(payloads.Must(newAccess(Config{RateLimit: RateLimit{Burst: 10, TotalPerSecond: 2}}, nil)).identify(t.Context()))
		require.NoError(t, c.share(120))
		require.Equal(t, codes.ResourceExhausted, status.Code(c.share(1)))
		time.Sleep(time.Second)
		require.NoError(t, c.share(2))
		require.Error(t, c.share(1))
	})
}

func TestConfigNamesTheSettingAtFault(t *testing.T) {
	valid := func() Config {
		cfg := DefaultConfig()
		cfg.KeyFile, cfg.Chain.ID = "gateway.key", "hub-1"
		cfg.Clients = []Client{{Name: "web", Token: "0123456789abcdef"}}
		return cfg
	}
	require.NoError(t, valid().Validate())
	require.NoError(t, valid().Recommended().Validate())
	require.False(t, valid().listsItself(), "a file that names no store")
	require.True(t, valid().Recommended().listsItself())
	for want, edit := range map[string]func(*Config){
		"key_file":          func(c *Config) { c.KeyFile = "" },
		"chain.id":          func(c *Config) { c.Chain.ID = "" },
		"RPC address":       func(c *Config) { c.Chain.RPC = "ftp://x" },
		"retention_days":    func(c *Config) { c.RetentionDays = 1 },
		"tls.key_file":      func(c *Config) { c.TLS.CertFile = "cert.pem" },
		"rate_limit.burst":  func(c *Config) { c.RateLimit.Burst = 0 },
		"total_per_second":  func(c *Config) { c.RateLimit.TotalPerSecond = -1 },
		"push.token":        func(c *Config) { c.Push.Token = " " },
		"public_url":        func(c *Config) { *c = c.Recommended(); c.PublicURL = "gateway.example" },
		"storage.cache_mib": func(c *Config) { *c = c.Recommended(); c.Storage.CacheMiB = 1 },
		"limits.memory_mib": func(c *Config) { c.Limits.MemoryMiB = 1 },
		"limits.max_connections must be from 0 to 5120": func(c *Config) { c.Limits.MaxConnections = 5121 },
		"limits.forwarded_header":                       func(c *Config) { c.Limits.ForwardedHeader = "a b" },
		"at least 16":                                   func(c *Config) { c.Clients[0].Token = "short" },
		"both issuer and audience":                      func(c *Config) { c.Clients[0] = Client{Name: "web", Issuer: "ours", KeysFile: "keys"} },
		"keys_url must be": func(c *Config) {
			c.Clients[0] = Client{Name: "web", Issuer: "ours", Audience: "chat", KeysURL: "http://keys.example"}
		},
		"set anonymous.allow": func(c *Config) { c.Anonymous.DailyBudget = 5 },
		"a name of its own":   func(c *Config) { c.Clients = append(c.Clients, c.Clients[0]) },
	} {
		cfg := valid()
		edit(&cfg)
		require.ErrorContains(t, cfg.Validate(), want)
	}
}
