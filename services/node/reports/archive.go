package reports

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"sync"
	"time"

	"github.com/missive-zone/missive/pkg/misbehavior"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/services/node/store"
)

// The archive's keys. TIME is a report's server time, as 8 big-endian bytes.
const (
	keyFormat   = "reports/format" // → format
	prefixBody  = "reports/body/"  // TIME → MisbehaviorReport
	prefixTime  = "reports/time/"  // TIME → the bits in its size, or 0 if unknown, so that a page is planned without reading bodies
	prefixShelf = "reports/shelf/" // class, kind, accused, TIME → size, fingerprint

	format = 1
)

// A full shelf drops its oldest report.
const (
	shelfReports = 200
	shelfBytes   = 2 << 20 // but always room for the newest report

	pageReports = 500
	pageBytes   = 4 << 20 // but always room for one report
)

// Classes of report. The numbers are stored.
const (
	classClient byte = 0 // hearsay from clients
	classNode   byte = 1 // hearsay from the node itself
	classShared byte = 3
	classProven byte = 4
	// The accused can make any number of these two, and so would be able to push out better proofs.
	classFading byte = 5 // proves nothing later
	classBulky  byte = 6 // too large for the chain
)

func classOf(r *misbehavior.Report, finding misbehavior.Finding) byte {
	switch {
	case finding.Grade == misbehavior.Hearsay && r.GetSubmittedByNode():
		return classNode
	case finding.Grade == misbehavior.Hearsay:
		return classClient
	case finding.Grade == misbehavior.Shared:
		return classShared
	case finding.Fades:
		return classFading
	case r.GetType() == misbehavior.DuplicateSequenceID && r.SizeVT() > misbehavior.MaxSubmittableBytes:
		return classBulky
	default:
		return classProven
	}
}

var errRepeated = errors.New("this fault has been reported already")

// shelf is the unit of bounded storage. Keeping classes, kinds and nodes apart
// means that no flood of reports can push out the proof of something else.
type shelf struct {
	class   byte
	kind    misbehavior.Kind
	accused uint32
}

func (s shelf) prefix() []byte {
	return binary.BigEndian.AppendUint32(append([]byte(prefixShelf), s.class, byte(s.kind)), s.accused)
}

func timed(prefix string, ns uint64) []byte {
	return binary.BigEndian.AppendUint64([]byte(prefix), ns)
}

func timeOf(key []byte) uint64 { return binary.BigEndian.Uint64(key[len(key)-8:]) }

// archive keeps all of its state in the store, which several servers may share.
type archive struct {
	kv store.KV

	mu      sync.Mutex
	waiting []*addition
	// writing is set while a goroutine stores what waits. Last, the newest server time given out, is then its own.
	writing bool
	last    uint64
}

func openArchive(ctx context.Context, kv store.KV) (*archive, error) {
	a := &archive{kv: kv}
	switch stored, err := kv.Get(ctx, []byte(keyFormat)); {
	case errors.Is(err, store.ErrNotFound):
		return a, kv.Write(ctx, store.Pair{Key: []byte(keyFormat), Value: []byte{format}})
	case err != nil:
		return nil, err
	case len(stored) != 1 || stored[0] > format:
		return nil, store.ErrNewerFormat
	}
	// If the clock was set back, new reports must still follow the stored ones.
	for from := uint64(time.Now().UnixNano()); ; from = a.last {
		times, err := a.timesAfter(ctx, from)
		if err != nil || len(times) == 0 {
			return a, err
		}
		a.last = timeOf(times[len(times)-1].Key)
	}
}

func (a *archive) timesAfter(ctx context.Context, ns uint64) ([]store.Pair, error) {
	if ns == math.MaxUint64 {
		return nil, nil
	}
	return a.kv.Scan(ctx, timed(prefixTime, ns+1), store.PrefixEnd([]byte(prefixTime)), pageReports)
}

// page returns the reports that follow a time.
func (a *archive) page(ctx context.Context, afterNS uint64) (page []*messageapi.MisbehaviorReport, err error) {
	times, err := a.timesAfter(ctx, afterNS)
	if err != nil {
		return nil, err
	}
	for size := 0; len(times) > 0; {
		n := fitting(times)
		// A report that was dropped since the times were read is left out.
		bodies, err := a.kv.Scan(ctx, timed(prefixBody, timeOf(times[0].Key)), append(timed(prefixBody, timeOf(times[n-1].Key)), 0), n)
		if err != nil {
			return nil, err
		}
		for _, body := range bodies {
			if size += len(body.Value); size > pageBytes && len(page) > 0 {
				return page, nil
			}
			hosted := new(messageapi.MisbehaviorReport)
			if err := hosted.UnmarshalVT(body.Value); err != nil {
				return nil, fmt.Errorf("report %d is damaged: %w", timeOf(body.Key), err)
			}
			page = append(page, hosted)
		}
		// Another server has stored one in between. What follows must not pass those that it has pushed out.
		if len(bodies) == n && timeOf(bodies[n-1].Key) != timeOf(times[n-1].Key) {
			return page, nil
		}
		times = times[n:]
	}
	return page, nil
}

// fitting returns how many of the reports may be read at once: at least one.
func fitting(times []store.Pair) int {
	size := 0
	for i, entry := range times {
		most := pageBytes
		if len(entry.Value) == 1 && entry.Value[0] > 0 {
			most = 1 << min(entry.Value[0], 30)
		}
		if size += most; size > pageBytes {
			return max(i, 1)
		}
	}
	return len(times)
}
