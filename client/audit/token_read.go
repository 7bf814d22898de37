package audit

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"cosmossdk.io/collections"
	"cosmossdk.io/math"
	upgradetypes "cosmossdk.io/x/upgrade/types"
	"github.com/cosmos/cosmos-sdk/types/address"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	"golang.org/x/sync/errgroup"

	"github.com/missive-zone/missive/client/light"
	"github.com/missive-zone/missive/pkg/endpoint/oft"
	"github.com/missive-zone/missive/pkg/endpoint/packet"
	endpointtypes "github.com/missive-zone/missive/x/endpoint/types"
	tokentypes "github.com/missive-zone/missive/x/token/types"
)

// maxOpenTransfers bounds what one link's count can make an audit hold in memory.
const maxOpenTransfers = 1_000_000

func (r *reader) get(ctx context.Context, trust light.Trust, store string, key []byte) []byte {
	if r.err != nil {
		return nil
	}
	value, err := r.client.GetAt(ctx, trust, store, key)
	r.fail(err)
	return value
}

func (r *reader) readTokens(ctx context.Context) {
	const store = tokentypes.StoreKey
	b := &r.books
	if eid := r.get(ctx, r.trust, endpointtypes.StoreKey, []byte{endpointtypes.EIDPrefix}); len(eid) == 8 {
		b.EID = uint32(binary.BigEndian.Uint64(eid))
	}
	// A chain of version 1 has no such store, and proves that it has no such module.
	if r.get(ctx, r.trust, upgradetypes.StoreKey, append([]byte{upgradetypes.VersionMapByte}, tokentypes.ModuleName...)) == nil {
		return
	}
	if b.Token.Tokens = messages[tokentypes.Token](r, r.under(ctx, store, tokentypes.TokensPrefix)); len(b.Token.Tokens) == 0 {
		return
	}
	b.Token.Peers = messages[tokentypes.Peer](r, r.under(ctx, store, tokentypes.PeersPrefix))
	b.Token.Claims = messages[tokentypes.Claim](r, r.under(ctx, store, tokentypes.ClaimsPrefix))
	b.Locked = r.coins(ctx, slices.Concat(banktypes.BalancesPrefix, address.MustLengthPrefix(authtypes.NewModuleAddress(tokentypes.ModuleName))))
	if r.err == nil {
		r.fail(b.Token.Validate())
	}
}

// readLinks finds the transfers in flight wherever a link's two ends count differently.
func readLinks(ctx context.Context, all []*reader) {
	for _, from := range all {
		var later *light.Trust
		for _, peer := range from.books.Token.Peers {
			i := slices.IndexFunc(all, func(r *reader) bool { return r.err == nil && r.books.EID == peer.Eid })
			if from.err != nil || i < 0 {
				continue
			}
			to, token := all[i], from.books.token(peer.Denom)
			if arrived := to.books.link(token, from.books.EID).Inbound; arrived.Transfers == peer.Outbound.Transfers && arrived.Total.Equal(peer.Outbound.Total) {
				continue
			}
			// Under a header from after the destination's, the source has sent all that has arrived.
			if later == nil {
				trust, err := from.client.Update(ctx)
				later = &trust
				from.fail(err)
			}
			from.readLink(ctx, *later, to, token)
		}
	}
}

func (r *reader) readLink(ctx context.Context, trust light.Trust, to *reader, token *tokentypes.Token) {
	key, err := collections.EncodeKeyWithPrefix(tokentypes.PeersPrefix,
		collections.PairKeyCodec(collections.StringKey, collections.Uint32Key), collections.Join(token.Denom, to.books.EID))
	r.fail(err)
	var peer tokentypes.Peer
	r.fail(peer.Unmarshal(r.get(ctx, trust, tokentypes.StoreKey, key)))
	path := packet.Path{SrcEID: r.books.EID, Sender: token.Address(), DstEID: to.books.EID, Receiver: token.Address()}
	open := to.openNonces(ctx, path, peer.Outbound.Transfers)
	if r.err != nil || to.err != nil {
		return
	}
	amounts := make([]uint64, len(open))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(readers)
	for i, nonce := range open {
		group.Go(func() (err error) {
			amounts[i], err = r.sentAmount(ctx, trust, packet.Header{Path: path, Nonce: nonce})
			return err
		})
	}
	r.fail(group.Wait())
	link := Link{Denom: token.Denom, EID: to.books.EID, Sent: tokentypes.OrZero(peer.Outbound.Total), InFlight: math.ZeroInt()}
	for _, amount := range amounts {
		link.InFlight = link.InFlight.Add(math.NewIntFromUint64(amount).Mul(token.Terms.Unit()))
	}
	r.books.Links = append(r.books.Links, link)
}

// openNonces returns those of an inbound path, up to last, that can still be delivered.
func (r *reader) openNonces(ctx context.Context, path packet.Path, last uint64) (open []uint64) {
	var lazy uint64
	if nonces := r.get(ctx, r.trust, endpointtypes.StoreKey, append([]byte{endpointtypes.InboundPrefix}, endpointtypes.PathKey(path)...)); len(nonces) >= 8 {
		lazy = min(binary.BigEndian.Uint64(nonces), last)
	}
	if last-lazy > maxOpenTransfers {
		r.fail(fmt.Errorf("%d transfers of one token are on their way here, and an audit reads %d", last-lazy, maxOpenTransfers))
		return nil
	}
	for _, slot := range r.under(ctx, endpointtypes.StoreKey, append([]byte{endpointtypes.SlotsPrefix}, endpointtypes.PathKey(path)...)) {
		if len(slot.Key) == 8 && binary.BigEndian.Uint64(slot.Key) <= lazy {
			open = append(open, binary.BigEndian.Uint64(slot.Key))
		}
	}
	for nonce := lazy; nonce < last; nonce++ {
		open = append(open, nonce+1)
	}
	return open
}

// sentAmount returns a transfer's amount in shared decimals: none if the source has lost its packet.
func (r *reader) sentAmount(ctx context.Context, trust light.Trust, header packet.Header) (uint64, error) {
	guid := header.GUID()
	value, err := r.client.GetAt(ctx, trust, endpointtypes.StoreKey, append([]byte{endpointtypes.SentPrefix}, guid[:]...))
	if err != nil || value == nil {
		return 0, err
	}
	var sent endpointtypes.SentPacket
	recordErr := sent.Unmarshal(value)
	p, packetErr := packet.Decode(sent.Packet)
	transfer, err := oft.Decode(p.Message)
	return transfer.Amount, errors.Join(recordErr, packetErr, err)
}
