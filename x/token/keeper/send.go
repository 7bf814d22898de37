package keeper

import (
	"cmp"
	"context"
	"errors"

	"cosmossdk.io/math"

	endpointtypes "github.com/missive-zone/missive/x/endpoint/types"
	"github.com/missive-zone/missive/x/internal/events"
	"github.com/missive-zone/missive/x/token/types"
)

func (k *Keeper) setPeer(ctx context.Context, msg *types.MsgSetPeer) error {
	_, remoteErr := k.deps.Endpoint.RemoteChain(ctx, msg.Eid)
	if err := cmp.Or(remoteErr, msg.Outbound.Validate(), msg.Inbound.Validate()); err != nil {
		return err
	}
	peer, err := k.peer(ctx, msg.Denom, msg.Eid)
	if err != nil && !errors.Is(err, types.ErrNoPeer) {
		return err
	}
	peer.Closed = msg.Closed
	peer.Outbound.SetLimit(now(ctx), msg.Outbound)
	peer.Inbound.SetLimit(now(ctx), msg.Inbound)
	return errors.Join(k.savePeer(ctx, peer), events.EmitTyped(ctx, &types.EventPeerSet{Denom: peer.Denom, Eid: peer.Eid, Closed: peer.Closed}))
}

// departure is a transfer that may leave, with its peer as it will be afterwards.
type departure struct {
	types.Outgoing
	token types.Token
	peer  types.Peer
}

// plan is all that a quote and a send share. It writes nothing.
func (k *Keeper) plan(ctx context.Context, msg *types.MsgSend) (d departure, err error) {
	if d.token, err = k.token(ctx, msg.Denom); err != nil {
		return d, err
	}
	if d.Outgoing, err = msg.Prepare(d.token.Terms); err != nil {
		return d, err
	}
	if d.peer, err = k.peer(ctx, msg.Denom, msg.DstEid); err != nil {
		return d, err
	}
	if err := checkOpen(d.peer); err != nil {
		return d, err
	}
	if allowed := d.peer.Outbound.Take(now(ctx), d.Debit); allowed.LT(d.Debit) {
		return d, rateLimited(d.peer.Outbound, allowed)
	}
	d.peer.Outbound.Count(d.Debit)
	d.token.Sent = d.token.Sent.Add(d.Debit)
	return d, k.gate.CheckRunning(ctx)
}

func checkOpen(peer types.Peer) error {
	if peer.Closed {
		return types.ErrNoPeer.Wrapf("its admin has closed the link to endpoint %d", peer.Eid)
	}
	return nil
}

func rateLimited(flow types.Flow, allowed math.Int) error {
	return types.ErrRateLimit.Wrapf("%s is left of %s in %d seconds", allowed, flow.Limit.Amount, flow.Limit.WindowSeconds)
}

func (k *Keeper) send(ctx context.Context, msg *types.MsgSend) (*types.MsgSendResponse, error) {
	sender, senderErr := types.ParseAccount("sender", msg.Sender)
	recipient, recipientErr := types.ParseAccount("recipient", msg.Recipient)
	d, planErr := k.plan(ctx, msg)
	eid, eidErr := k.deps.Endpoint.EID(ctx)
	if err := cmp.Or(senderErr, recipientErr, planErr, eidErr); err != nil {
		return nil, err
	}
	// Module accounts and the token's own address are the same there, and nobody could spend what they got.
	app := d.token.Address()
	if recipient == app || k.deps.Bank.BlockedAddr(recipient.Account()) {
		return nil, types.ErrInvalidAddress.Wrapf("%s may not receive tokens", msg.Recipient)
	}
	coin := d.token.Coin(eid, d.Debit)
	if err := k.debit(ctx, &d.token, eid, sender, coin); err != nil {
		return nil, err
	}
	d.Sender, d.Recipient = sender, recipient
	receipt, err := k.deps.Endpoint.Send(ctx, endpointtypes.SendRequest{
		Sender: app, DstEID: msg.DstEid, Receiver: app, Message: d.Bytes(), Options: d.Options, Payer: sender.Account(), MaxFee: msg.MaxFee,
	})
	if err != nil {
		return nil, err
	}
	here, hereErr := k.deps.Chain.Name(ctx)
	there, thereErr := k.deps.Endpoint.RemoteChain(ctx, msg.DstEid)
	response := &types.MsgSendResponse{Id: receipt.Header.GUID().String(), Nonce: receipt.Header.Nonce, Amount: d.Debit, Fee: receipt.Fee}
	return response, errors.Join(hereErr, thereErr, k.savePeer(ctx, d.peer), k.tokens.Set(ctx, d.token.Denom, d.token),
		events.EmitTyped(ctx, &types.EventTransferSent{
			Id: response.Id, SourceChain: here, DestinationChain: there, Amount: coin, Memo: msg.Memo, Denom: d.token.Denom, Nonce: response.Nonce,
			Sender: endpointtypes.FormatAddress(sender), Recipient: endpointtypes.FormatAddress(recipient),
		}))
}
