package envelope

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"time"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/missive-zone/missive/pkg/mls"
	"github.com/missive-zone/missive/pkg/topic"
)

// Kind is the type of a payload (XIP-49 §1.3).
type Kind uint8

// The kinds of payload.
const (
	KindApplication Kind = iota + 1
	KindProposal
	KindCommit
	KindWelcome
	KindKeyPackage
	KindIdentityUpdate
)

var kinds = [...]struct {
	name  string
	topic topic.Kind
}{
	0:                  {name: "unknown"},
	KindApplication:    {"message", topic.Group},
	KindProposal:       {"proposal", topic.Group},
	KindCommit:         {"commit", topic.Group},
	KindWelcome:        {"welcome", topic.Welcome},
	KindKeyPackage:     {"key-package", topic.KeyPackage},
	KindIdentityUpdate: {"identity-update", topic.Identity},
}

var groupKinds = [...]Kind{mls.Application: KindApplication, mls.Proposal: KindProposal, mls.Commit: KindCommit}

// String returns a short name, such as "commit".
func (k Kind) String() string {
	if int(k) >= len(kinds) {
		k = 0
	}
	return kinds[k].name
}

// The payload fields of a ClientEnvelope.
const (
	fieldGroupMessage   = 2
	fieldWelcome        = 3
	fieldKeyPackage     = 4
	fieldIdentityUpdate = 5
)

// Client is a parsed ClientEnvelope.
type Client struct {
	// Bytes is its encoding.
	Bytes []byte
	Topic topic.Topic
	// DependsOn is what the sender had read. It is nil when that was nothing.
	DependsOn Cursor
	Kind      Kind
	// Payload is the MLSMessage, the encrypted welcome or pointer, the
	// KeyPackage, or the encoded IdentityUpdate.
	Payload []byte

	// subject is the group, installation or inbox that the payload names.
	subject []byte
	// welcome is a welcome with the keys that open it.
	welcome []byte
}

// ContentHash covers the topic and the payload. Envelopes that share it are one publish, repeated.
// A welcome's also covers what opens it, or a spoilt copy could stand for the real one.
func (c *Client) ContentHash() (sum [sha256.Size]byte) {
	h := sha256.New()
	h.Write([]byte{byte(len(c.Topic))})
	h.Write(c.Topic)
	if c.Kind == KindWelcome {
		h.Write(c.welcome)
	} else {
		h.Write(c.Payload)
	}
	h.Sum(sum[:0])
	return sum
}

// ParseClient reads a ClientEnvelope and the framing of its payload.
func ParseClient(b []byte) (Client, error) {
	var outer, aad fields
	if err := outer.scan("client envelope", b, "bbbbbbb"); err != nil {
		return Client{}, err
	}
	if err := aad.scan("authenticated data", outer.bytes[1], "-bb"); err != nil {
		return Client{}, err
	}
	c := Client{Bytes: b}
	var err error
	if c.Topic, err = topic.Parse(aad.bytes[2]); err != nil {
		return Client{}, err
	}
	if c.DependsOn, err = parseCursor(aad.bytes[3]); err != nil {
		return Client{}, err
	}
	field, err := outer.oneOf("payload", fieldGroupMessage, maxField)
	if err != nil {
		return Client{}, err
	}
	switch payload := outer.bytes[field]; field {
	case fieldGroupMessage:
		err = c.parseGroupMessage(payload)
	case fieldWelcome:
		err = c.parseWelcome(payload)
	case fieldKeyPackage:
		err = c.parseKeyPackage(payload)
	case fieldIdentityUpdate:
		err = c.parseIdentityUpdate(payload)
	default:
		err = malformed("usage reports are not carried in envelopes")
	}
	if err != nil {
		return Client{}, err
	}
	return c, nil
}

func (c *Client) parseGroupMessage(b []byte) error {
	v1, err := unwrap("group message", b)
	if err != nil {
		return err
	}
	var f fields
	if err := f.scan("group message", v1, "bbv"); err != nil {
		return err
	}
	m, err := mls.ParseMessage(f.bytes[1])
	if err != nil {
		return err
	}
	c.Kind, c.Payload, c.subject = groupKinds[m.ContentType], f.bytes[1], m.GroupID
	return nil
}

func (c *Client) parseWelcome(b []byte) error {
	var versions, f fields
	if err := versions.scan("welcome", b, "bb"); err != nil {
		return err
	}
	version, err := versions.oneOf("welcome version", 1, 2)
	if err != nil {
		return err
	}
	if err := f.scan("welcome", versions.bytes[version], "bbbv--b"); err != nil {
		return err
	}
	if len(f.bytes[2]) == 0 {
		return malformed("the welcome is empty")
	}
	c.Kind, c.Payload, c.subject, c.welcome = KindWelcome, f.bytes[2], f.bytes[1], b
	return nil
}

func (c *Client) parseKeyPackage(b []byte) (err error) {
	var f fields
	if err := f.scan("key package upload", b, "bv"); err != nil {
		return err
	}
	c.Kind = KindKeyPackage
	c.Payload, err = unwrap("key package", f.bytes[1])
	return err
}

func (c *Client) parseIdentityUpdate(b []byte) (err error) {
	var f fields
	if err := f.scan("identity update", b, "-vb"); err != nil {
		return err
	}
	c.Kind, c.Payload = KindIdentityUpdate, b
	if c.subject, err = hex.AppendDecode(nil, f.bytes[3]); err != nil {
		return malformed("the inbox id is not in hex")
	}
	return nil
}

// ChainOriginator returns the chain's log for the payload, and false if nodes originate it.
func (c *Client) ChainOriginator() (uint32, bool) {
	switch c.Kind {
	case KindCommit, KindProposal:
		return CommitOriginator, true
	case KindIdentityUpdate:
		return IdentityOriginator, true
	default:
		return 0, false
	}
}

// Validate checks the size, that the topic is the payload's own, and a key
// package's signatures. Only a key package's lifetime depends on now. The
// actions of an identity update are left to whoever holds the inbox's log.
func (c *Client) Validate(now time.Time) error { return c.validate(now, 0, false) }

// ValidateLarge is Validate with the limits of a network that takes large commits.
func (c *Client) ValidateLarge(now time.Time) error { return c.validate(now, 0, true) }

// CheckSize checks the size alone, for a network that takes large commits or for one that does not.
func (c *Client) CheckSize(large bool) error {
	limit := MaxBytes
	if large && (c.Kind == KindCommit || c.Kind == KindProposal || c.Kind == KindWelcome) {
		limit = MaxLargeBytes
	} else if _, onChain := c.ChainOriginator(); onChain {
		limit = MaxChainBytes
	}
	if len(c.Bytes) > limit {
		return fmt.Errorf("%w: this %s has %d bytes, and the limit is %d", ErrTooLarge, c.Kind, len(c.Bytes), limit)
	}
	return nil
}

// MayBeBody reports whether it is a commit or proposal that a chain may order
// by its hash. A node's log then holds it, as that commit's body.
func (c *Client) MayBeBody() bool {
	return (c.Kind == KindCommit || c.Kind == KindProposal) && len(c.Bytes) > AlwaysChainBytes
}

func (c *Client) validate(now time.Time, slack time.Duration, large bool) error {
	if err := c.CheckSize(large); err != nil {
		return err
	}
	if want := kinds[c.Kind].topic; c.Topic.Kind() != want {
		return fmt.Errorf("%w: a %s goes to a %s topic, not to %s", ErrTopic, c.Kind, want, c.Topic)
	}
	subject := c.subject
	if c.Kind == KindKeyPackage {
		p, err := mls.VerifyKeyPackage(c.Payload)
		if err != nil {
			return err
		}
		if err := p.CheckLifetime(now, slack); err != nil {
			return err
		}
		subject = p.InstallationKey
	}
	if !bytes.Equal(subject, c.Topic.ID()) {
		return fmt.Errorf("%w: this %s is for %.64x, not for %s", ErrTopic, c.Kind, subject, c.Topic)
	}
	return nil
}

// NewGroupMessage returns the encoded client envelope for an MLSMessage of a group.
func NewGroupMessage(groupID, message []byte, dependsOn Cursor) []byte {
	return newClient(topic.New(topic.Group, groupID), dependsOn, fieldGroupMessage, appendWrapped(nil, 1, message))
}

// NewWelcome returns the encoded client envelope for an encrypted welcome.
func NewWelcome(installationKey, welcome []byte) []byte {
	v1 := appendBytes(appendBytes(nil, 1, installationKey), 2, welcome)
	return newClient(topic.New(topic.Welcome, installationKey), nil, fieldWelcome, appendBytes(nil, 1, v1))
}

// NewKeyPackage returns the encoded client envelope for an installation's KeyPackage.
func NewKeyPackage(installationKey, keyPackage []byte) []byte {
	return newClient(topic.New(topic.KeyPackage, installationKey), nil, fieldKeyPackage, appendWrapped(nil, 1, keyPackage))
}

// NewIdentityUpdate returns the encoded client envelope for an encoded
// IdentityUpdate. The inbox id is its 32 bytes, not their hex.
func NewIdentityUpdate(inboxID, update []byte) []byte {
	return newClient(topic.New(topic.Identity, inboxID), nil, fieldIdentityUpdate, update)
}

func newClient(t topic.Topic, dependsOn Cursor, field protowire.Number, payload []byte) []byte {
	aad := appendBytes(nil, 2, t)
	if len(dependsOn) > 0 {
		aad = appendBytes(aad, 3, dependsOn.encode())
	}
	b := make([]byte, 0, sizeBytes(len(aad))+sizeBytes(len(payload)))
	return appendBytes(appendBytes(b, 1, aad), field, payload)
}
