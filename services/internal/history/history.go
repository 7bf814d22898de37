// Package history serves XMTP's history protocol, by which an installation hands
// its messages to a new one of the same inbox. The old one uploads an encrypted
// archive, and sends the key and the URL through an MLS group. So the server sees
// only opaque bytes, and whoever knows an archive's id may download it.
//
// Archives lie in the gateway's store, which the servers behind one URL share.
package history

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/netip"
	"slices"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/services/internal/ratelimit"
	"github.com/missive-zone/missive/services/internal/rpcserver"
	"github.com/missive-zone/missive/services/internal/task"
	"github.com/missive-zone/missive/services/node/store"
)

const (
	// transferBytes is what an upload or a download holds: a chunk, the store's copy of it, and the client's next.
	transferBytes = 3 * chunkBytes
	sweepInterval = time.Minute
	// The largest archive is removed in one write.
	mostArchiveMiB, mostMiB = 1024, 1 << 30
)

// Limits is the [history] table of a gateway's configuration.
type Limits struct {
	TotalMiB   int           `toml:"total_mib" comment:"Room in the store for all archives. The oldest make way for new ones. 0 turns history sync off."`
	ArchiveMiB int           `toml:"archive_mib" comment:"The largest archive."`
	MiBPerHour int           `toml:"mib_per_hour" comment:"What an address outside limits.unlimited may upload in an hour, and also download. 0 means no limit."`
	Keep       time.Duration `toml:"keep" comment:"How long an archive is kept."`
}

// DefaultLimits take an archive twice as large as XMTP's own server does, for as long.
var DefaultLimits = Limits{TotalMiB: 2048, ArchiveMiB: 32, MiBPerHour: 256, Keep: 7 * 24 * time.Hour}

// Validate names the first setting that cannot work.
func (l Limits) Validate() error {
	switch {
	case l.TotalMiB == 0:
	case l.ArchiveMiB < 1 || l.ArchiveMiB > mostArchiveMiB:
		return fmt.Errorf("history.archive_mib must be from 1 to %d, not %d", mostArchiveMiB, l.ArchiveMiB)
	case l.TotalMiB < l.ArchiveMiB || l.TotalMiB > mostMiB:
		return fmt.Errorf("history.total_mib must be 0, or from history.archive_mib (%d) to %d, not %d", l.ArchiveMiB, mostMiB, l.TotalMiB)
	case l.MiBPerHour != 0 && (l.MiBPerHour < l.ArchiveMiB || l.MiBPerHour > mostMiB):
		return fmt.Errorf("history.mib_per_hour must be 0, or from history.archive_mib (%d) to %d, not %d", l.ArchiveMiB, mostMiB, l.MiBPerHour)
	case l.Keep < protected:
		return fmt.Errorf("history.keep must be at least %s, not %s", protected, l.Keep)
	}
	return nil
}

// Config configures a Server.
type Config struct {
	Limits
	Store store.Indexed
	// Ask runs a use of the store in the caller's turn.
	Ask func(ctx context.Context, use func() error) error
	// Admit returns a status if the caller may not upload.
	Admit func(ctx context.Context) error
	// Unlimited are the networks to which MiBPerHour does not apply.
	Unlimited []netip.Prefix
	Now       func() time.Time
	Log       *slog.Logger
	Metrics   prometheus.Registerer
}

// Server takes archives and hands them out.
type Server struct {
	cfg   Config
	shelf *shelf
	// uploads and downloads count blocks. They are nil without a limit.
	uploads, downloads *ratelimit.Limiter
}

// New returns a server with valid limits.
func New(cfg Config) *Server {
	s := &Server{cfg: cfg, shelf: &shelf{
		store: cfg.Store, ask: cfg.Ask, now: cfg.Now, keep: cfg.Keep, capacity: int64(cfg.TotalMiB) << 20, writer: make(chan struct{}, 1),
		used: promauto.With(cfg.Metrics).NewGauge(prometheus.GaugeOpts{Name: "missive_gateway_history_bytes", Help: "Room that history archives take in the store."}),
	}}
	if hourly := cfg.MiBPerHour * (1 << 20 / blockBytes); hourly > 0 {
		perSecond := float64(hourly) / time.Hour.Seconds()
		s.uploads, s.downloads = ratelimit.New(perSecond, hourly), ratelimit.New(perSecond, hourly)
	}
	return s
}

// Register adds the protocol's routes.
func (s *Server) Register(server *rpcserver.Server) {
	if s.cfg.TotalMiB == 0 {
		Refuse(server, "history.total_mib is 0")
		return
	}
	server.HandlePlain(http.MethodPost, "/upload", s.upload)
	server.HandlePlain(http.MethodGet, "/files/*", s.download)
	server.HandlePlain(http.MethodGet, "/", func(_ context.Context, r *rpcserver.Plain) error { return say(r, "This is a Missive gateway.\n") })
}

// Refuse adds routes that say why a gateway keeps no archives.
func Refuse(server *rpcserver.Server, reason string) {
	refuse := func(context.Context, *rpcserver.Plain) error {
		return status.Error(codes.Unimplemented, "this gateway serves no history sync: "+reason)
	}
	server.HandlePlain(http.MethodPost, "/upload", refuse)
	server.HandlePlain(http.MethodGet, "/files/*", refuse)
}

// Sweep removes what has expired or exceeds the limits, until ctx ends.
func (s *Server) Sweep(ctx context.Context) {
	for {
		if _, err := s.shelf.makeRoom(ctx, 0); err != nil && ctx.Err() == nil {
			s.cfg.Log.Warn("cannot remove old history archives", "error", err)
		}
		if task.Pause(ctx, sweepInterval) != nil {
			return
		}
	}
}

func say(r *rpcserver.Plain, text string) error {
	r.Header.Set("Content-Type", "text/plain; charset=utf-8")
	r.Header.Set("Content-Length", strconv.Itoa(len(text)))
	_, err := io.WriteString(r, text)
	return err
}

func (s *Server) upload(ctx context.Context, r *rpcserver.Plain) error {
	if err := s.cfg.Admit(ctx); err != nil {
		return err
	}
	if err := s.checkSize(r.Length); err != nil {
		return err
	}
	if err := rpcserver.Hold(ctx, transferBytes); err != nil {
		return err
	}
	a := newArchive(s.cfg.Now())
	if err := s.receive(ctx, r, &a); err != nil {
		if a.size > 0 {
			// What this leaves behind expires like any archive.
			cleaning, cancel := context.WithTimeout(context.WithoutCancel(ctx), sweepInterval)
			defer cancel()
			_ = s.shelf.discard(cleaning, a.id)
		}
		return s.failure(ctx, err)
	}
	return say(r, a.id.String()) // The SDK puts this in a URL as it is.
}

func (s *Server) checkSize(size int64) error {
	if size > int64(s.cfg.ArchiveMiB)<<20 {
		return status.Errorf(codes.InvalidArgument, "the archive has %d bytes or more, and the limit is %d MiB", size, s.cfg.ArchiveMiB)
	}
	return nil
}

func (s *Server) receive(ctx context.Context, body io.Reader, a *archive) error {
	for buffer := make([]byte, chunkBytes); !a.whole; {
		n, err := io.ReadFull(body, buffer)
		last := errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF)
		switch {
		case err != nil && !last:
			return err
		case a.size == 0 && n == 0:
			return status.Error(codes.InvalidArgument, "the archive is empty")
		case s.cfg.Now().Sub(a.id.begun()) > protected:
			return errTooSlow
		}
		if err := s.checkSize(a.size + int64(n)); err != nil {
			return err
		}
		if err := s.allow(ctx, s.uploads, int64(n), "uploads"); err != nil {
			return err
		}
		if err := s.shelf.extend(ctx, a, buffer[:n], last); err != nil {
			return err
		}
	}
	return nil
}

func (s *Server) download(ctx context.Context, r *rpcserver.Plain) error {
	a, err := s.shelf.find(ctx, r.Name)
	if err != nil {
		return s.failure(ctx, err)
	}
	if err := rpcserver.Hold(ctx, transferBytes); err != nil {
		return err
	}
	if err := s.allow(ctx, s.downloads, a.size, "downloads"); err != nil {
		return err
	}
	r.Header.Set("Content-Type", "application/octet-stream")
	r.Header.Set("Content-Length", strconv.FormatInt(a.size, 10))
	r.Header.Set("Cache-Control", "no-store")
	for i := range a.chunks() {
		chunk, err := s.shelf.chunk(ctx, a.id, i)
		if err == nil {
			_, err = r.Write(chunk)
		}
		if err != nil {
			return s.failure(ctx, err)
		}
	}
	return nil
}

// allow takes bytes from the caller's allowance.
func (s *Server) allow(ctx context.Context, limiter *ratelimit.Limiter, bytes int64, verb string) error {
	if limiter == nil || s.unlimited(ctx) || limiter.Allow(ratelimit.Address(ctx), int(blocks(bytes))) {
		return nil
	}
	return status.Errorf(codes.ResourceExhausted, "this address %s more than %d MiB of history an hour: try again later", verb, s.cfg.MiBPerHour)
}

func (s *Server) unlimited(ctx context.Context) bool {
	caller, known := peer.FromContext(ctx)
	if !known {
		return false
	}
	remote, _ := netip.ParseAddrPort(caller.Addr.String()) // No network holds the zero address.
	return slices.ContainsFunc(s.cfg.Unlimited, func(p netip.Prefix) bool { return p.Contains(remote.Addr().Unmap()) })
}

// failure keeps the store's own words from the client.
func (s *Server) failure(ctx context.Context, err error) error {
	if _, isStatus := status.FromError(err); isStatus {
		return err
	}
	switch {
	case ctx.Err() != nil:
		return ctx.Err()
	case errors.Is(err, store.ErrFull):
		return status.Error(codes.Unavailable, "the gateway is out of disk space")
	}
	s.cfg.Log.Warn("the store failed a history transfer", "error", err)
	return status.Error(codes.Unavailable, "the gateway cannot use its store: try again shortly")
}
