package packet

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"strings"
)

// shortAddressSize is the length of an ordinary account's address.
const shortAddressSize = 20

// Address is an app or a worker as it appears on the wire: 32 bytes, a shorter
// address being padded with zeros on the left.
type Address [32]byte

// AddressFromBytes pads a 20-byte address and takes a 32-byte one as it is.
// Other lengths are refused, because padding would make them ambiguous.
func AddressFromBytes(b []byte) (Address, error) {
	var a Address
	if len(b) != shortAddressSize && len(b) != len(a) {
		return a, fmt.Errorf("%w: an address has 20 or 32 bytes, got %d", ErrSize, len(b))
	}
	copy(a[len(a)-len(b):], b)
	return a, nil
}

// Account undoes AddressFromBytes: 20 bytes if the first 12 are zero, otherwise all 32.
func (a Address) Account() []byte {
	var padding [len(a) - shortAddressSize]byte
	return bytes.TrimPrefix(a[:], padding[:])
}

// Compare orders addresses as big-endian numbers.
func (a Address) Compare(b Address) int { return bytes.Compare(a[:], b[:]) }

// IsZero reports whether every byte is zero.
func (a Address) IsZero() bool { return a == Address{} }

// Hash is a Keccak-256 digest: a GUID, a header hash or a payload hash.
type Hash [32]byte

// EmptyHash returns the value of a channel slot that holds nothing.
func EmptyHash() Hash { return Hash{} }

// NilHash returns the value of a slot that was nilified: filled, but matching no payload.
func NilHash() Hash { return Hash(bytes.Repeat([]byte{0xff}, len(Hash{}))) }

// String returns the hash in hex, after 0x.
func (h Hash) String() string { return FormatHex(h[:]) }

// ParseHash reads 32 bytes of hex, with or without 0x.
func ParseHash(s string) (Hash, error) {
	b, err := ParseHex(s)
	if err != nil {
		return Hash{}, err
	}
	if len(b) != len(Hash{}) {
		return Hash{}, fmt.Errorf("%w: a hash has 32 bytes, got %d", ErrSize, len(b))
	}
	return Hash(b), nil
}

// FormatHex returns b in hex, after 0x.
func FormatHex(b []byte) string { return "0x" + hex.EncodeToString(b) }

// ParseHex reads hex, with or without 0x.
func ParseHex(s string) ([]byte, error) {
	if strings.HasPrefix(s, "0x") || strings.HasPrefix(s, "0X") {
		s = s[2:]
	}
	b, err := hex.DecodeString(s)
	if err != nil {
		return nil, fmt.Errorf("not hex: %w", err)
	}
	return b, nil
}
