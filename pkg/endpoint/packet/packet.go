// Package packet encodes the packets that endpoints exchange. The bytes, GUIDs
// and hashes are those of LayerZero's packet v1:
//
//	version (1) ‖ nonce (8) ‖ source eid (4) ‖ sender (32) ‖
//	destination eid (4) ‖ receiver (32) ‖ GUID (32) ‖ message
//
// Integers are big-endian and every hash is Keccak-256.
package packet

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/ethereum/go-ethereum/crypto"
)

const (
	// Version is the first byte of every packet.
	Version = 1
	// HeaderSize is the length of a header: everything before the GUID.
	HeaderSize = 81
	// Overhead is the length of a packet whose message is empty.
	Overhead = HeaderSize + len(Hash{})
)

var (
	// ErrSize reports a header or packet of an impossible length.
	ErrSize = errors.New("wrong length")
	// ErrVersion reports a packet of a version other than Version.
	ErrVersion = errors.New("unknown packet version")
)

// Path is one direction between two apps. Each path counts its own nonces.
type Path struct {
	SrcEID   uint32
	Sender   Address
	DstEID   uint32
	Receiver Address
}

// Header identifies a packet. The first nonce of a path is 1.
type Header struct {
	Path
	Nonce uint64
}

// Bytes returns the header's HeaderSize bytes.
func (h Header) Bytes() []byte {
	return h.appendTo(make([]byte, 0, HeaderSize))
}

func (h Header) appendTo(b []byte) []byte {
	b = append(b, Version)
	b = binary.BigEndian.AppendUint64(b, h.Nonce)
	b = binary.BigEndian.AppendUint32(b, h.SrcEID)
	b = append(b, h.Sender[:]...)
	b = binary.BigEndian.AppendUint32(b, h.DstEID)
	return append(b, h.Receiver[:]...)
}

// GUID returns the packet's global identifier: the hash of the header without its version.
func (h Header) GUID() Hash { return Keccak(h.Bytes()[1:]) }

// Hash returns the hash of the whole header, under which attestations are filed.
func (h Header) Hash() Hash { return Keccak(h.Bytes()) }

// DecodeHeader reads exactly one header.
func DecodeHeader(b []byte) (Header, error) {
	if len(b) != HeaderSize {
		return Header{}, fmt.Errorf("%w: a header has %d bytes, got %d", ErrSize, HeaderSize, len(b))
	}
	if b[0] != Version {
		return Header{}, fmt.Errorf("%w: expected %d, got %d", ErrVersion, Version, b[0])
	}
	return Header{
		Nonce: binary.BigEndian.Uint64(b[1:]),
		Path: Path{
			SrcEID:   binary.BigEndian.Uint32(b[9:]),
			Sender:   Address(b[13:45]),
			DstEID:   binary.BigEndian.Uint32(b[45:]),
			Receiver: Address(b[49:81]),
		},
	}, nil
}

// Packet is a header and its payload.
type Packet struct {
	Header Header
	// GUID is carried, not derived: at the destination only the payload hash binds it.
	GUID    Hash
	Message []byte
}

// New returns the packet that an endpoint sends for this header and message.
func New(header Header, message []byte) Packet {
	return Packet{Header: header, GUID: header.GUID(), Message: message}
}

// Bytes returns the packet as it travels.
func (p Packet) Bytes() []byte {
	b := p.Header.appendTo(make([]byte, 0, Overhead+len(p.Message)))
	b = append(b, p.GUID[:]...)
	return append(b, p.Message...)
}

// PayloadHash returns the hash of the GUID and the message, which is what gets verified.
func (p Packet) PayloadHash() Hash { return Keccak(p.GUID[:], p.Message) }

// Decode reads a packet. The message shares its memory with b.
func Decode(b []byte) (Packet, error) {
	if len(b) < Overhead {
		return Packet{}, fmt.Errorf("%w: a packet has at least %d bytes, got %d", ErrSize, Overhead, len(b))
	}
	header, err := DecodeHeader(b[:HeaderSize])
	if err != nil {
		return Packet{}, err
	}
	return Packet{Header: header, GUID: Hash(b[HeaderSize:Overhead]), Message: b[Overhead:]}, nil
}

// Keccak hashes the concatenation of its arguments.
func Keccak(parts ...[]byte) Hash { return Hash(crypto.Keccak256Hash(parts...)) }
