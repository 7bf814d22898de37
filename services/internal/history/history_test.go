package history

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/iotest"
	"time"

	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/services/internal/rpcserver"
	"github.com/missive-zone/missive/services/node/store"
	"github.com/missive-zone/missive/services/node/store/pebblestore"
	"github.com/missive-zone/missive/services/node/store/pgstore"
	"github.com/missive-zone/missive/testutil/testpg"
)

const mib = 1 << 20

var small = Limits{TotalMiB: 3, ArchiveMiB: 1, Keep: time.Hour}

// site is the servers behind one URL: their store and their clock.
type site struct {
	t     *testing.T
	open  func() store.Indexed
	ahead atomic.Int64
}

func embedded(t *testing.T) *site {
	s, err := pebblestore.Open(t.TempDir(), pebblestore.Options{})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, s.Close()) })
	return &site{t: t, open: func() store.Indexed { return s }}
}

func onEachStore(t *testing.T, test func(*testing.T, *site)) {
	t.Run("embedded", func(t *testing.T) { test(t, embedded(t)) })
	t.Run("postgres", func(t *testing.T) {
		url := testpg.NewDatabase(t)
		test(t, &site{t: t, open: func() store.Indexed {
			s, err := pgstore.Open(t.Context(), url)
			require.NoError(t, err)
			t.Cleanup(func() { require.NoError(t, s.Close()) })
			return s
		}})
	})
}

func (s *site) wait(d time.Duration) { s.ahead.Add(int64(d)) }

type server struct {
	*Server
	t   *testing.T
	url string
}

func (s *site) start(cfg Config) server {
	cfg.Store, cfg.Log = s.open(), slog.New(slog.DiscardHandler)
	cfg.Now = func() time.Time { return time.Now().Add(time.Duration(s.ahead.Load())) }
	cfg.Ask = func(_ context.Context, use func() error) error { return use() }
	if cfg.Admit == nil {
		cfg.Admit = func(context.Context) error { return nil }
	}
	require.NoError(s.t, cfg.Validate())
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(s.t, err)
	history, front := New(cfg), rpcserver.New(rpcserver.Config{})
	history.Register(front)
	done := make(chan error)
	go func() { done <- front.Serve(s.t.Context(), listener) }()
	s.t.Cleanup(func() { require.NoError(s.t, <-done) })
	return server{history, s.t, "http://" + listener.Addr().String()}
}

func answer(response *http.Response, err error) (int, string) {
	if err != nil {
		return 0, err.Error()
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		return 0, err.Error()
	}
	return response.StatusCode, string(body)
}

// post states no length, like the SDK.
func (s server) post(body io.Reader) (int, string) {
	return answer(http.Post(s.url+"/upload", "", io.MultiReader(body)))
}

func (s server) get(path string) (int, string) {
	return answer(http.Get(s.url + path))
}

func (s server) put(size int) (path, content string) {
	s.t.Helper()
	content = noise(size)
	code, name := s.post(strings.NewReader(content))
	require.Equal(s.t, http.StatusOK, code, name)
	return "/files/" + name, content
}

func (s server) requireServes(path, content string) {
	s.t.Helper()
	code, body := s.get(path)
	require.Equal(s.t, http.StatusOK, code)
	require.True(s.t, body == content, "%d bytes came back changed, as %d", len(content), len(body))
}

func (s server) refusal(want int, text string) func(int, string) {
	return func(code int, body string) {
		s.t.Helper()
		require.Equal(s.t, want, code, "%.200s", body)
		require.Contains(s.t, body, text)
	}
}

// stored returns the bytes of all chunks.
func (s server) stored() (total int) {
	chunks, err := s.cfg.Store.Scan(s.t.Context(), []byte(prefixChunk), store.PrefixEnd([]byte(prefixChunk)), 10_000)
	require.NoError(s.t, err)
	for _, chunk := range chunks {
		total += len(chunk.Value)
	}
	return total
}

func (s server) awaitStored(want int) {
	s.t.Helper()
	require.Eventually(s.t, func() bool { return s.stored() == want }, time.Minute, 5*time.Millisecond)
}

func noise(size int) string {
	data := make([]byte, size)
	_, _ = rand.Read(data)
	return string(data)
}

func TestArchiveComesBackFromEveryServer(t *testing.T) {
	onEachStore(t, func(_ *testing.T, site *site) {
		a, b := site.start(Config{Limits: small}), site.start(Config{Limits: small})
		for _, size := range []int{1, chunkBytes - 1, chunkBytes, chunkBytes + 1, mib} {
			path, content := a.put(size)
			for _, s := range []server{a, b, b} {
				s.requireServes(path, content)
			}
			a.requireServes("/"+path, content) // from a base URL that ends in a slash
		}
		a.requireServes("/", "This is a Missive gateway.\n")
	})
}

func TestBadRequestsAreRefusedAndLeaveNothing(t *testing.T) {
	site := embedded(t)
	s := site.start(Config{Limits: small})
	s.refusal(http.StatusBadRequest, "empty")(s.post(strings.NewReader("")))
	s.refusal(http.StatusBadRequest, "the limit is 1 MiB")(s.post(strings.NewReader(noise(mib + 1))))
	s.refusal(http.StatusMethodNotAllowed, "use POST")(s.get("/upload"))
	for _, name := range []string{"", "*", "nonsense", newArchive(time.Now()).id.String()} {
		s.refusal(http.StatusNotFound, "no such archive")(s.get("/files/" + name))
	}
	require.Zero(t, s.stored())

	// An announced size is refused before the body has come.
	conn, err := net.Dial("tcp", strings.TrimPrefix(s.url, "http://"))
	require.NoError(t, err)
	defer conn.Close()
	_, err = io.WriteString(conn, "POST /upload HTTP/1.1\r\nHost: x\r\nContent-Length: 9999999999\r\n\r\n")
	require.NoError(t, err)
	line := make([]byte, len("HTTP/1.1 400"))
	_, err = io.ReadFull(conn, line)
	require.NoError(t, err)
	require.Equal(t, "HTTP/1.1 400", string(line))

	off := site.start(Config{})
	off.refusal(http.StatusNotFound, "history.total_mib is 0")(off.post(strings.NewReader("x")))
	closed := site.start(Config{Limits: small, Admit: func(context.Context) error { return status.Error(codes.Unauthenticated, "no token") }})
	closed.refusal(http.StatusUnauthorized, "no token")(closed.post(strings.NewReader("x")))
}

// during is a reader of nothing that calls itself.
type during func()

func (d during) Read([]byte) (int, error) { d(); return 0, io.EOF }

func TestUnfinishedUploadIsRemoved(t *testing.T) {
	site := embedded(t)
	s := site.start(Config{Limits: small})
	begun := func(then func(), rest io.Reader) io.Reader {
		return io.MultiReader(strings.NewReader(noise(chunkBytes+64<<10)), during(func() { s.awaitStored(chunkBytes); then() }), rest)
	}
	s.refusal(0, "broken")(s.post(begun(func() {}, iotest.ErrReader(errors.New("broken")))))
	s.awaitStored(0)
	s.refusal(http.StatusGatewayTimeout, "longer than 10m")(s.post(begun(func() { site.wait(protected + time.Second) }, strings.NewReader("x"))))
	s.awaitStored(0)

	// What a crash leaves is never served, and expires.
	a := newArchive(s.cfg.Now())
	require.NoError(t, s.shelf.extend(t.Context(), &a, make([]byte, chunkBytes), false))
	s.refusal(http.StatusNotFound, "no such archive")(s.get("/files/" + a.id.String()))
	site.wait(small.Keep + time.Second)
	_, err := s.shelf.makeRoom(t.Context(), 0)
	require.NoError(t, err)
	require.Zero(t, s.stored())
	require.ErrorIs(t, s.shelf.extend(t.Context(), &a, []byte("x"), true), errTooSlow)
	for range small.TotalMiB {
		s.put(mib)
	}
}

func TestArchivesExpire(t *testing.T) {
	onEachStore(t, func(t *testing.T, site *site) {
		s := site.start(Config{Limits: small})
		old, _ := s.put(mib)
		site.wait(small.Keep / 2)
		recent, content := s.put(100)
		site.wait(small.Keep/2 + time.Second)
		s.refusal(http.StatusNotFound, "expired")(s.get(old))

		var sweeping sync.WaitGroup
		t.Cleanup(sweeping.Wait)
		sweeping.Go(func() { s.Sweep(t.Context()) })
		s.awaitStored(100)
		s.requireServes(recent, content)
	})
}

func TestServersShareOneTotalAndOnlyOldArchivesMakeWay(t *testing.T) {
	onEachStore(t, func(t *testing.T, site *site) {
		servers := []server{site.start(Config{Limits: small}), site.start(Config{Limits: small})}
		s := servers[0]
		oldest, _ := s.put(mib)
		site.wait(time.Second)
		second, content := s.put(mib)

		var uploads sync.WaitGroup
		var taken, refused atomic.Int32
		for i := range 12 {
			uploads.Go(func() {
				if code, _ := servers[i%2].post(strings.NewReader(noise(mib / 8))); code == http.StatusOK {
					taken.Add(1)
				} else if code == http.StatusServiceUnavailable {
					refused.Add(1)
				}
			})
		}
		uploads.Wait()
		require.Equal(t, []int32{8, 4}, []int32{taken.Load(), refused.Load()})
		require.Equal(t, small.TotalMiB*mib, s.stored())

		site.wait(protected + time.Second)
		servers[1].put(1)
		s.refusal(http.StatusNotFound, "no such archive")(s.get(oldest))
		s.requireServes(second, content)
	})
}

func TestEachAddressHasAnHourlyAllowance(t *testing.T) {
	site, limits := embedded(t), small
	limits.MiBPerHour = 1
	s := site.start(Config{Limits: limits})
	path, content := s.put(mib)
	s.refusal(http.StatusTooManyRequests, "uploads more than 1 MiB")(s.post(bytes.NewReader(make([]byte, mib/8))))
	s.requireServes(path, content)
	s.refusal(http.StatusTooManyRequests, "downloads more than 1 MiB")(s.get(path))

	free := site.start(Config{Limits: limits, Unlimited: []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")}})
	for range 2 {
		free.requireServes(free.put(mib))
	}
}

func TestLimitsAreChecked(t *testing.T) {
	require.NoError(t, DefaultLimits.Validate())
	for key, edit := range map[string]func(*Limits){
		"total_mib":    func(l *Limits) { l.TotalMiB = -1 },
		"archive_mib":  func(l *Limits) { l.ArchiveMiB = 0 },
		"mib_per_hour": func(l *Limits) { l.MiBPerHour = l.ArchiveMiB - 1 },
		"keep":         func(l *Limits) { l.Keep = time.Second },
	} {
		limits := DefaultLimits
		edit(&limits)
		require.ErrorContains(t, limits.Validate(), "history."+key+" must")
	}
}

func FuzzParseID(f *testing.F) {
	f.Add(newArchive(time.UnixMilli(1)).id.String())
	f.Fuzz(func(t *testing.T, text string) {
		if parsed, ok := parseID(text); ok {
			require.Equal(t, strings.ToLower(text), parsed.String())
		}
	})
}
