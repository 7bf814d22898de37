package envelope

import (
	"fmt"
	"math"

	"google.golang.org/protobuf/encoding/protowire"
)

// maxField is the highest field number that any parsed message defines.
const maxField = 7

// layout gives the type of each field of a message, from field 1 on: 'b' for
// bytes or a message, 'v' for a varint, 'u' for a varint of 32 bits and '-'
// for a number that is not in use.
type layout string

// fields holds the defined fields of a message, by number. Bytes are nil only when absent.
type fields struct {
	bytes  [maxField + 1][]byte
	varint [maxField + 1]uint64
}

// scan splits a message into its fields and skips unknown ones. It refuses a
// repeated field: protobuf libraries would merge the copies, so that a reader
// could see another envelope than the one that was validated.
func (f *fields) scan(what string, b []byte, l layout) error {
	var seen uint
	for len(b) > 0 {
		number, kind, n := protowire.ConsumeTag(b)
		if n < 0 || !number.IsValid() || kind == protowire.StartGroupType {
			return malformed("the %s has a bad field tag", what)
		}
		b = b[n:]
		want := byte('-')
		if int(number) <= len(l) {
			want = l[number-1]
		}
		switch {
		case want == '-':
			n = protowire.ConsumeFieldValue(number, kind, b)
		case seen&(1<<number) != 0:
			return malformed("the %s repeats field %d", what, number)
		case want == 'b' && kind == protowire.BytesType:
			var v []byte
			v, n = protowire.ConsumeBytes(b)
			f.bytes[number] = v[:len(v):len(v)]
		case want != 'b' && kind == protowire.VarintType:
			f.varint[number], n = protowire.ConsumeVarint(b)
			if want == 'u' && f.varint[number] > math.MaxUint32 {
				return malformed("field %d of the %s is out of range", number, what)
			}
		default:
			return malformed("field %d of the %s has the wrong type", number, what)
		}
		if n < 0 {
			return malformed("the %s ends inside field %d", what, number)
		}
		if want != '-' {
			seen |= 1 << number
		}
		b = b[n:]
	}
	return nil
}

// oneOf returns the only field from first to last that is present.
func (f *fields) oneOf(what string, first, last int) (int, error) {
	found := 0
	for i := first; i <= last; i++ {
		if f.bytes[i] == nil {
			continue
		}
		if found != 0 {
			return 0, malformed("it has more than one %s", what)
		}
		found = i
	}
	if found == 0 {
		return 0, malformed("it has no known %s", what)
	}
	return found, nil
}

// unwrap returns the first field of a message that only wraps bytes.
func unwrap(what string, b []byte) ([]byte, error) {
	var f fields
	err := f.scan(what, b, "b")
	return f.bytes[1], err
}

func malformed(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrMalformed, fmt.Sprintf(format, args...))
}

// appendLength starts a length-delimited field of n bytes.
func appendLength(b []byte, number protowire.Number, n int) []byte {
	return protowire.AppendVarint(protowire.AppendTag(b, number, protowire.BytesType), uint64(n))
}

func appendBytes(b []byte, number protowire.Number, v []byte) []byte {
	return append(appendLength(b, number, len(v)), v...)
}

// appendWrapped appends a message whose first and only field is v.
func appendWrapped(b []byte, number protowire.Number, v []byte) []byte {
	return appendBytes(appendLength(b, number, sizeBytes(len(v))), 1, v)
}

func appendVarint(b []byte, number protowire.Number, v uint64) []byte {
	if v == 0 {
		return b
	}
	return protowire.AppendVarint(protowire.AppendTag(b, number, protowire.VarintType), v)
}

// sizeBytes is the size of a field of n bytes whose number is below 16.
func sizeBytes(n int) int { return 1 + protowire.SizeBytes(n) }
