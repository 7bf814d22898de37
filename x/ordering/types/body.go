package types

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/topic"
	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

// MaxBodyAge is the age up to which a body can be ordered. It is below any retention
// period, or signatures could be kept until the nodes had dropped what they vouch for.
const MaxBodyAge = (registrytypes.MinRetentionDays - 2) * 24 * time.Hour

// BodyOf names an envelope of a node's log.
func BodyOf(o *envelope.Originator) Body {
	hash := sha256.Sum256(o.Payer.Client.Bytes)
	return Body{Hash: hash[:], Originator: o.NodeID, Sequence: o.SequenceID, TimeNs: o.TimeNS, Length: uint32(len(o.Payer.Client.Bytes))}
}

// Validate checks the form of a body's name, and of its commit's topic.
func (b *Body) Validate(group []byte) error {
	switch t, err := topic.Parse(group); {
	case err != nil:
		return ErrInvalidPayload.Wrap(err.Error())
	case t.Kind() != topic.Group:
		return ErrInvalidPayload.Wrapf("a commit goes to a group topic, not to %s", t)
	case len(b.Hash) != sha256.Size:
		return ErrInvalidPayload.Wrapf("the body's hash has %d bytes, not %d", len(b.Hash), sha256.Size)
	case envelope.IsChain(b.Originator) || b.Sequence == 0:
		return ErrInvalidPayload.Wrapf("%d:%d is no place in a node's log", b.Originator, b.Sequence)
	}
	return nil
}

// Match checks that a client envelope is this body, and a valid commit or proposal for the group.
func (b *Body) Match(group []byte, c *envelope.Client) error {
	if !c.MayBeBody() || len(c.Bytes) != int(b.Length) || !bytes.Equal(c.Topic, group) {
		return fmt.Errorf("it is a %s of %d bytes for %s", c.Kind, len(c.Bytes), c.Topic)
	}
	if hash := sha256.Sum256(c.Bytes); !bytes.Equal(hash[:], b.Hash) {
		return errors.New("it has another hash")
	}
	// Only key packages depend on the time.
	return c.ValidateLarge(time.Time{})
}

// Digest is what a node signs to vouch for a valid body on a chain.
func (b *Body) Digest(chainID string, group []byte) common.Hash {
	signed := []byte("body|")
	for _, field := range [][]byte{[]byte(chainID), group, b.Hash} {
		signed = append(binary.BigEndian.AppendUint32(signed, uint32(len(field))), field...)
	}
	signed = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint32(signed, b.Originator), b.Sequence)
	signed = binary.BigEndian.AppendUint64(signed, uint64(b.TimeNs))
	return crypto.Keccak256Hash(binary.BigEndian.AppendUint32(signed, b.Length))
}
