package dashboard

import (
	"cmp"
	"context"
	"crypto/sha256"
	"slices"
	"time"

	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/pkg/misbehavior"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

const (
	// keptReports is how many of a chain's safety reports are kept, and how many of its
	// liveness reports. The state lists the first shownReports, and /api/reports all.
	keptReports  = 1000
	shownReports = 10
	// reportPages bounds what one reading fetches from one node.
	reportPages = 2
	// reportWait is how long it waits for them. What is still on its way then counts in a later reading.
	reportWait = time.Second
	// reportSilence is how long a node may leave the link idle while a page is due.
	reportSilence = 15 * time.Second
)

// report is an accusation that its host signed. Its evidence is not checked here.
type report struct {
	Chain   string    `json:"chain"`
	Time    time.Time `json:"time"`
	Accused uint32    `json:"accused"`
	Host    uint32    `json:"host"`
	Kind    string    `json:"kind"`
	Safety  bool      `json:"safety"`
	ByNode  bool      `json:"by_node"`

	fingerprint [sha256.Size]byte
}

func (h *host) fetchReports(ctx context.Context, node registrytypes.Node) (reports []report) {
	ctx = broadcast.Patiently(ctx, broadcast.Patience{Silence: reportSilence})
	for range reportPages {
		page, err := messageapi.NewMisbehaviorApiClient(h.conn).QueryMisbehaviorReports(ctx, &messageapi.QueryMisbehaviorReportsRequest{AfterNs: h.after})
		if err != nil || len(page.GetReports()) == 0 {
			break // a node limits these queries, and the next reading carries on
		}
		for _, hosted := range page.GetReports() {
			h.after = max(h.after, hosted.GetServerTimeNs())
			if r, err := misbehavior.Open(hosted, node.PublicKey); err == nil {
				reports = append(reports, report{
					Time: time.Unix(0, int64(hosted.GetServerTimeNs())), Accused: r.GetMisbehavingNodeId(), Host: node.Id,
					Kind: misbehavior.Name(r.GetType()), Safety: !misbehavior.IsLiveness(r.GetType()), ByNode: r.GetSubmittedByNode(),
					fingerprint: misbehavior.Fingerprint(r),
				})
			}
		}
	}
	return reports
}

// byWeight puts safety reports first, and the newest first within each kind.
func byWeight(a, b report) int { return cmp.Or(trueFirst(a.Safety, b.Safety), b.Time.Compare(a.Time)) }

// merge returns a new list with the fetched reports, leaving out the copies that several nodes host.
func merge(chainID string, kept, fetched []report) []report {
	if len(fetched) == 0 {
		return kept
	}
	all, seen := slices.Clone(kept), map[[sha256.Size]byte]bool{}
	for _, r := range kept {
		seen[r.fingerprint] = true
	}
	for _, r := range fetched {
		if r.Chain = chainID; !seen[r.fingerprint] {
			all, seen[r.fingerprint] = append(all, r), true
		}
	}
	slices.SortStableFunc(all, byWeight)
	counts := map[bool]int{}
	return slices.DeleteFunc(all, func(r report) bool {
		counts[r.Safety]++
		return counts[r.Safety] > keptReports
	})
}
