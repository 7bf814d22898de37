// Package oft encodes token transfers in the format of LayerZero's omnichain
// fungible token:
//
//	recipient (32) ‖ amount in shared decimals (8) [‖ sender (32) ‖ composed message]
//
// The format has no memo. Missive carries one as a composed message that starts with MemoTag.
package oft

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math/big"
	"slices"

	"github.com/missive-zone/missive/pkg/endpoint/packet"
)

const (
	// PlainSize is the length of a transfer that names no sender.
	PlainSize = 40
	// ComposedOverhead is the length of one that does, without its composed message.
	ComposedOverhead = PlainSize + len(packet.Address{})

	// MemoTag starts a composed message that is only text, to be shown and not delivered.
	MemoTag = "missive.memo\x00"
)

// ErrSize reports a transfer of an impossible length.
var ErrSize = errors.New("wrong length")

// Transfer is the message of one packet.
type Transfer struct {
	Recipient packet.Address
	// Amount is in shared decimals.
	Amount uint64
	// Composed says that Sender and Message are on the wire.
	Composed bool
	Sender   packet.Address
	Message  []byte
}

// Bytes returns the transfer as it travels.
func (t Transfer) Bytes() []byte {
	b := binary.BigEndian.AppendUint64(slices.Clone(t.Recipient[:]), t.Amount)
	if !t.Composed {
		return b
	}
	return slices.Concat(b, t.Sender[:], t.Message)
}

// Decode reads a transfer. Its message shares its memory with b.
func Decode(b []byte) (Transfer, error) {
	if len(b) != PlainSize && len(b) < ComposedOverhead {
		return Transfer{}, fmt.Errorf("%w: a transfer has %d bytes or at least %d, got %d", ErrSize, PlainSize, ComposedOverhead, len(b))
	}
	t := Transfer{Recipient: packet.Address(b), Amount: binary.BigEndian.Uint64(b[len(packet.Address{}):])}
	if len(b) > PlainSize {
		t.Composed, t.Sender, t.Message = true, packet.Address(b[PlainSize:]), b[ComposedOverhead:]
	}
	return t, nil
}

// Memo returns what follows MemoTag, and whether the composed message has that tag.
func (t Transfer) Memo() (string, bool) {
	if memo, tagged := bytes.CutPrefix(t.Message, []byte(MemoTag)); tagged {
		return string(memo), true
	}
	return "", false
}

// Composed is what the recipient of a composed transfer is given, once it has the tokens.
type Composed struct {
	Nonce  uint64
	SrcEID uint32
	// Amount is in local decimals, and below 2^256.
	Amount  *big.Int
	Sender  packet.Address
	Message []byte
}

// composedSize is the length of a Composed without its message.
const composedSize = 8 + 4 + 32 + 32

// Bytes returns nonce (8) ‖ source eid (4) ‖ amount (32) ‖ sender (32) ‖ message.
func (c Composed) Bytes() []byte {
	head := binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64(nil, c.Nonce), c.SrcEID)
	return slices.Concat(head, c.Amount.FillBytes(make([]byte, 32)), c.Sender[:], c.Message)
}

// DecodeComposed undoes Composed.Bytes. The message shares its memory with b.
func DecodeComposed(b []byte) (Composed, error) {
	if len(b) < composedSize {
		return Composed{}, fmt.Errorf("%w: a composed transfer has at least %d bytes, got %d", ErrSize, composedSize, len(b))
	}
	return Composed{
		Nonce: binary.BigEndian.Uint64(b), SrcEID: binary.BigEndian.Uint32(b[8:]),
		Amount: new(big.Int).SetBytes(b[12:44]), Sender: packet.Address(b[44:]), Message: b[composedSize:],
	}, nil
}
