package types

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/missive-zone/missive/pkg/endpoint/packet"
)

const (
	// DefaultRetentionSeconds is what a RetentionSeconds of zero stands for.
	DefaultRetentionSeconds = 7 * 24 * 3600
	// MaxRetentionSeconds is ten years.
	MaxRetentionSeconds = 10 * 365 * 24 * 3600
	// MaxReviewsPerBlock bounds the records that a block looks at or removes.
	MaxReviewsPerBlock = 500
	// MaxUnsettled bounds the questions to one chain that have no result yet.
	MaxUnsettled = 1000

	// PacketType is the type of the x/queue packets that hold a Closure.
	PacketType = ModuleName
	// MaxClosureNonces keeps a Closure within the least gas that a chain can allow a packet.
	MaxClosureNonces = 64
	// MaxClosureBytes keeps it within the least size.
	MaxClosureBytes = 1024
)

// Retention returns RetentionSeconds, or its default.
func (p Params) Retention() uint64 { return cmp.Or(p.RetentionSeconds, DefaultRetentionSeconds) }

// NewClosures returns questions about packets between two endpoints, in their
// order. Each is as full as the limits allow.
func NewClosures(headers []packet.Header) []Closure {
	var closures []Closure
	count := 0
	for _, h := range headers {
		if last := len(closures) - 1; last >= 0 && count < MaxClosureNonces {
			if grown := closures[last].with(h); grown.Size() <= MaxClosureBytes {
				closures[last], count = grown, count+1
				continue
			}
		}
		closures, count = append(closures, Closure{SrcEid: h.SrcEID, DstEid: h.DstEID}.with(h)), 1
	}
	return closures
}

func (c Closure) with(h packet.Header) Closure {
	c.Paths = slices.Clone(c.Paths)
	i := slices.IndexFunc(c.Paths, func(p PathNonces) bool {
		return bytes.Equal(p.Sender, h.Sender[:]) && bytes.Equal(p.Receiver, h.Receiver[:])
	})
	if i < 0 {
		i, c.Paths = len(c.Paths), append(c.Paths, PathNonces{Sender: h.Sender[:], Receiver: h.Receiver[:]})
	}
	c.Paths[i].Nonces = append(slices.Clip(c.Paths[i].Nonces), h.Nonce)
	return c
}

// DecodeClosure reads a packet's data, and returns the packets that it names.
func DecodeClosure(data []byte) (c Closure, headers []packet.Header, err error) {
	if len(data) > MaxClosureBytes {
		return c, nil, ErrLimit.Wrapf("a closure of %d bytes, the limit is %d", len(data), MaxClosureBytes)
	}
	if c.Unmarshal(data) != nil {
		return c, nil, ErrInvalidRequest.Wrap("the packet holds no closure")
	}
	for _, p := range c.Paths {
		if size := len(packet.Address{}); len(p.Sender) != size || len(p.Receiver) != size {
			return c, nil, ErrInvalidAddress.Wrapf("an address in a closure has %d bytes", size)
		}
		path := packet.Path{SrcEID: c.SrcEid, Sender: packet.Address(p.Sender), DstEID: c.DstEid, Receiver: packet.Address(p.Receiver)}
		for _, nonce := range p.Nonces {
			headers = append(headers, packet.Header{Path: path, Nonce: nonce})
		}
	}
	if len(headers) > MaxClosureNonces {
		return c, nil, ErrLimit.Wrapf("%d nonces in a closure, the limit is %d", len(headers), MaxClosureNonces)
	}
	return c, headers, nil
}
