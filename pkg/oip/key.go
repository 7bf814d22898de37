package oip

import (
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/cloudflare/circl/sign/bls"
	"github.com/ethereum/go-ethereum/crypto"
)

const (
	keyFileVersion = 1
	seedSize       = 32
)

// Key is a node's private keys: one for SINGLE signatures and one for THRESHOLD.
type Key struct {
	file    keyFile
	ed25519 ed25519.PrivateKey
	ecdsa   *ecdsa.PrivateKey
	bls     *bls.PrivateKey[bls.KeyG1SigG2]
}

type keyFile struct {
	Version int64   `json:"version"`
	NodeID  string  `json:"nodeId" oip:"id"`
	KeyType KeyType `json:"keyType"`
	// The seed has no format tag, so that no error repeats it.
	Seed string `json:"seed" oip:"any"`
}

// GenerateKey returns new random keys for a node.
func GenerateKey(nodeID string, keyType KeyType) (*Key, error) {
	seed := make([]byte, seedSize)
	if _, err := rand.Read(seed); err != nil {
		return nil, err
	}
	return NewKey(nodeID, keyType, seed)
}

// NewKey derives a node's keys from 32 secret bytes. The seed is the Ed25519
// seed or the ECDSA scalar, and the input of BLS key generation.
func NewKey(nodeID string, keyType KeyType, seed []byte) (*Key, error) {
	if problem := checkID(nodeID); problem != "" {
		return nil, errors.New("the node id " + problem)
	}
	if len(seed) != seedSize {
		return nil, fmt.Errorf("the seed must be %d bytes of hex", seedSize)
	}
	k := &Key{file: keyFile{Version: keyFileVersion, NodeID: nodeID, KeyType: keyType, Seed: EncodeHex(seed)}}
	var err error
	switch keyType {
	case KeyEd25519:
		k.ed25519 = ed25519.NewKeyFromSeed(seed)
	case KeyECDSA:
		k.ecdsa, err = crypto.ToECDSA(seed)
	default:
		err = fmt.Errorf("the key type must be %s or %s, got %q", KeyEd25519, KeyECDSA, keyType)
	}
	if err != nil {
		return nil, err
	}
	salt := sha256.Sum256([]byte("BLS-SIG-KEYGEN-SALT-"))
	k.bls, err = bls.KeyGen[bls.KeyG1SigG2](seed, salt[:], nil)
	return k, err
}

// ParseKey reads what [Key.Export] wrote.
func ParseKey(data []byte) (*Key, error) {
	var header struct{ Version int64 }
	if json.Unmarshal(data, &header) == nil && header.Version > keyFileVersion {
		return nil, fmt.Errorf("the key file has version %d, and this program reads version %d", header.Version, keyFileVersion)
	}
	var file keyFile
	if err := Decode(data, &file); err != nil {
		return nil, fmt.Errorf("not an OIP key file: %w", err)
	}
	return NewKey(file.NodeID, file.KeyType, DecodeHex(file.Seed))
}

// Export returns the key file, which is secret.
func (k *Key) Export() ([]byte, error) { return Indent(k.file) }

// NodeID returns the node that the key belongs to.
func (k *Key) NodeID() string { return k.file.NodeID }

// String names the key without showing it.
func (k *Key) String() string { return "the key of node " + k.file.NodeID }

// Node returns the public entry that registers the key.
func (k *Key) Node() Node {
	node := Node{NodeID: k.file.NodeID, KeyType: k.file.KeyType}
	if k.ecdsa != nil {
		node.PublicKey = EncodeHex(crypto.CompressPubkey(&k.ecdsa.PublicKey))
	} else {
		node.PublicKey = EncodeHex(k.ed25519.Public().(ed25519.PublicKey))
	}
	public, _ := k.bls.PublicKey().MarshalBinary() // it cannot fail
	node.BLSPublicKey = EncodeHex(public)
	node.BLSProof = EncodeHex(bls.Sign(k.bls, possessionBytes(node.NodeID, public)))
	return node
}

// Sign sets the message's signature. For THRESHOLD it is this node's share
// only, to be joined with the others' by [Aggregate].
func (k *Key) Sign(m *Message) error {
	signed, err := m.SigningBytes()
	if err != nil {
		return err
	}
	h := &m.Header
	if h.SignatureType == SignatureThreshold {
		if !slices.Contains(h.SignerSet, k.NodeID()) {
			return ErrInvalidThresholdSignature.Errorf("header.signerSet", "does not include %q, whose key this is", k.NodeID())
		}
		h.Signature = EncodeHex(bls.Sign(k.bls, signed))
		return nil
	}
	if h.SourceNodeID != k.NodeID() {
		return ErrInvalidSignature.Errorf("header.sourceNodeId", "is %q, but the key is that of %q", h.SourceNodeID, k.NodeID())
	}
	h.Signature, err = k.sign(signed)
	return err
}

// Attest signs the sync's driver attestation. It comes before [Key.Sign], whose
// signature covers it.
func (k *Key) Attest(sync *StateSync) error {
	attestation := sync.DriverAttestation
	if attestation == nil || attestation.DriverID != k.NodeID() {
		return ErrInvalidDriverAttestation.Errorf("payload.driverAttestation.driverId", "must be %q, whose key this is", k.NodeID())
	}
	signed, err := attestation.SigningBytes(sync.Asset)
	if err != nil {
		return err
	}
	attestation.DriverSignature, err = k.sign(signed)
	return err
}

func (k *Key) sign(signed []byte) (string, error) {
	if k.ecdsa == nil {
		return EncodeHex(ed25519.Sign(k.ed25519, signed)), nil
	}
	signature, err := crypto.Sign(DigestOf(signed), k.ecdsa)
	if err != nil {
		return "", err
	}
	return EncodeHex(signature[:crypto.RecoveryIDOffset]), nil
}
