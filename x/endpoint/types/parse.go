package types

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"

	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/pkg/names"
)

// addressPrefix is not read from the SDK's global setting, which a program that does not link the app never sets.
const addressPrefix = names.AddressPrefix

func decodeAddress(s string) ([]byte, error) {
	if strings.HasPrefix(s, "0x") {
		return packet.ParseHex(s)
	}
	return sdk.GetFromBech32(s, addressPrefix)
}

// ParseAddress reads a 20- or 32-byte address, in bech32 or in hex after 0x.
func ParseAddress(s string) (packet.Address, error) {
	raw, err := decodeAddress(s)
	var address packet.Address
	if err == nil {
		address, err = packet.AddressFromBytes(raw)
	}
	if err != nil {
		return address, ErrInvalidAddress.Wrapf("%.90q: %v", s, err)
	}
	return address, nil
}

// ParseOptionalAddress is ParseAddress, with the empty string giving the zero address.
func ParseOptionalAddress(s string) (packet.Address, error) {
	if s == "" {
		return packet.Address{}, nil
	}
	return ParseAddress(s)
}

// FormatAddress returns an address in bech32.
func FormatAddress(address packet.Address) string {
	return sdk.MustBech32ifyAddressBytes(addressPrefix, address.Account())
}

// FormatOptionalAddress undoes ParseOptionalAddress.
func FormatOptionalAddress(address packet.Address) string {
	if address.IsZero() {
		return ""
	}
	return FormatAddress(address)
}

// ParseHash reads a hash or a GUID, in hex.
func ParseHash(s string) (packet.Hash, error) {
	hash, err := packet.ParseHash(s)
	if err != nil {
		return hash, ErrInvalidHash.Wrapf("%.70q: %v", s, err)
	}
	return hash, nil
}

// NewPath returns a path in the form that messages carry.
func NewPath(p packet.Path) Path {
	return Path{SrcEid: p.SrcEID, Sender: FormatAddress(p.Sender), DstEid: p.DstEID, Receiver: FormatAddress(p.Receiver)}
}

// Parse undoes NewPath.
func (p Path) Parse() (packet.Path, error) {
	sender, senderErr := ParseAddress(p.Sender)
	receiver, receiverErr := ParseAddress(p.Receiver)
	return packet.Path{SrcEID: p.SrcEid, Sender: sender, DstEID: p.DstEid, Receiver: receiver}, cmp.Or(senderErr, receiverErr)
}

// DecodeHeader is packet.DecodeHeader with registered errors.
func DecodeHeader(b []byte) (packet.Header, error) {
	header, err := packet.DecodeHeader(b)
	switch {
	case errors.Is(err, packet.ErrVersion):
		return header, ErrInvalidPacketVersion.Wrapf("expected %d, got %d", packet.Version, b[0])
	case err != nil:
		return header, ErrInvalidPacketHeader.Wrapf("a header has %d bytes, got %d", packet.HeaderSize, len(b))
	}
	return header, nil
}

// DecodePacket is packet.Decode with registered errors and the limit on a message's size.
func DecodePacket(b []byte) (packet.Packet, error) {
	p, err := packet.Decode(b)
	switch {
	case errors.Is(err, packet.ErrVersion):
		return p, ErrInvalidPacketVersion.Wrapf("expected %d, got %d", packet.Version, b[0])
	case err != nil:
		return p, ErrInvalidPacketHeader.Wrapf("a packet has at least %d bytes, got %d", packet.Overhead, len(b))
	}
	return p, CheckMessageSize(len(p.Message), MaxMessageSize)
}

// CheckMessageSize returns ErrMessageTooLarge if size is above limit.
func CheckMessageSize(size, limit int) error {
	if size > limit {
		return ErrMessageTooLarge.Wrapf("%d bytes, the limit is %d", size, limit)
	}
	return nil
}

// ParseComposeID reads the fields that identify a composed message.
func ParseComposeID(from, to, guid string, index uint32) (ComposeID, error) {
	if index > math.MaxUint16 {
		return ComposeID{}, ErrInvalidRequest.Wrapf("compose index %d does not fit 16 bits", index)
	}
	source, fromErr := ParseAddress(from)
	target, toErr := ParseAddress(to)
	hash, guidErr := ParseHash(guid)
	return ComposeID{From: source, To: target, GUID: hash, Index: uint16(index)}, cmp.Or(fromErr, toErr, guidErr)
}

// FindEID reads an endpoint id, or the name of a chain that the endpoint knows.
func (r *QueryInfoResponse) FindEID(chain string) (uint32, error) {
	if eid, err := strconv.ParseUint(chain, 10, 32); err == nil {
		return uint32(eid), nil
	}
	known := []string{"an endpoint id"}
	for _, remote := range r.Remotes {
		if remote.ChainId == chain {
			return remote.Eid, nil
		}
		known = append(known, remote.ChainId)
	}
	return 0, fmt.Errorf("this endpoint knows no chain %.60q; give %.300s", chain, strings.Join(known, " or "))
}
