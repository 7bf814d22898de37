package keeper

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"cosmossdk.io/collections"
	"cosmossdk.io/math"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/endpoint/oft"
	"github.com/missive-zone/missive/pkg/endpoint/packet"
	endpointtypes "github.com/missive-zone/missive/x/endpoint/types"
	"github.com/missive-zone/missive/x/internal/events"
	"github.com/missive-zone/missive/x/internal/isolate"
	"github.com/missive-zone/missive/x/token/types"
)

var _ endpointtypes.Resolver = (*Keeper)(nil)

// deadAddress gets what is sent to the zero address, as in LayerZero's tokens.
var deadAddress = packet.Address{30: 0xde, 31: 0xad}

// ResolveApp returns the token at an endpoint address, or nil.
func (k *Keeper) ResolveApp(ctx context.Context, address packet.Address) (endpointtypes.App, error) {
	// A token's address is a whole hash, so an ordinary account pays for no read.
	if len(address.Account()) < len(address) {
		return nil, nil
	}
	switch denom, err := k.apps.Get(ctx, address[:]); {
	case errors.Is(err, collections.ErrNotFound):
		return nil, nil
	case err != nil:
		return nil, err
	default:
		return tokenApp{k, denom}, nil
	}
}

// tokenApp is one token as the endpoint sees it.
type tokenApp struct {
	k     *Keeper
	denom string
}

// TakesNoValue keeps the endpoint from selling value for a transfer: no key signs for a token's address.
func (tokenApp) TakesNoValue() {}

// AllowPath passes the same token, on a chain to which the admin has linked it.
func (a tokenApp) AllowPath(ctx context.Context, path packet.Path) (bool, error) {
	if path.Sender != path.Receiver {
		return false, nil
	}
	return a.k.peers.Has(ctx, collections.Join(a.denom, path.SrcEID))
}

// Receive pays the recipient or else records a claim, so no well-formed transfer fails.
func (a tokenApp) Receive(ctx context.Context, received endpointtypes.Received) error {
	k, header := a.k, received.Packet.Header
	transfer, err := oft.Decode(received.Packet.Message)
	if err != nil {
		return err
	}
	if header.Sender != header.Receiver {
		return types.ErrNoPeer.Wrapf("%s is not this token", endpointtypes.FormatAddress(header.Sender))
	}
	in, err := k.arrival(ctx, a.denom, header.SrcEID)
	if err != nil {
		return err
	}
	recipient := cmp.Or(transfer.Recipient, deadAddress)
	in.claim = types.Claim{
		Id: header.GUID().String(), Denom: a.denom, SrcEid: header.SrcEID, Nonce: header.Nonce,
		Sender: endpointtypes.FormatOptionalAddress(transfer.Sender), Recipient: endpointtypes.FormatAddress(recipient),
		Amount: math.NewIntFromUint64(transfer.Amount).Mul(in.token.Terms.Unit()), Paid: math.ZeroInt(), Compose: transfer.Message,
	}
	if memo, tagged := transfer.Memo(); tagged {
		in.claim.Memo, in.claim.Compose = memo, nil
	}
	// No chain that keeps the rules sends these.
	if err := types.ValidateText("memo", in.claim.Memo, types.MaxMemoBytes); err != nil {
		return err
	}
	if transfer.Amount == 0 || len(in.claim.Compose) > types.MaxComposeBytes {
		return types.ErrInvalidRequest.Wrap("the transfer has no amount, or too long a composed message")
	}
	// Nothing can spend from the token's address, so value for the app is the recipient's.
	if !received.Value.IsZero() {
		if k.deps.Bank.BlockedAddr(recipient.Account()) {
			return types.ErrInvalidAddress.Wrapf("%s may not receive value", in.claim.Recipient)
		}
		if err := k.deps.Bank.SendCoins(ctx, header.Receiver.Account(), recipient.Account(), received.Value); err != nil {
			return err
		}
	}
	in.peer.Inbound.Count(in.claim.Amount)
	in.token.Received, in.token.Claimable = in.token.Received.Add(in.claim.Amount), in.token.Claimable.Add(in.claim.Amount)
	event := in.event(in.claim.Amount)
	if err := events.EmitTyped(ctx, (*types.EventTransferReceived)(&event)); err != nil {
		return err
	}

	// If the deliverer's own gas runs out first, that passes through, so it cannot turn a payment into a claim.
	refusal := isolate.Run(ctx, types.PayGas(len(received.Packet.Message)), func(ctx sdk.Context) error {
		_, err := k.pay(ctx, in, false)
		return err
	})
	if refusal == nil {
		return nil
	}
	return errors.Join(k.saveBooks(ctx, in), k.addClaim(ctx, in.claim), events.EmitTyped(ctx, &types.EventTransferClaimable{
		Id: event.Id, SourceChain: event.SourceChain, DestinationChain: event.DestinationChain, Sender: event.Sender, Recipient: event.Recipient,
		Amount: event.Amount, Memo: event.Memo, Denom: event.Denom, Reason: fmt.Sprintf("%.300s", refusal.Error()),
	}))
}

// arrival is a transfer that has reached this chain, with the books that it touches.
type arrival struct {
	token       types.Token
	peer        types.Peer
	claim       types.Claim
	eid         uint32
	source, own string
}

func (k *Keeper) arrival(ctx context.Context, denom string, srcEID uint32) (in arrival, err error) {
	var errs [5]error
	in.token, errs[0] = k.tokens.Get(ctx, denom)
	in.peer, errs[1] = k.peer(ctx, denom, srcEID)
	in.eid, errs[2] = k.deps.Endpoint.EID(ctx)
	in.source, errs[3] = k.deps.Endpoint.RemoteChain(ctx, srcEID)
	in.own, errs[4] = k.deps.Chain.Name(ctx)
	return in, cmp.Or(errs[:]...)
}

func (in *arrival) event(amount math.Int) types.EventTransferDelivered {
	return types.EventTransferDelivered{
		Id: in.claim.Id, SourceChain: in.source, DestinationChain: in.own, Sender: in.claim.Sender, Recipient: in.claim.Recipient,
		Amount: in.token.Coin(in.eid, amount), Memo: in.claim.Memo, Denom: in.token.Denom,
	}
}

// checkBacked holds whatever the verifiers say: no more comes home than has left, and no chain has more than the cap.
func (in *arrival) checkBacked(amount math.Int) error {
	token := &in.token
	if token.Terms.HomeEid == in.eid {
		if amount.GT(token.Away()) {
			return types.ErrUnbacked.Wrapf("%s is away", token.Away())
		}
		return nil
	}
	supply := token.Supply().Add(amount)
	if token.Terms.Cap.IsPositive() && supply.GT(token.Terms.Cap) {
		return types.ErrCap.Wrapf("%s would exist on this chain, and the cap is %s", supply, token.Terms.Cap)
	}
	return nil
}

// pay gives the recipient what remains of a transfer and saves the books. A claim takes a part if the rate limit allows no more.
func (k *Keeper) pay(ctx context.Context, in arrival, claimed bool) (types.Claim, error) {
	amount := in.peer.Inbound.Take(now(ctx), in.claim.Remaining())
	recipient, err := endpointtypes.ParseAddress(in.claim.Recipient)
	if err := cmp.Or(err, k.gate.CheckRunning(ctx), checkOpen(in.peer), in.checkBacked(in.claim.Remaining())); err != nil {
		return in.claim, err
	}
	if amount.IsZero() || !claimed && amount.LT(in.claim.Amount) {
		return in.claim, rateLimited(in.peer.Inbound, amount)
	}
	if err := k.credit(ctx, &in.token, in.eid, recipient, in.token.Coin(in.eid, amount)); err != nil {
		return in.claim, err
	}
	in.claim.Paid, in.token.Claimable = in.claim.Paid.Add(amount), in.token.Claimable.Sub(amount)
	if claimed {
		event := in.event(amount)
		err = events.EmitTyped(ctx, &types.EventTransferClaimed{
			Id: event.Id, SourceChain: event.SourceChain, DestinationChain: event.DestinationChain, Sender: event.Sender, Recipient: event.Recipient,
			Amount: event.Amount, Memo: event.Memo, Denom: event.Denom, Remaining: in.token.Coin(in.eid, in.claim.Remaining()),
		})
	}
	if err := cmp.Or(err, k.saveBooks(ctx, in)); err != nil || in.claim.Remaining().IsPositive() {
		return in.claim, err
	}
	delivered := in.event(in.claim.Amount)
	return in.claim, cmp.Or(k.compose(ctx, in, recipient), events.EmitTyped(ctx, &delivered))
}

// compose leaves the transfer's message for its recipient, who by now has all the tokens.
func (k *Keeper) compose(ctx context.Context, in arrival, recipient packet.Address) error {
	if len(in.claim.Compose) == 0 {
		return nil
	}
	guid, guidErr := endpointtypes.ParseHash(in.claim.Id)
	sender, senderErr := endpointtypes.ParseOptionalAddress(in.claim.Sender)
	if err := cmp.Or(guidErr, senderErr); err != nil {
		return err
	}
	message := oft.Composed{Nonce: in.claim.Nonce, SrcEID: in.claim.SrcEid, Amount: in.claim.Amount.BigInt(), Sender: sender, Message: in.claim.Compose}
	return k.deps.Endpoint.SendCompose(ctx, endpointtypes.ComposeID{From: in.token.Address(), To: recipient, GUID: guid}, message.Bytes())
}

func (k *Keeper) saveBooks(ctx context.Context, in arrival) error {
	return errors.Join(k.tokens.Set(ctx, in.token.Denom, in.token), k.savePeer(ctx, in.peer))
}

func (k *Keeper) addClaim(ctx context.Context, claim types.Claim) error {
	return errors.Join(k.claims.Set(ctx, claim.Id, claim), k.claimsByRecipient.Set(ctx, collections.Join(claim.Recipient, claim.Id)))
}

func (k *Keeper) findClaim(ctx context.Context, id string) (types.Claim, error) {
	guid, err := endpointtypes.ParseHash(id)
	if err != nil {
		return types.Claim{}, err
	}
	claim, err := k.claims.Get(ctx, guid.String())
	if errors.Is(err, collections.ErrNotFound) {
		return claim, types.ErrNoClaim.Wrapf("%s has not arrived on this chain, or is paid", guid)
	}
	return claim, err
}

// claim pays a waiting transfer, and only ever to its recipient.
func (k *Keeper) claim(ctx context.Context, id string) (*types.MsgClaimResponse, error) {
	before, err := k.findClaim(ctx, id)
	if err != nil {
		return nil, err
	}
	in, err := k.arrival(ctx, before.Denom, before.SrcEid)
	if err != nil {
		return nil, err
	}
	in.claim = before
	after, err := k.pay(ctx, in, true)
	if err != nil {
		return nil, err
	}
	response := &types.MsgClaimResponse{Paid: after.Paid.Sub(before.Paid), Remaining: after.Remaining()}
	if response.Remaining.IsPositive() {
		return response, k.claims.Set(ctx, after.Id, after)
	}
	return response, errors.Join(k.claims.Remove(ctx, after.Id), k.claimsByRecipient.Remove(ctx, collections.Join(after.Recipient, after.Id)))
}
