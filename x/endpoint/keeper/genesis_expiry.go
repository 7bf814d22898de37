package keeper

import (
	"context"
	"errors"
	"slices"

	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/x/endpoint/types"
)

// Migrate1to2 has the destination of every packet that version 1 sent asked about
// it, and files each path under its workers. It rewrites no record.
func (k *Keeper) Migrate1to2(ctx sdk.Context) error {
	if err := errors.Join(k.paymentsSince.Set(ctx, now(ctx)), k.assignSent(ctx)); err != nil {
		return err
	}
	var headers []packet.Header
	err := k.sent.Walk(ctx, nil, func(_ []byte, sent types.SentPacket) (bool, error) {
		p, err := packet.Decode(sent.Packet)
		headers = append(headers, p.Header)
		return false, err
	})
	if err != nil {
		return err
	}
	return forEach(headers, func(header packet.Header) error { return k.schedule(ctx, packetReview(0, header)) })
}

func (k *Keeper) importExpiry(ctx context.Context, g *types.GenesisState) error {
	listed := map[packet.Header]types.PacketReview{}
	for _, r := range g.Expiry.Packets {
		listed[checked(packet.DecodeHeader(r.Header))] = r
	}
	return errors.Join(
		forEach(g.Sent, func(sent types.SentPacket) error {
			p := checked(packet.Decode(sent.Packet))
			r := listed[p.Header]
			if r.ClosedAt != 0 {
				if err := k.closed.Set(ctx, p.GUID[:], r.ClosedAt); err != nil {
					return err
				}
			}
			return k.schedule(ctx, review{r.Time, reviewPacket, p.Header.Bytes(), r.Asked})
		}),
		forEach(g.Expiry.Attestations, func(r types.AttestationReview) error {
			return k.schedule(ctx, attestationReview(r.Time, checked(packet.DecodeHeader(r.Header)), r.Library))
		}),
		forEach(g.Expiry.Instructions, func(r types.InstructionReview) error {
			dvn, hash := address(r.Dvn), checked(packet.ParseHash(r.Hash))
			return k.schedule(ctx, review{r.Time, reviewInstruction, slices.Concat(dvn[:], hash[:]), 0})
		}),
		forEach(g.Expiry.Unsettled, func(u types.Unsettled) error { return k.unsettled.Set(ctx, u.ChainId, u.Count) }),
	)
}

func (k *Keeper) exportExpiry(ctx context.Context, e *types.Expiry) error {
	return errors.Join(
		export(ctx, k.unsettled, &e.Unsettled, func(chainID string, count uint64) types.Unsettled {
			return types.Unsettled{ChainId: chainID, Count: count}
		}),
		k.reviews.Walk(ctx, nil, func(key []byte, asked uint64) (bool, error) {
			switch r := reviewFromKey(key, asked); r.kind {
			case reviewAttestations:
				e.Attestations = append(e.Attestations, types.AttestationReview{
					Time: r.time, Header: r.subject[:packet.HeaderSize], Library: string(r.subject[packet.HeaderSize:]),
				})
			case reviewInstruction:
				e.Instructions = append(e.Instructions, types.InstructionReview{
					Time: r.time, Dvn: formatKey(r.subject), Hash: packet.Hash(r.subject[wordSize:]).String(),
				})
			case reviewOrder: // The order has the time.
			default:
				guid := r.header().GUID()
				closedAt, err := orZero(k.closed.Get(ctx, guid[:]))
				if r.time != 0 || asked != 0 || closedAt != 0 {
					e.Packets = append(e.Packets, types.PacketReview{Time: r.time, Header: r.subject, Asked: asked, ClosedAt: closedAt})
				}
				return false, err
			}
			return false, nil
		}),
	)
}
