package oip

import (
	"crypto/ed25519"
	"crypto/sha256"

	"github.com/cloudflare/circl/ecc/bls12381"
	"github.com/cloudflare/circl/sign/bls"
	"github.com/ethereum/go-ethereum/crypto"
)

// Domain tags. Each ends in a NUL, which canonical JSON never holds, so bytes
// signed for one purpose are never valid for another.
const (
	messageDomain     = "missive/oip/0.5.0/message\x00"
	attestationDomain = "missive/oip/0.5.0/driver-attestation\x00"
	possessionDomain  = "missive/oip/0.5.0/proof-of-possession\x00"
	voteDomain        = "missive/oip/0.5.0/vote\x00"
)

const compressedSecp256k1Size = 33

func tagged(domain string, v any) ([]byte, error) {
	data, err := Canonical(v)
	return append([]byte(domain), data...), err
}

// SigningBytes returns what the signature covers: a domain tag, then the
// message's canonical JSON without header.signature and the routing slip.
func (m *Message) SigningBytes() ([]byte, error) {
	object, err := ToObject(m.WithoutSlip())
	if err != nil {
		return nil, err
	}
	delete(object["header"].(Object), "signature")
	return tagged(messageDomain, object)
}

// DigestOf returns the hash of a message's signing bytes, which tells apart messages that share an id.
func DigestOf(signed []byte) []byte {
	digest := sha256.Sum256(signed)
	return digest[:]
}

// SigningBytes returns what driverSignature covers: the rest of the
// attestation, and the state hash of the asset that it vouches for.
func (a DriverAttestation) SigningBytes(asset Asset) ([]byte, error) {
	hash, err := asset.StateHash()
	if err != nil {
		return nil, err
	}
	object, err := ToObject(a)
	if err != nil {
		return nil, err
	}
	delete(object, "driverSignature")
	return tagged(attestationDomain, Object{"attestation": object, "stateHash": hash})
}

// SigningBytes returns what the voter's account key signs. chainID is the chain
// that counts the vote, and proposalID names one proposal there for ever.
func (v Vote) SigningBytes(chainID, proposalID string) ([]byte, error) {
	return tagged(voteDomain, Object{
		"chainId": chainID, "proposalId": proposalID, "voterOCID": v.VoterOCID, "voteDirection": v.VoteDirection,
	})
}

// Verify reports whether a 0x-prefixed SINGLE signature is the node's. ECDSA
// signs the SHA-256 of the bytes, as 64 bytes of R and a low S.
func (n Node) Verify(signed []byte, signature string) bool {
	key, sig := DecodeHex(n.PublicKey), DecodeHex(signature)
	if n.KeyType == KeyEd25519 {
		return len(key) == ed25519.PublicKeySize && ed25519.Verify(key, signed, sig)
	}
	return crypto.VerifySignature(key, DigestOf(signed), sig)
}

// VerifyThreshold checks a BLS aggregate against the combined key of the
// signers, whose proofs of possession must have been checked before.
func VerifyThreshold(signers []Node, signed []byte, signature string) error {
	invalid := ErrInvalidThresholdSignature
	var sum bls12381.G1
	sum.SetIdentity()
	seen := map[string]string{}
	for i, signer := range signers {
		var key bls12381.G1
		if key.SetBytes(DecodeHex(signer.BLSPublicKey)) != nil {
			return invalid.Errorf(index("header.signerSet", i), "node %q has no BLS key", signer.NodeID)
		}
		// One key under two names is still one signer.
		point := string(key.BytesCompressed())
		if other, repeated := seen[point]; repeated {
			return invalid.Errorf(index("header.signerSet", i), "node %q has the same key as %q", signer.NodeID, other)
		}
		seen[point] = signer.NodeID
		sum.Add(&sum, &key)
	}
	if !verifyBLS(sum.BytesCompressed(), signed, DecodeHex(signature)) {
		return invalid.Errorf("header.signature", "is not the aggregate of the signatures of signerSet")
	}
	return nil
}

func verifyBLS(publicKey, signed, signature []byte) bool {
	var key bls.PublicKey[bls.KeyG1SigG2]
	return len(publicKey) == bls12381.G1SizeCompressed && len(signature) == bls12381.G2SizeCompressed &&
		key.UnmarshalBinary(publicKey) == nil && bls.Verify(&key, signed, signature)
}

func possessionBytes(nodeID string, blsPublicKey []byte) []byte {
	return append(append([]byte(possessionDomain), blsPublicKey...), nodeID...)
}

func (n Node) verifyKeys(path string) error {
	key := DecodeHex(n.PublicKey)
	if n.KeyType == KeyEd25519 && len(key) != ed25519.PublicKeySize {
		return malformed(path+".publicKey", "must be %d bytes, got %d", ed25519.PublicKeySize, len(key))
	}
	if n.KeyType == KeyECDSA {
		if _, err := crypto.DecompressPubkey(key); err != nil {
			return malformed(path+".publicKey", "must be a compressed secp256k1 key of %d bytes", compressedSecp256k1Size)
		}
	}
	if n.BLSPublicKey == "" && n.BLSProof == "" {
		return nil
	}
	key = DecodeHex(n.BLSPublicKey)
	if !verifyBLS(key, possessionBytes(n.NodeID, key), DecodeHex(n.BLSProof)) {
		return ErrInvalidThresholdSignature.Errorf(path+".blsProof", "does not prove that node %q holds blsPublicKey", n.NodeID)
	}
	return nil
}

// Aggregate joins copies of one THRESHOLD message, each signed by one member of
// its signerSet, into the message that all of them signed.
func Aggregate(parts ...*Message) (*Message, error) {
	invalid := ErrInvalidThresholdSignature
	if len(parts) == 0 || parts[0].Header.SignatureType != SignatureThreshold {
		return nil, invalid.Errorf("header.signatureType", "only THRESHOLD messages can be aggregated")
	}
	whole := *parts[0]
	if len(parts) != len(whole.Header.SignerSet) {
		return nil, invalid.Errorf("header.signerSet", "names %d signers, but there are %d signed copies", len(whole.Header.SignerSet), len(parts))
	}
	signed, err := whole.SigningBytes()
	if err != nil {
		return nil, err
	}
	signatures := make([]bls.Signature, len(parts))
	texts := make([]string, len(parts))
	for i, part := range parts {
		if other, err := part.SigningBytes(); err != nil || string(other) != string(signed) {
			return nil, invalid.Errorf("", "copy %d is not the same message as copy 1", i+1)
		}
		signatures[i] = DecodeHex(part.Header.Signature)
		texts[i] = string(signatures[i])
	}
	aggregate, err := bls.Aggregate(bls.KeyG1SigG2{}, signatures)
	if err != nil {
		return nil, invalid.Errorf("header.signature", "a copy holds no BLS signature")
	}
	if i := firstRepeat(texts); i >= 0 {
		return nil, invalid.Errorf("header.signature", "copy %d repeats an earlier signer", i+1)
	}
	whole.Header.Signature = EncodeHex(aggregate)
	return &whole, nil
}
