// Package payloads builds valid envelopes for tests, demos and benchmarks.
// Its group messages and welcomes have real framing around bytes that no
// MLS client can decrypt.
package payloads

import (
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"time"

	"github.com/ethereum/go-ethereum/crypto"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/mls"
	"github.com/missive-zone/missive/pkg/topic"
)

// Must returns v, and panics on an error that only a programming mistake can cause.
func Must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// Random returns n random bytes.
func Random(n int) []byte {
	b := make([]byte, n)
	rand.Read(b)
	return b
}

func seed(purpose string, name any) []byte {
	sum := sha256.Sum256(fmt.Append(nil, purpose, "/", name))
	return sum[:]
}

// Key returns the secp256k1 key that belongs to a name. Anyone can derive it.
func Key(name any) *ecdsa.PrivateKey { return Must(crypto.ToECDSA(seed("key", name))) }

// PublicKey returns key's public half as the registry holds it.
func PublicKey(key *ecdsa.PrivateKey) []byte { return crypto.FromECDSAPub(&key.PublicKey) }

// Group returns the group topic that belongs to a name.
func Group(name any) topic.Topic { return topic.New(topic.Group, seed("group", name)[:16]) }

// Installation returns the installation key that belongs to a name.
func Installation(name any) ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(seed("installation", name))
}

// Message returns the client envelope of an application message.
func Message(group topic.Topic, body []byte, dependsOn envelope.Cursor) []byte {
	return groupMessage(group, mls.Application, body, dependsOn)
}

// Commit returns the client envelope of a commit.
func Commit(group topic.Topic, body []byte, dependsOn envelope.Cursor) []byte {
	return groupMessage(group, mls.Commit, body, dependsOn)
}

// Proposal returns the client envelope of a proposal.
func Proposal(group topic.Topic, body []byte, dependsOn envelope.Cursor) []byte {
	return groupMessage(group, mls.Proposal, body, dependsOn)
}

func groupMessage(group topic.Topic, t mls.ContentType, body []byte, dependsOn envelope.Cursor) []byte {
	m := mls.Message{GroupID: group.ID(), ContentType: t, Ciphertext: body}
	return envelope.NewGroupMessage(group.ID(), m.Frame(), dependsOn)
}

// Body returns the body that Message, Commit or Proposal put into an envelope.
func Body(o *envelope.Originator) []byte {
	return Must(mls.ParseMessage(o.Payer.Client.Payload)).Ciphertext
}

// Welcome returns the client envelope of a welcome to an installation.
func Welcome(installation ed25519.PrivateKey, body []byte) []byte {
	return envelope.NewWelcome(installation.Public().(ed25519.PublicKey), body)
}

// KeyPackage returns the client envelope of a key package that is valid for the 84 days up to notAfter.
func KeyPackage(installation ed25519.PrivateKey, notAfter time.Time) []byte {
	return envelope.NewKeyPackage(installation.Public().(ed25519.PublicKey), BareKeyPackage(installation, notAfter))
}

// BareKeyPackage returns the RFC 9420 KeyPackage inside the result of KeyPackage.
func BareKeyPackage(installation ed25519.PrivateKey, notAfter time.Time) []byte {
	public := installation.Public().(ed25519.PublicKey)
	signed := func(label string, content []byte) []byte {
		return mls.AppendVector(content, ed25519.Sign(installation, mls.SignContent(label, content)))
	}
	leaf := mls.AppendVector(mls.AppendVector(nil, Random(32)), public)
	leaf = mls.AppendVector(append(leaf, 0, 1), fmt.Appendf(nil, "\x0a\x40%x", seed("inbox", public)))
	// Capabilities: MLS 1.0, suite 3, the last-resort extension, no proposals, basic credentials.
	leaf = append(leaf, 2, 0, 1, 2, 0, 3, 2, 0, 10, 0, 2, 0, 1)
	leaf = binary.BigEndian.AppendUint64(append(leaf, 1), uint64(notAfter.Add(-84*24*time.Hour).Unix()))
	leaf = binary.BigEndian.AppendUint64(leaf, uint64(notAfter.Unix()))
	leaf = signed("LeafNodeTBS", append(leaf, 0))

	b := append(mls.AppendVector([]byte{0, 1, 0, 3}, Random(32)), leaf...)
	return signed("KeyPackageTBS", mls.AppendVector(b, []byte{0, 10, 0}))
}

// Paid returns the payer envelope in which payer pays node target for a client envelope.
func Paid(payer *ecdsa.PrivateKey, target uint32, client []byte) []byte {
	return Must(envelope.SignPayer(payer, client, target, envelope.DefaultRetentionDays))
}

// Originated returns a client envelope as the node with the given key would
// serve it under h, without validating it. Key("payer") pays for it.
func Originated(node *ecdsa.PrivateKey, h envelope.Header, client []byte) *envelope.Originator {
	if envelope.IsChain(h.NodeID) {
		return Must(envelope.ParseOriginator(Must(envelope.Attest(node, h, client, seed("tx", h.SequenceID)))))
	}
	return Must(envelope.ParseOriginator(Must(envelope.Originate(node, h, Paid(Key("payer"), h.NodeID, client)))))
}
