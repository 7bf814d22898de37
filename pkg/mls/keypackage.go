package mls

import (
	"bytes"
	"crypto/ed25519"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"time"

	"google.golang.org/protobuf/encoding/protowire"
)

// Reasons to refuse a well-formed key package.
var (
	ErrKeyPackage = errors.New("invalid key package")
	ErrSignature  = errors.New("bad key package signature")
	ErrLifetime   = errors.New("key package outside its lifetime")
)

const (
	// The two suites built on X25519 and Ed25519. The SDK uses the second.
	suiteAES    = 1
	suiteChaCha = 3
	keySize     = 32

	credentialBasic = 1

	sourceKeyPackage = 1
	sourceUpdate     = 2
	sourceCommit     = 3

	// Extension types up to this one need not be listed as capabilities (RFC 9420 §7.2).
	lastDefaultExtension = 5
	// maxListed bounds each list of types, which are compared with each other.
	maxListed = 256
)

// KeyPackage is what a verified key package says about its owner.
type KeyPackage struct {
	// InstallationKey made both signatures.
	InstallationKey ed25519.PublicKey
	// InboxID is the inbox that the owner claims to belong to, in hex.
	InboxID string
	// NotBefore and NotAfter bound its lifetime, in seconds since 1970.
	NotBefore, NotAfter uint64
}

// signed is content and the signature that follows it.
type signed struct{ content, signature []byte }

type leaf struct {
	signed
	encryptionKey, signatureKey, credential []byte
	credentialType, source                  uint64
	notBefore, notAfter                     uint64
	extensions                              []uint16
	supportedExtensions                     []uint16
	supportedCredentials                    []uint16
}

type keyPackage struct {
	signed
	suite      uint64
	initKey    []byte
	leaf       leaf
	extensions []uint16
}

// VerifyKeyPackage reads a bare KeyPackage and checks it as RFC 9420 §10.1
// asks: its form and both signatures. CheckLifetime does the rest.
func VerifyKeyPackage(b []byte) (KeyPackage, error) {
	r := reader{rest: b}
	p := r.keyPackage()
	if err := r.finish(); err != nil {
		return KeyPackage{}, err
	}
	if err := p.checkForm(); err != nil {
		return KeyPackage{}, fmt.Errorf("%w: %w", ErrKeyPackage, err)
	}
	inboxID, ok := credentialInbox(p.leaf.credential)
	if !ok {
		return KeyPackage{}, fmt.Errorf("%w: its credential names no inbox", ErrKeyPackage)
	}
	key := ed25519.PublicKey(p.leaf.signatureKey)
	if !p.leaf.verify(key, "LeafNodeTBS") {
		return KeyPackage{}, fmt.Errorf("%w: on the leaf node", ErrSignature)
	}
	if !p.verify(key, "KeyPackageTBS") {
		return KeyPackage{}, fmt.Errorf("%w: on the package", ErrSignature)
	}
	return KeyPackage{InstallationKey: key, InboxID: inboxID, NotBefore: p.leaf.notBefore, NotAfter: p.leaf.notAfter}, nil
}

// CheckLifetime checks that the package is valid at some moment within slack of now.
func (p KeyPackage) CheckLifetime(now time.Time, slack time.Duration) error {
	earliest, latest := uint64(max(now.Add(-slack).Unix(), 0)), uint64(max(now.Add(slack).Unix(), 0))
	if latest < p.NotBefore {
		return fmt.Errorf("%w: it is not valid for another %d seconds", ErrLifetime, p.NotBefore-latest)
	}
	if earliest > p.NotAfter {
		return fmt.Errorf("%w: it expired at %s", ErrLifetime, time.Unix(int64(p.NotAfter), 0).UTC().Format(time.RFC3339))
	}
	return nil
}

// SignContent returns the bytes that a signature with the given label covers (RFC 9420 §5.1.2).
func SignContent(label string, content []byte) []byte {
	return AppendVector(AppendVector(nil, []byte("MLS 1.0 "+label)), content)
}

func (s signed) verify(key ed25519.PublicKey, label string) bool {
	return ed25519.Verify(key, SignContent(label, s.content), s.signature)
}

func (p *keyPackage) checkForm() error {
	l := &p.leaf
	switch {
	case p.suite != suiteAES && p.suite != suiteChaCha:
		return fmt.Errorf("cipher suite %d is not supported", p.suite)
	case len(p.initKey) != keySize || len(l.encryptionKey) != keySize || len(l.signatureKey) != keySize:
		return fmt.Errorf("its keys must have %d bytes", keySize)
	case bytes.Equal(p.initKey, l.encryptionKey):
		return errors.New("its init key is also its encryption key")
	case l.source != sourceKeyPackage:
		return errors.New("its leaf node was not made for a key package")
	case l.credentialType != credentialBasic || !slices.Contains(l.supportedCredentials, credentialBasic):
		return errors.New("it must hold a basic credential and list that type as a capability")
	}
	for _, t := range slices.Concat(l.extensions, p.extensions) {
		if t > lastDefaultExtension && !slices.Contains(l.supportedExtensions, t) {
			return fmt.Errorf("extension %#04x is not among its capabilities", t)
		}
	}
	return nil
}

// credentialInbox reads XMTP's credential, a protobuf message whose first field is an inbox id.
func credentialInbox(b []byte) (string, bool) {
	var inboxID []byte
	for len(b) > 0 {
		number, kind, n := protowire.ConsumeField(b)
		if n < 0 || (number == 1 && kind != protowire.BytesType) {
			return "", false
		}
		if number == 1 {
			_, _, tag := protowire.ConsumeTag(b)
			inboxID, _ = protowire.ConsumeBytes(b[tag:])
		}
		b = b[n:]
	}
	raw, err := hex.DecodeString(string(inboxID))
	return string(inboxID), err == nil && len(raw) == 32
}

func (r *reader) keyPackage() (p keyPackage) {
	start := r.rest
	r.version()
	p.suite = r.number(2, "cipher suite")
	p.initKey = r.vector("init key")
	p.leaf = r.leaf()
	p.extensions = r.extensions()
	p.content = r.since(start)
	p.signature = r.vector("signature")
	return p
}

func (r *reader) leaf() (l leaf) {
	start := r.rest
	l.encryptionKey = r.vector("encryption key")
	l.signatureKey = r.vector("signature key")
	l.credentialType = r.number(2, "credential type")
	l.credential = r.vector("credential")
	r.types("supported versions")
	r.types("supported cipher suites")
	l.supportedExtensions = r.types("supported extensions")
	r.types("supported proposals")
	l.supportedCredentials = r.types("supported credentials")
	switch l.source = r.number(1, "leaf source"); l.source {
	case sourceKeyPackage:
		l.notBefore, l.notAfter = r.number(8, "lifetime"), r.number(8, "lifetime")
	case sourceUpdate:
	case sourceCommit:
		r.vector("parent hash")
	default:
		r.fail("unknown leaf source %d", l.source)
	}
	l.extensions = r.extensions()
	l.content = r.since(start)
	l.signature = r.vector("leaf signature")
	return l
}

func (r *reader) types(what string) (types []uint16) {
	r.list(what, func(r *reader) {
		if types = append(types, uint16(r.number(2, what))); len(types) > maxListed {
			r.fail("it lists more than %d %s", maxListed, what)
		}
	})
	return types
}

// extensions reads a list of extensions and returns their types.
func (r *reader) extensions() (types []uint16) {
	r.list("extensions", func(r *reader) {
		t := uint16(r.number(2, "extension type"))
		r.vector("extension")
		if slices.Contains(types, t) {
			r.fail("extension %#04x appears twice", t)
		}
		if types = append(types, t); len(types) > maxListed {
			r.fail("it has more than %d extensions", maxListed)
		}
	})
	return types
}
