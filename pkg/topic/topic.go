// Package topic names the places where envelopes are published (XIP-49 §3.3.2).
package topic

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"
	"strings"
)

// MaxLength is the longest topic, in bytes, that a reader may ask for.
const MaxLength = 128

// ErrInvalid marks bytes or text that name no topic.
var ErrInvalid = errors.New("invalid topic")

// Kind is a topic's first byte. It says which payloads the topic holds.
type Kind byte

// The kinds of topic, and what identifies each.
const (
	Group      Kind = 0 // an MLS group id
	Welcome    Kind = 1 // an installation key
	Identity   Kind = 2 // an inbox id
	KeyPackage Kind = 3 // an installation key
)

var kindNames = []string{Group: "group", Welcome: "welcome", Identity: "identity", KeyPackage: "key-package"}

// String returns the name that FromText accepts.
func (k Kind) String() string {
	if int(k) < len(kindNames) {
		return kindNames[k]
	}
	return fmt.Sprintf("kind-%d", byte(k))
}

// Topic is a kind followed by an identifier.
type Topic []byte

// New returns the topic of the given kind and identifier.
func New(kind Kind, id []byte) Topic {
	return append(append(make(Topic, 0, 1+len(id)), byte(kind)), id...)
}

// Parse checks that envelopes can be published to b, and returns it uncopied.
func Parse(b []byte) (Topic, error) {
	if len(b) == 0 {
		return nil, fmt.Errorf("%w: it is empty", ErrInvalid)
	}
	t := Topic(b)
	switch n := len(t.ID()); t.Kind() {
	case Group:
		// The SDK's group ids have 16 bytes, those of XIP-49 §2.2.2 have 32.
		if n != 16 && n != 32 {
			return nil, fmt.Errorf("%w: a group id has 16 or 32 bytes, not %d", ErrInvalid, n)
		}
	case Welcome, Identity, KeyPackage:
		if n != 32 {
			return nil, fmt.Errorf("%w: the identifier of a %s topic has 32 bytes, not %d", ErrInvalid, t.Kind(), n)
		}
	default:
		return nil, fmt.Errorf("%w: unknown kind %d", ErrInvalid, b[0])
	}
	return t, nil
}

// Named returns the group topic whose id is the first 16 bytes of a name's SHA-256.
func Named(name string) Topic {
	sum := sha256.Sum256([]byte(name))
	return New(Group, sum[:16])
}

// FromText reads a topic written as KIND:HEX, such as "group:00ff…", or as a
// name for Named. A name has no colon, and is not a long run of hex digits,
// which is more likely an identifier that lacks its kind.
func FromText(text string) (Topic, error) {
	text = strings.TrimSpace(text)
	name, digits, found := strings.Cut(strings.ToLower(text), ":")
	bareHex := len(text) >= 32 && strings.Trim(strings.TrimPrefix(name, "0x"), "0123456789abcdef") == ""
	if !found && text != "" && !bareHex {
		return Named(text), nil
	}
	kind := slices.Index(kindNames, name)
	if kind < 0 {
		return nil, fmt.Errorf("%w: %q is not KIND:HEX, where KIND is one of %s", ErrInvalid, text, strings.Join(kindNames, ", "))
	}
	id, err := hex.DecodeString(strings.TrimPrefix(digits, "0x"))
	if err != nil {
		return nil, fmt.Errorf("%w: %q is not an even number of hex digits", ErrInvalid, digits)
	}
	return Parse(New(Kind(kind), id))
}

// Kind returns the first byte. The topic must not be empty.
func (t Topic) Kind() Kind { return Kind(t[0]) }

// ID returns the identifier, uncopied. The topic must not be empty.
func (t Topic) ID() []byte { return t[1:] }

// String returns the form that FromText reads.
func (t Topic) String() string {
	if len(t) == 0 {
		return ""
	}
	return t.Kind().String() + ":" + hex.EncodeToString(t.ID())
}

// Preferred returns the index of the topic's preferred node among n > 0 nodes
// sorted by id (XIP-49 §3.3.6).
func (t Topic) Preferred(n int) int {
	return int(uint64(crc32.ChecksumIEEE(t)) % uint64(n))
}
