package envelope

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"google.golang.org/protobuf/encoding/protowire"
)

// Cursor is the highest sequence id seen of each originator (XIP-49 §3.2.2).
// A missing originator is at 0.
type Cursor map[uint32]uint64

// Covers reports whether c has reached other in every log.
func (c Cursor) Covers(other Cursor) bool {
	for originator, sequenceID := range other {
		if c[originator] < sequenceID {
			return false
		}
	}
	return true
}

// Advance moves one log forward to sequenceID, and reports whether it was behind.
func (c Cursor) Advance(originator uint32, sequenceID uint64) bool {
	if c[originator] >= sequenceID {
		return false
	}
	c[originator] = sequenceID
	return true
}

// Clone returns a copy, which is never nil.
func (c Cursor) Clone() Cursor {
	clone := make(Cursor, len(c))
	maps.Copy(clone, c)
	return clone
}

// String returns the form that CursorFromText reads, such as "0:7,100:42".
func (c Cursor) String() string {
	entries := make([]string, 0, len(c))
	for _, originator := range slices.Sorted(maps.Keys(c)) {
		entries = append(entries, fmt.Sprintf("%d:%d", originator, c[originator]))
	}
	return strings.Join(entries, ",")
}

// CursorFromText reads ORIGINATOR:SEQUENCE pairs separated by commas.
func CursorFromText(text string) (Cursor, error) {
	c := Cursor{}
	for entry := range strings.SplitSeq(text, ",") {
		if entry = strings.TrimSpace(entry); entry == "" {
			continue
		}
		left, right, _ := strings.Cut(entry, ":")
		originator, badLeft := strconv.ParseUint(strings.TrimSpace(left), 10, 32)
		sequenceID, badRight := strconv.ParseUint(strings.TrimSpace(right), 10, 64)
		if badLeft != nil || badRight != nil {
			return nil, fmt.Errorf("invalid cursor: %q is not ORIGINATOR:SEQUENCE, such as 100:42", entry)
		}
		c.Advance(uint32(originator), sequenceID)
	}
	return c, nil
}

// parseCursor returns nil for a cursor without entries.
func parseCursor(b []byte) (Cursor, error) {
	var c Cursor
	for len(b) > 0 {
		number, kind, n := protowire.ConsumeTag(b)
		if n < 0 || number != 1 || kind != protowire.BytesType {
			return nil, malformed("the cursor holds something other than entries")
		}
		entry, size := protowire.ConsumeBytes(b[n:])
		if size < 0 {
			return nil, malformed("the cursor ends inside an entry")
		}
		b = b[n+size:]
		var f fields
		if err := f.scan("cursor entry", entry, "uv"); err != nil {
			return nil, err
		}
		originator := uint32(f.varint[1])
		if _, repeated := c[originator]; repeated {
			return nil, malformed("the cursor repeats originator %d", originator)
		}
		if len(c) == MaxCursorEntries {
			return nil, fmt.Errorf("%w: its cursor names more than %d originators", ErrTooLarge, MaxCursorEntries)
		}
		if c == nil {
			c = Cursor{}
		}
		c[originator] = f.varint[2]
	}
	return c, nil
}

func (c Cursor) encode() (b []byte) {
	for _, originator := range slices.Sorted(maps.Keys(c)) {
		b = appendBytes(b, 1, appendVarint(appendVarint(nil, 1, uint64(originator)), 2, c[originator]))
	}
	return b
}
