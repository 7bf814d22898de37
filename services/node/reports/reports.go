// Package reports keeps the misbehavior reports that one node hosts, and serves
// them as MisbehaviorApi (XIP-49 §3.2.8). Reports are not replicated.
package reports

import (
	"context"
	"crypto/ecdsa"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"golang.org/x/time/rate"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/pkg/misbehavior"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/services/internal/ratelimit"
	"github.com/missive-zone/missive/services/internal/rpcserver"
	"github.com/missive-zone/missive/services/node/store"
)

// Rates, each a number a second and a burst.
const (
	submitRate, submitBurst       = 2, 50   // from one address
	allSubmitRate, allSubmitBurst = 50, 500 // from all addresses together
	queryRate, queryBurst         = 50, 500 // from one address
	ownRate, ownBurst             = 1, 20   // the node's own, of one kind against one node

	// backlog bounds the node's own reports that wait to be stored.
	backlog = 64
	// examiners is how many of them are in hand at once. One may need the chain's answer.
	examiners = 16
)

// Config is what a Service needs from its node.
type Config struct {
	KV     store.KV
	NodeID uint32
	// Key signs the reports.
	Key   *ecdsa.PrivateKey
	Judge misbehavior.Judge
	// Log and Metrics may be nil.
	Log     *slog.Logger
	Metrics prometheus.Registerer
}

// Service is a node's MisbehaviorApi.
type Service struct {
	messageapi.UnimplementedMisbehaviorApiServer

	cfg     Config
	archive *archive
	own     chan *misbehavior.Report
	noisy   rate.Sometimes

	submits, queries, ownReports *ratelimit.Limiter
	allSubmits                   *rate.Limiter
	counts                       *prometheus.CounterVec
}

// New opens the reports in cfg.KV.
func New(ctx context.Context, cfg Config) (*Service, error) {
	if cfg.KV == nil || cfg.Key == nil || cfg.Judge.Key == nil {
		return nil, errors.New("reports need a store, the node's key and the registry's keys")
	}
	if cfg.Log == nil {
		cfg.Log = slog.New(slog.DiscardHandler)
	}
	archive, err := openArchive(ctx, cfg.KV)
	if err != nil {
		return nil, fmt.Errorf("open misbehavior reports: %w", err)
	}
	return &Service{
		cfg:        cfg,
		archive:    archive,
		own:        make(chan *misbehavior.Report, backlog),
		noisy:      rate.Sometimes{Interval: 10 * time.Second},
		submits:    ratelimit.New(submitRate, submitBurst),
		queries:    ratelimit.New(queryRate, queryBurst),
		ownReports: ratelimit.New(ownRate, ownBurst),
		allSubmits: rate.NewLimiter(allSubmitRate, allSubmitBurst),
		counts: promauto.With(cfg.Metrics).NewCounterVec(prometheus.CounterOpts{
			Name: "missive_node_reports_total",
			Help: "Misbehavior reports stored, by kind and by who made them: node or client.",
		}, []string{"kind", "source"}),
	}, nil
}

// Report queues a fault that the node saw itself, for Run to store. It never
// blocks: it ignores nil, and drops what exceeds the rate. It takes over r.
func (s *Service) Report(r *misbehavior.Report) {
	if r == nil || !s.ownReports.Allow(fmt.Sprint(r.GetMisbehavingNodeId(), r.GetType()), 1) {
		return
	}
	r.SubmittedByNode = true
	select {
	case s.own <- r:
	default:
		s.cfg.Log.Warn("dropping a misbehavior report: too many are waiting", "accused", r.GetMisbehavingNodeId())
	}
}

// Run stores the node's own reports until ctx ends, and then returns nil.
func (s *Service) Run(ctx context.Context) error {
	var running sync.WaitGroup
	for range examiners {
		running.Go(func() { s.storeOwn(ctx) })
	}
	running.Wait()
	return nil
}

func (s *Service) storeOwn(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case r := <-s.own:
			finding, err := s.cfg.Judge.Examine(r, time.Now())
			if err == nil {
				err = s.store(r, finding)
			}
			if err != nil && !errors.Is(err, errRepeated) && ctx.Err() == nil {
				s.cfg.Log.Warn("cannot store a misbehavior report", "accused", r.GetMisbehavingNodeId(), "error", err)
			}
		}
	}
}

func (s *Service) store(r *misbehavior.Report, finding misbehavior.Finding) error {
	r, err := misbehavior.Trim(r)
	if err != nil {
		return err
	}
	hosted, err := misbehavior.Sign(s.cfg.Key, r)
	if err != nil {
		return err
	}
	if err := s.archive.add(shelf{classOf(r, finding), r.GetType(), r.GetMisbehavingNodeId()}, misbehavior.Fingerprint(r), hosted); err != nil {
		return err
	}
	source := "client"
	if r.GetSubmittedByNode() {
		source = "node"
	}
	kind := misbehavior.Name(r.GetType())
	s.counts.WithLabelValues(kind, source).Inc()
	if !misbehavior.IsLiveness(r.GetType()) {
		s.cfg.Log.Warn("misbehavior reported", "accused", r.GetMisbehavingNodeId(), "kind", kind, "source", source, "detail", finding.Detail)
	}
	return nil
}

// failure logs a cause, which may name the operator's machines, and leaves it out of the status.
func (s *Service) failure(what string, cause error) error {
	s.noisy.Do(func() { s.cfg.Log.Warn(what, "error", cause) })
	return status.Error(codes.Unavailable, what+": try again, or use another node")
}

// SubmitMisbehaviorReport checks a client's report, signs it and stores it.
func (s *Service) SubmitMisbehaviorReport(ctx context.Context, req *messageapi.SubmitMisbehaviorReportRequest) (*messageapi.SubmitMisbehaviorReportResponse, error) {
	r := req.GetReport()
	if r == nil {
		return nil, status.Error(codes.InvalidArgument, "the request holds no report")
	}
	if r.GetSubmittedByNode() {
		return nil, status.Error(codes.InvalidArgument, "a client's report may not set submitted_by_node")
	}
	if !s.submits.Allow(ratelimit.Address(ctx), 1) || !s.allSubmits.Allow() {
		return nil, status.Errorf(codes.ResourceExhausted, "too many reports: the limit is %d a second from one address, and %d from all", submitRate, allSubmitRate)
	}
	finding, err := s.cfg.Judge.Examine(r, time.Now())
	switch {
	case errors.Is(err, misbehavior.ErrUnknownNode):
		return nil, status.Error(codes.NotFound, err.Error())
	case misbehavior.IsWorthless(err):
		return nil, status.Error(codes.InvalidArgument, err.Error())
	case err != nil:
		return nil, s.failure("cannot check the report", err)
	case finding.Grade == misbehavior.Hearsay && r.GetType() == misbehavior.OutOfOrder:
		// Any honest log has envelopes that lie apart. Only a peer that follows the log can witness a gap.
		return nil, status.Errorf(codes.InvalidArgument, "%v: from a client, it must show a clock that ran backwards or is ahead now", misbehavior.ErrUnfounded)
	}
	switch err := s.store(r, finding); {
	case errors.Is(err, errRepeated):
		return nil, status.Error(codes.AlreadyExists, err.Error())
	case misbehavior.IsWorthless(err):
		return nil, status.Error(codes.InvalidArgument, err.Error())
	case err != nil:
		return nil, s.failure("cannot store the report", err)
	}
	return &messageapi.SubmitMisbehaviorReportResponse{}, nil
}

// QueryMisbehaviorReports returns the page of reports that follows req.AfterNs.
func (s *Service) QueryMisbehaviorReports(ctx context.Context, req *messageapi.QueryMisbehaviorReportsRequest) (*messageapi.QueryMisbehaviorReportsResponse, error) {
	if !s.queries.Allow(ratelimit.Address(ctx), 1) {
		return nil, status.Errorf(codes.ResourceExhausted, "too many queries for reports: the limit is %d a second", queryRate)
	}
	var page []*messageapi.MisbehaviorReport
	err := rpcserver.Work(ctx, func(func() error) (err error) {
		if page, err = s.archive.page(ctx, req.GetAfterNs()); err != nil {
			return s.failure("cannot read reports", err)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return &messageapi.QueryMisbehaviorReportsResponse{Reports: page}, nil
}
