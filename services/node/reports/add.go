package reports

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"math/bits"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/services/node/store"
)

const (
	// A write takes no more reports once it has this many bytes.
	groupBytes = 4 << 20
	// shelvesAtOnce bounds the shelves that are read side by side.
	shelvesAtOnce = 4
)

// addition is a report on its way into the store.
type addition struct {
	shelf       shelf
	fingerprint [sha256.Size]byte
	hosted      *messageapi.MisbehaviorReport
	// err is the result, once done is closed.
	err  error
	done chan struct{}
}

// add stamps a report with its server time and stores it. Reports that wait
// together share one write, and writes follow each other, so that no report
// appears below a time up to which somebody has read.
func (a *archive) add(s shelf, fingerprint [sha256.Size]byte, hosted *messageapi.MisbehaviorReport) error {
	one := &addition{shelf: s, fingerprint: fingerprint, hosted: hosted, done: make(chan struct{})}
	a.mu.Lock()
	if a.waiting = append(a.waiting, one); !a.writing {
		a.writing = true
		go a.writeWaiting()
	}
	a.mu.Unlock()
	// The store bounds this wait.
	<-one.done
	return one.err
}

func (a *archive) writeWaiting() {
	for group := a.gather(); len(group) > 0; group = a.gather() {
		err := a.write(context.Background(), group)
		for _, one := range group {
			// A repeat may be that of a report in this very write.
			one.err = cmp.Or(err, one.err)
			close(one.done)
		}
	}
}

func (a *archive) gather() []*addition {
	a.mu.Lock()
	defer a.mu.Unlock()
	n := 0
	for size := 0; n < len(a.waiting) && size < groupBytes; n++ {
		size += a.waiting[n].hosted.SizeVT()
	}
	group := slices.Clone(a.waiting[:n])
	a.waiting, a.writing = slices.Delete(a.waiting, 0, n), n > 0
	return group
}

func (a *archive) write(ctx context.Context, group []*addition) error {
	shelves := map[shelf]*[]store.Pair{}
	var reading errgroup.Group
	reading.SetLimit(shelvesAtOnce)
	for _, one := range group {
		if shelves[one.shelf] != nil {
			continue
		}
		held, prefix := new([]store.Pair), one.shelf.prefix()
		shelves[one.shelf] = held
		reading.Go(func() (err error) {
			*held, err = a.kv.Scan(ctx, prefix, store.PrefixEnd(prefix), 2*shelfReports)
			return err
		})
	}
	if err := reading.Wait(); err != nil {
		return err
	}
	var changes []store.Pair
	for _, one := range group {
		var own []store.Pair
		own, one.err = a.shelve(one, shelves[one.shelf])
		changes = append(changes, own...)
	}
	if len(changes) == 0 {
		return nil
	}
	return a.kv.Write(ctx, changes...)
}

// shelve returns the changes that put a report on its shelf, and makes them in held.
func (a *archive) shelve(one *addition, held *[]store.Pair) ([]store.Pair, error) {
	for _, entry := range *held {
		if len(entry.Value) != 4+sha256.Size {
			return nil, fmt.Errorf("the record of report %d is damaged", timeOf(entry.Key))
		}
		if [sha256.Size]byte(entry.Value[4:]) == one.fingerprint {
			return nil, errRepeated
		}
	}
	a.last = max(a.last+1, uint64(time.Now().UnixNano()))
	one.hosted.ServerTimeNs = a.last
	body, err := one.hosted.MarshalVT()
	if err != nil {
		return nil, err
	}
	entry := store.Pair{Key: timed(string(one.shelf.prefix()), a.last), Value: append(binary.BigEndian.AppendUint32(nil, uint32(len(body))), one.fingerprint[:]...)}
	changes := []store.Pair{{Key: timed(prefixBody, a.last), Value: body}, {Key: timed(prefixTime, a.last), Value: []byte{byte(bits.Len(uint(len(body))))}}, entry}
	count, size, dropped := 1, len(body), 0
	for _, old := range slices.Backward(*held) {
		count, size = count+1, size+int(binary.BigEndian.Uint32(old.Value))
		if ns := timeOf(old.Key); count > shelfReports || size > shelfBytes {
			changes = append(changes, store.Pair{Key: old.Key}, store.Pair{Key: timed(prefixBody, ns)}, store.Pair{Key: timed(prefixTime, ns)})
			dropped++
		}
	}
	*held = append((*held)[dropped:], entry)
	return changes, nil
}
