package reports

import (
	"context"
	"crypto/sha256"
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
	prefixTime  = "reports/time/"  // TIME → one byte, so that a page is planned without reading bodies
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

	mu   sync.Mutex
	last uint64 // the newest server time given out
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

// add stamps a report with its server time and stores it.
func (a *archive) add(ctx context.Context, s shelf, fingerprint [sha256.Size]byte, hosted *messageapi.MisbehaviorReport) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	prefix := s.prefix()
	held, err := a.kv.Scan(ctx, prefix, store.PrefixEnd(prefix), 2*shelfReports)
	if err != nil {
		return err
	}
	a.last = max(a.last+1, uint64(time.Now().UnixNano()))
	hosted.ServerTimeNs = a.last
	body, err := hosted.MarshalVT()
	if err != nil {
		return err
	}
	changes := []store.Pair{
		{Key: timed(prefixBody, a.last), Value: body},
		{Key: timed(prefixTime, a.last), Value: []byte{0}},
		{Key: timed(string(prefix), a.last), Value: append(binary.BigEndian.AppendUint32(nil, uint32(len(body))), fingerprint[:]...)},
	}
	count, size := 1, len(body)
	for i := len(held) - 1; i >= 0; i-- {
		entry := held[i]
		if len(entry.Value) != 4+sha256.Size {
			return fmt.Errorf("the record of report %d is damaged", timeOf(entry.Key))
		}
		if [sha256.Size]byte(entry.Value[4:]) == fingerprint {
			return errRepeated
		}
		count, size = count+1, size+int(binary.BigEndian.Uint32(entry.Value))
		if ns := timeOf(entry.Key); count > shelfReports || size > shelfBytes {
			changes = append(changes, store.Pair{Key: entry.Key}, store.Pair{Key: timed(prefixBody, ns)}, store.Pair{Key: timed(prefixTime, ns)})
		}
	}
	return a.kv.Write(ctx, changes...)
}

func (a *archive) page(ctx context.Context, afterNS uint64) ([]*messageapi.MisbehaviorReport, error) {
	times, err := a.timesAfter(ctx, afterNS)
	if err != nil {
		return nil, err
	}
	var page []*messageapi.MisbehaviorReport
	size := 0
	for _, entry := range times {
		body, err := a.kv.Get(ctx, timed(prefixBody, timeOf(entry.Key)))
		if errors.Is(err, store.ErrNotFound) {
			continue // dropped since the scan
		}
		if err != nil {
			return nil, err
		}
		if size += len(body); size > pageBytes && len(page) > 0 {
			break
		}
		hosted := new(messageapi.MisbehaviorReport)
		if err := hosted.UnmarshalVT(body); err != nil {
			return nil, fmt.Errorf("report %d is damaged: %w", timeOf(entry.Key), err)
		}
		page = append(page, hosted)
	}
	return page, nil
}
