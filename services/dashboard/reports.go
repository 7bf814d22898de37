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
	// keptReports is how many of a chain's reports are kept of each weight.
	// The state lists the first shownReports, and /api/reports all.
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

// weight is highest for a node's safety report. Anybody can file one as a client.
func (r report) weight() int {
	switch {
	case !r.Safety:
		return 0
	case !r.ByNode:
		return 1
	}
	return 2
}

// byWeight puts the weightiest first, and among those the newest.
func byWeight(a, b report) int { return cmp.Or(b.weight()-a.weight(), b.Time.Compare(a.Time)) }

// merge returns a new list with the fetched reports, leaving out the copies that several nodes host.
func merge(chainID string, kept, fetched []report) []report {
	if len(fetched) == 0 {
		return kept
	}
	all, place, now := slices.Clone(kept), map[[sha256.Size]byte]int{}, time.Now()
	for i, r := range kept {
		place[r.fingerprint] = i
	}
	for _, r := range fetched {
		if r.Chain = chainID; r.Time.After(now) {
			r.Time = now // Its host chose the time, and one in the future would never grow old.
		}
		if i, seen := place[r.fingerprint]; !seen {
			place[r.fingerprint] = len(all)
			all = append(all, r)
		} else if r.weight() > all[i].weight() {
			all[i] = r
		}
	}
	slices.SortStableFunc(all, byWeight)
	counts := map[int]int{}
	return slices.DeleteFunc(all, func(r report) bool {
		counts[r.weight()]++
		return counts[r.weight()] > keptReports
	})
}
