// Package mls reads the parts of RFC 9420 that a delivery service sees: the
// framing of group messages, and key packages. It decrypts nothing.
//
// Results point into the parsed bytes.
package mls

import (
	"encoding/binary"
	"errors"
	"fmt"
)

// ErrMalformed marks bytes that do not have the layout of RFC 9420.
var ErrMalformed = errors.New("malformed MLS data")

// version is MLS 1.0, the only one.
const version = 1

// reader consumes the encoding of RFC 9420 §2.1. After its first error every
// read gives zero, so a parser checks once, at its end.
type reader struct {
	rest []byte
	err  error
}

func (r *reader) fail(format string, args ...any) {
	if r.err == nil {
		r.err = fmt.Errorf("%w: %s", ErrMalformed, fmt.Sprintf(format, args...))
	}
	r.rest = nil
}

func (r *reader) take(n int, what string) []byte {
	if n > len(r.rest) {
		r.fail("it ends inside the %s", what)
		return nil
	}
	b := r.rest[:n:n]
	r.rest = r.rest[n:]
	return b
}

// number reads a big-endian integer of size bytes.
func (r *reader) number(size int, what string) uint64 {
	var v uint64
	for _, b := range r.take(size, what) {
		v = v<<8 | uint64(b)
	}
	return v
}

func (r *reader) vector(what string) []byte {
	first := r.number(1, what)
	n, least := first&0x3f, uint64(0)
	switch first >> 6 {
	case 1:
		n, least = n<<8|r.number(1, what), 1<<6
	case 2:
		n, least = n<<24|r.number(3, what), 1<<14
	case 3:
		r.fail("the length of the %s has a reserved prefix", what)
	}
	if n < least {
		r.fail("the length of the %s is not in its shortest form", what)
	}
	return r.take(int(n), what)
}

// list reads a vector, calling item until it has consumed the content.
func (r *reader) list(what string, item func(*reader)) {
	items := reader{rest: r.vector(what)}
	for len(items.rest) > 0 {
		item(&items)
	}
	if items.err != nil {
		r.err, r.rest = items.err, nil
	}
}

// since returns what was read since rest was mark.
func (r *reader) since(mark []byte) []byte { return mark[:len(mark)-len(r.rest)] }

func (r *reader) version() {
	if v := r.number(2, "version"); v != version {
		r.fail("version %d is not MLS 1.0", v)
	}
}

func (r *reader) finish() error {
	if len(r.rest) > 0 {
		r.fail("%d bytes follow its end", len(r.rest))
	}
	return r.err
}

// AppendVector appends content, shorter than 1 GiB, as a variable-length vector.
func AppendVector(b, content []byte) []byte {
	switch n := len(content); {
	case n < 1<<6:
		b = append(b, byte(n))
	case n < 1<<14:
		b = binary.BigEndian.AppendUint16(b, 1<<14|uint16(n))
	default:
		b = binary.BigEndian.AppendUint32(b, 1<<31|uint32(n))
	}
	return append(b, content...)
}
