package types

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"

	errorsmod "cosmossdk.io/errors"
	clienttypes "github.com/cosmos/ibc-go/v8/modules/core/02-client/types"
)

// The packet types that the queue itself sends, always over a single hop.
const (
	// TypeResult carries ResultData.
	TypeResult = "queue.result"
	// TypeDisconnect carries DisconnectData.
	TypeDisconnect = "queue.disconnect"
	// TypeShutdown carries DisconnectData, and voids every packet before it.
	TypeShutdown = "queue.shutdown"

	reservedTypePrefix = "queue."
)

// PacketID names an outgoing packet on the chain that holds it.
type PacketID struct {
	// ChainID is the connected chain whose out queue took the packet.
	ChainID  string
	Sequence uint64
}

// String returns the id as "chain/sequence".
func (id PacketID) String() string { return fmt.Sprintf("%s/%d", id.ChainID, id.Sequence) }

// IsControl reports whether the packet has one of the queue's own types.
func (p *Packet) IsControl() bool { return strings.HasPrefix(p.Type, reservedTypePrefix) }

// Restarts reports whether both running digests start afresh at this packet,
// which lets a receiver skip the packets that a hard shutdown gave up.
func (p *Packet) Restarts() bool { return p.Type == TypeShutdown }

// Expired reports whether chainID refuses the packet in a block with the given
// height and time, the latter in Unix nanoseconds. The height counts only on
// the destination, and only within the revision that its name carries. This is
// version 1's rule: Connection.Refuses and Connection.TimesOut say when it applies.
func (p *Packet) Expired(chainID string, height clienttypes.Height, timestamp uint64) bool {
	if p.TimeoutTimestamp != 0 && timestamp >= p.TimeoutTimestamp {
		return true
	}
	return p.TimeoutHeight != 0 && chainID == p.Destination &&
		height.GTE(clienttypes.NewHeight(clienttypes.ParseChainID(chainID), p.TimeoutHeight))
}

// Visited reports whether the packet has already left chainID.
func (p *Packet) Visited(chainID string) bool {
	return slices.ContainsFunc(p.Path, func(h Hop) bool { return h.ChainID == chainID })
}

// Validate checks the form of the packet's names.
func (p *Packet) Validate() error {
	if !isName(p.Source, MaxChainIDLength) || !isName(p.Destination, MaxChainIDLength) || !isName(p.Type, MaxTypeLength) {
		return ErrInvalidPacket.Wrap("source, destination or type is not a name")
	}
	for _, hop := range p.Path {
		if !isName(hop.ChainID, MaxChainIDLength) {
			return ErrInvalidPacket.Wrap("path holds an invalid chain id")
		}
	}
	return nil
}

// PacketDigest returns the running digest of an out queue after packet.
// previous is empty for the first one.
func PacketDigest(previous []byte, packet *Packet) []byte {
	if packet.Restarts() {
		previous = nil
	}
	return digest(previous, nil, packet)
}

// ReceiptDigest returns the running digest of an in queue after the receipt for
// entry. It covers the packet's digest, so a receipt answers one history only.
func ReceiptDigest(previous []byte, entry *OutEntry, receipt *Receipt) []byte {
	if entry.Packet.Restarts() {
		previous = nil
	}
	return digest(previous, entry.Digest, receipt)
}

type encodable interface {
	Size() int
	MarshalToSizedBuffer([]byte) (int, error)
}

// digest hashes previous (32 zero bytes if empty), extra and the encoded content.
func digest(previous, extra []byte, content encodable) []byte {
	head := sha256.Size + len(extra)
	buf := make([]byte, head+content.Size())
	copy(buf[:sha256.Size], previous)
	copy(buf[sha256.Size:], extra)
	if _, err := content.MarshalToSizedBuffer(buf[head:]); err != nil {
		panic(err) // Packets and receipts hold no field that can fail to encode.
	}
	sum := sha256.Sum256(buf)
	return sum[:]
}

// NewResult returns success for a nil error. Of any other it keeps only the
// registered code, so that wording never becomes part of consensus.
func NewResult(err error) Result {
	if err == nil {
		return Result{Status: StatusOK}
	}
	codespace, code, _ := errorsmod.ABCIInfo(err, false)
	if !isName(codespace, MaxTypeLength) {
		codespace, code = errorsmod.UndefinedCodespace, 1
	}
	return Result{Status: StatusError, Codespace: codespace, Code: code}
}

// OK reports whether the destination executed the packet.
func (r Result) OK() bool { return r.Status == StatusOK }

// Is reports whether the result is the given registered error.
func (r Result) Is(err *errorsmod.Error) bool {
	return r.Status == StatusError && r.Codespace == err.Codespace() && r.Code == err.ABCICode()
}

// Reason describes the result in one line. It can name an error only if the
// package that registers it is linked into the program.
func (r Result) Reason() string {
	switch r.Status {
	case StatusOK:
		return "delivered"
	case StatusForwarded:
		return "forwarded"
	}
	text := strings.TrimPrefix(errorsmod.ABCIError(r.Codespace, r.Code, "").Error(), ": ")
	if r.ChainID == "" {
		return fmt.Sprintf("%s (%s code %d)", text, r.Codespace, r.Code)
	}
	return fmt.Sprintf("%s (%s code %d, at %s)", text, r.Codespace, r.Code, r.ChainID)
}

// Validate checks that the result holds a known status and no free text.
func (r Result) Validate() error {
	switch r.Status {
	case StatusOK, StatusForwarded:
		if r == (Result{Status: r.Status}) {
			return nil
		}
	case StatusError:
		if isName(r.Codespace, MaxTypeLength) && (r.ChainID == "" || isName(r.ChainID, MaxChainIDLength)) {
			return nil
		}
	}
	return ErrInvalidRequest.Wrap("malformed result")
}
