package transferindex

import (
	"encoding/binary"
	"fmt"
	"regexp"
	"slices"
	"strconv"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/pkg/transfers"
)

const (
	// spanKey holds the first and the last height.
	spanKey = "missive/transfers/span"
	// recordPrefix and a position hold a record.
	recordPrefix = "missive/transfers/r/"
	// Each of these, with a name, a zero byte and a position, points to one.
	idPrefix      = "missive/transfers/i/"
	accountPrefix = "missive/transfers/a/"
)

// position is a block, and a place among its records. Every node of a chain counts alike.
type position struct {
	height int64
	index  uint32
}

const positionBytes = 12

func (p position) after(prefix []byte) []byte {
	key := append(make([]byte, 0, len(prefix)+positionBytes), prefix...)
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64(key, uint64(p.height)), p.index)
}

func positionOf(key []byte) position {
	end := key[len(key)-positionBytes:]
	return position{int64(binary.BigEndian.Uint64(end)), binary.BigEndian.Uint32(end[8:])}
}

func named(prefix, name string) []byte { return []byte(prefix + name + "\x00") }

// keysOf lists a record under the one party that is on this chain. The other may have the same address.
func keysOf(record *transfers.Record, at position) (key, byID, byAccount []byte) {
	account := record.Sender
	if slices.Contains([]transfers.State{transfers.StateReceived, transfers.StateClaimable}, record.State) {
		account = record.Recipient
	}
	return at.after([]byte(recordPrefix)), at.after(named(idPrefix, record.Id)), at.after(named(accountPrefix, account))
}

// cursor names the first position that is yet to be read. It has the chain id, or another chain's would pass for a place in this one.
func (x *Index) cursor(next position) string {
	return fmt.Sprintf("%s:%d:%d", x.chainID, next.height, next.index)
}

var cursorForm = regexp.MustCompile(`^(.{1,100}):([1-9]\d{0,17}):(\d{1,9})$`)

func (x *Index) parseCursor(text string) (position, error) {
	parts := cursorForm.FindStringSubmatch(text)
	if parts == nil {
		return position{}, status.Errorf(codes.InvalidArgument, "%.100q is not a cursor, %q or %q", text, transfers.AfterOldest, transfers.AfterNow)
	}
	if parts[1] != x.chainID {
		return position{}, status.Errorf(codes.InvalidArgument, "the cursor is of the chain %q, and this is %s", parts[1], x.chainID)
	}
	height, _ := strconv.ParseInt(parts[2], 10, 64) // The pattern allows no more digits than fit.
	index, _ := strconv.ParseUint(parts[3], 10, 32)
	return position{height, uint32(index)}, nil
}
