// Package council gathers the misbehavior reports of every node, checks their
// evidence itself, and reaches a verdict on each node (XIP-49 §3.2.7, §3.2.8).
// It needs no privilege: anybody can sit as a council.
package council

import (
	"cmp"
	"context"
	"crypto/sha256"
	"crypto/tls"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cosmos/cosmos-sdk/client/grpc/node"
	gogogrpc "github.com/cosmos/gogoproto/grpc"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/pkg/misbehavior"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/services/internal/task"
	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

// What one host can cost a council.
const (
	// hostTimeout is how long it may go on serving pages, beyond the time that their bytes may take.
	hostTimeout = 2 * time.Minute
	// hostSilence is how long it may leave the link idle while a page is due.
	hostSilence    = 15 * time.Second
	maxHostReports = 100_000
	// maxListed bounds the faults that are listed for one node, of each kind and grade.
	maxListed = 10
)

const (
	// A node ends a page at 500 reports or 4 MiB. One that had room within half of each was all that it held.
	roomyReports, roomyBytes = 250, 2 << 20
	// clockSlack is more than a working node's clock can be behind.
	clockSlack = 5 * time.Second
	// examiners is how many reports of one host are checked at once, as each may need the chain.
	examiners = 32
)

// The verdicts.
const (
	// Faulty means that the node's own signatures prove a fault.
	Faulty = "faulty"
	// Suspected means that it shares in a proven fault, or that most of its peers complain of it.
	Suspected = "suspected"
	// Unproven means that there is only hearsay, from clients or a few peers.
	Unproven = "unproven"
	// Clean means that nothing counts against it.
	Clean = "clean"
)

// Config says where a council looks.
type Config struct {
	// Chain holds the registry, and the entries that reports are checked against.
	Chain gogogrpc.ClientConn
	// TLS is for nodes with https URLs. With nil the system's authorities are trusted.
	TLS *tls.Config
	// Since leaves out earlier hearsay. Proofs do not age.
	Since time.Time
}

// Verdict is what a council found about one node.
type Verdict struct {
	NodeID  uint32 `json:"node_id"`
	URL     string `json:"url"`
	Enabled bool   `json:"enabled"`
	Verdict string `json:"verdict"`
	// Proven faults are the node's own. Shared ones are its own or another's.
	Proven  []Fault   `json:"proven"`
	Shared  []Fault   `json:"shared"`
	Hearsay []Hearsay `json:"hearsay"`

	// Hosted counts the reports that the node served, and Discarded those among them that count for nothing.
	Hosted    int `json:"hosted"`
	Discarded int `json:"discarded"`
	// Unread says why not all of the node's reports could be read.
	Unread string `json:"unread,omitempty"`

	// equivocation is evidence that the chain accepts.
	equivocation *misbehavior.Report
}

// Fault is something that evidence proves.
type Fault struct {
	Kind   string `json:"kind"`
	Detail string `json:"detail"`
}

// Hearsay sums up the unproven reports of one kind.
type Hearsay struct {
	Kind string `json:"kind"`
	// Witnesses are the nodes that say they saw it themselves, in NodeReports reports.
	Witnesses   []uint32 `json:"witnesses"`
	NodeReports int      `json:"node_reports"`
	// ClientReports are anonymous: one client can make any number of them.
	ClientReports int `json:"client_reports"`
}

type session struct {
	cfg      Config
	judge    misbehavior.Judge
	verdicts map[uint32]*Verdict
	// lag is how far this machine's clock is behind the chain's, if at all.
	lag time.Duration

	mu      sync.Mutex
	counted map[[sha256.Size]byte]bool
}

// Gather returns a verdict on every registered node, in order of id. It reads
// the reports of the enabled ones; a node that does not answer is no error.
func Gather(ctx context.Context, cfg Config) ([]*Verdict, error) {
	registry, err := broadcast.Registry(ctx, cfg.Chain)
	if err != nil {
		return nil, err
	}
	s := &session{cfg: cfg, verdicts: map[uint32]*Verdict{}, counted: map[[sha256.Size]byte]bool{}}
	// By a clock that lags, any honest envelope would prove a stamp in the future.
	latest, err := node.NewServiceClient(cfg.Chain).Status(ctx, &node.StatusRequest{})
	if err != nil {
		return nil, fmt.Errorf("read the chain's time: %w", err)
	}
	if latest.Timestamp != nil {
		s.lag = max(time.Until(*latest.Timestamp), 0)
	}
	keys, verdicts := map[uint32][]byte{}, make([]*Verdict, len(registry))
	for i, n := range registry {
		verdicts[i] = &Verdict{NodeID: n.Id, URL: n.Url, Enabled: n.Enabled, Proven: []Fault{}, Shared: []Fault{}, Hearsay: []Hearsay{}}
		keys[n.Id], s.verdicts[n.Id] = n.PublicKey, verdicts[i]
	}
	s.judge = misbehavior.Judge{
		Key: func(id uint32) ([]byte, bool) { return keys[id], keys[id] != nil },
		Chain: func(originator uint32, sequenceID uint64) (misbehavior.ChainEntry, error) {
			return broadcast.ChainEntry(ctx, cfg.Chain, originator, sequenceID)
		},
	}
	var hearing sync.WaitGroup
	for _, host := range registry {
		if host.Enabled {
			hearing.Go(func() {
				if err := s.hear(ctx, host); err != nil {
					s.verdicts[host.Id].Unread = status.Convert(err).Message()
				}
			})
		}
	}
	hearing.Wait()
	for _, v := range verdicts {
		v.decide(registry)
	}
	return verdicts, ctx.Err()
}

// hear reads the reports that one host holds now. It does not wait for those that keep coming.
func (s *session) hear(ctx context.Context, host registrytypes.Node) error {
	conn, err := broadcast.Dial(host.Url, s.cfg.TLS)
	if err != nil {
		return err
	}
	defer conn.Close()
	var (
		own      = s.verdicts[host.Id]
		began    = time.Now()
		paging   = broadcast.Patiently(ctx, broadcast.Patience{Silence: hostSilence})
		previous = &messageapi.QueryMisbehaviorReportsResponse{}
		received int
	)
	for after := uint64(0); own.Hosted < maxHostReports; {
		if allowed := hostTimeout + broadcast.Allowance(received); time.Since(began) > allowed {
			return fmt.Errorf("it was still serving reports after %s", allowed.Round(time.Second))
		}
		page, err := messageapi.NewMisbehaviorApiClient(conn).QueryMisbehaviorReports(paging, &messageapi.QueryMisbehaviorReportsRequest{AfterNs: after})
		reports := page.GetReports()
		if err != nil || len(reports) == 0 {
			return err
		}
		received += page.SizeVT()
		ordered := 0
		for ; ordered < len(reports) && reports[ordered].GetServerTimeNs() > after; ordered++ {
			after = reports[ordered].GetServerTimeNs()
		}
		if err := s.weighAll(ctx, host, reports[:ordered]); err != nil {
			return err
		}
		if ordered < len(reports) {
			return errors.New("it serves its reports out of order")
		}
		// The stamps alone would cut short a host whose clock is fast.
		hadRoom := len(previous.Reports) > 0 && len(previous.Reports) < roomyReports && previous.SizeVT()+reports[0].SizeVT() < roomyBytes
		if hadRoom && after > uint64(began.Add(s.lag-clockSlack).UnixNano()) {
			return nil
		}
		previous = page
	}
	return fmt.Errorf("it serves more than %d reports", maxHostReports)
}

// weighAll examines a page of reports side by side, and counts them in order.
func (s *session) weighAll(ctx context.Context, host registrytypes.Node, page []*messageapi.MisbehaviorReport) error {
	reports, findings := make([]*misbehavior.Report, len(page)), make([]misbehavior.Finding, len(page))
	var discarded atomic.Int64
	err := task.Overlap(len(page), examiners, func(i int) (err error) {
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if reports[i], findings[i], err = s.examine(host, page[i]); misbehavior.IsWorthless(err) {
			discarded.Add(1)
			return nil
		}
		return err
	})
	own := s.verdicts[host.Id]
	own.Hosted, own.Discarded = own.Hosted+len(page), own.Discarded+int(discarded.Load())
	for i, r := range reports {
		if r != nil {
			s.count(host, page[i], r, findings[i])
		}
	}
	return err
}

func (s *session) examine(host registrytypes.Node, hosted *messageapi.MisbehaviorReport) (r *misbehavior.Report, finding misbehavior.Finding, err error) {
	if r, err = misbehavior.Open(hosted, host.PublicKey); err == nil {
		finding, err = s.judge.Examine(r, time.Now().Add(s.lag))
	}
	if err == nil {
		r, err = misbehavior.Trim(r)
	}
	if err != nil {
		return nil, finding, err
	}
	return r, finding, nil
}

func (s *session) count(host registrytypes.Node, hosted *messageapi.MisbehaviorReport, r *misbehavior.Report, finding misbehavior.Finding) {
	if finding.Grade == misbehavior.Hearsay && time.Unix(0, int64(hosted.GetServerTimeNs())).Before(s.cfg.Since) {
		return
	}
	fingerprint, kind := misbehavior.Fingerprint(r), misbehavior.Name(r.GetType())
	s.mu.Lock()
	defer s.mu.Unlock()
	v, repeated := s.verdicts[r.GetMisbehavingNodeId()], s.counted[fingerprint]
	switch {
	case finding.Grade == misbehavior.Proven:
		v.Proven = list(v.Proven, Fault{kind, finding.Detail})
		if r.GetType() == misbehavior.DuplicateSequenceID && (v.equivocation == nil || r.SizeVT() < v.equivocation.SizeVT()) {
			v.equivocation = r
		}
	case finding.Grade == misbehavior.Shared:
		v.Shared = list(v.Shared, Fault{kind, finding.Detail})
	case r.GetSubmittedByNode():
		h := v.hearsay(kind)
		if h.NodeReports++; !slices.Contains(h.Witnesses, host.Id) {
			h.Witnesses = append(h.Witnesses, host.Id)
		}
	case !repeated: // a client gives its report to several hosts
		s.counted[fingerprint] = true
		v.hearsay(kind).ClientReports++
	}
}

func list(faults []Fault, f Fault) []Fault {
	alike := 0
	for _, other := range faults {
		if other.Kind == f.Kind {
			alike++
		}
	}
	if alike >= maxListed || slices.Contains(faults, f) {
		return faults
	}
	return append(faults, f)
}

func (v *Verdict) hearsay(kind string) *Hearsay {
	i := slices.IndexFunc(v.Hearsay, func(h Hearsay) bool { return h.Kind == kind })
	if i < 0 {
		i, v.Hearsay = len(v.Hearsay), append(v.Hearsay, Hearsay{Kind: kind, Witnesses: []uint32{}})
	}
	return &v.Hearsay[i]
}

func (v *Verdict) decide(registry []registrytypes.Node) {
	byText := func(a, b Fault) int { return cmp.Or(cmp.Compare(a.Kind, b.Kind), cmp.Compare(a.Detail, b.Detail)) }
	slices.SortFunc(v.Proven, byText)
	slices.SortFunc(v.Shared, byText)
	slices.SortFunc(v.Hearsay, func(a, b Hearsay) int { return cmp.Compare(a.Kind, b.Kind) })
	for _, h := range v.Hearsay {
		slices.Sort(h.Witnesses)
	}
	peers, witnesses := 0, 0
	for _, n := range registry {
		if n.Enabled && n.Id != v.NodeID {
			peers++
			if slices.ContainsFunc(v.Hearsay, func(h Hearsay) bool { return slices.Contains(h.Witnesses, n.Id) }) {
				witnesses++
			}
		}
	}
	switch {
	case len(v.Proven) > 0:
		v.Verdict = Faulty
	case len(v.Shared) > 0, witnesses > 1 && 2*witnesses > peers:
		v.Verdict = Suspected
	case len(v.Hearsay) > 0:
		v.Verdict = Unproven
	default:
		v.Verdict = Clean
	}
}
