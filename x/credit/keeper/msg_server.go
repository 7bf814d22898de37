package keeper

import (
	"context"
	"errors"
	"strconv"

	"cosmossdk.io/collections"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/x/credit/types"
	"github.com/missive-zone/missive/x/internal/events"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

type msgServer struct{ *Keeper }

// NewMsgServer returns the module's message handlers.
func NewMsgServer(k *Keeper) types.MsgServer { return msgServer{k} }

func (s msgServer) Send(ctx context.Context, msg *types.MsgSend) (*types.MsgSendResponse, error) {
	out := queuetypes.Outgoing{Destination: msg.Destination, TimeoutHeight: msg.TimeoutHeight, TimeoutTimestamp: msg.TimeoutTimestamp}
	at, id, err := s.send(ctx, msg.Sender, out, types.Output{Recipient: msg.Recipient, Amount: msg.Amount, Memo: msg.Memo})
	return &types.MsgSendResponse{ChainID: at.ChainID, Sequence: at.Sequence, Id: id}, err
}

func (s msgServer) MultiSend(ctx context.Context, msg *types.MsgMultiSend) (*types.MsgMultiSendResponse, error) {
	out := queuetypes.Outgoing{Destination: msg.Destination, TimeoutHeight: msg.TimeoutHeight, TimeoutTimestamp: msg.TimeoutTimestamp}
	at, id, err := s.send(ctx, msg.Sender, out, msg.Outputs...)
	return &types.MsgMultiSendResponse{ChainID: at.ChainID, FirstSequence: at.Sequence, FirstId: id}, err
}

func (s msgServer) Claim(ctx context.Context, msg *types.MsgClaim) (*types.MsgClaimResponse, error) {
	owner, err := types.ParseAddress("sender", msg.Sender)
	if err != nil {
		return nil, err
	}
	key := collections.Join(owner, msg.Denom)
	owed, err := s.claims.Get(ctx, key)
	if errors.Is(err, collections.ErrNotFound) {
		return nil, types.ErrNothingToClaim.Wrapf("%s is owed no %.130s", msg.Sender, msg.Denom)
	}
	if err != nil {
		return nil, err
	}
	if err := s.claims.Remove(ctx, key); err != nil {
		return nil, err
	}
	coin, books := sdk.NewCoin(msg.Denom, owed), s.openBooks()
	t, err := books.token(ctx, msg.Denom)
	if err != nil {
		return nil, err
	}
	if err := s.pay(sdk.UnwrapSDKContext(ctx), owner, coin); err != nil {
		return nil, err
	}
	t.owe(owed.Neg())
	return &types.MsgClaimResponse{Amount: coin}, books.save(ctx)
}

// authorize checks the signer of a message about a registered chain.
func (s msgServer) authorize(ctx context.Context, signer, chainID string) error {
	if err := s.gate.Authorize(ctx, signer); err != nil {
		return err
	}
	_, err := s.deps.Queue.Connection(ctx, chainID)
	return err
}

func (s msgServer) GrantCredit(ctx context.Context, msg *types.MsgGrantCredit) (*types.MsgGrantCreditResponse, error) {
	if err := s.authorize(ctx, msg.Authority, msg.ChainID); err != nil {
		return nil, err
	}
	if err := types.ValidateGrant(msg.Amount); err != nil {
		return nil, err
	}
	origin, err := s.origin(ctx, msg.Amount.Denom)
	if err != nil {
		return nil, err
	}
	if origin == types.OriginNative && msg.Amount.IsPositive() {
		return nil, types.ErrNativeToken.Wrap(msg.Amount.Denom)
	}
	account, err := s.Account(ctx, msg.ChainID, msg.Amount.Denom)
	if err != nil {
		return nil, err
	}
	account.Granted = msg.Amount.Amount
	events.Emit(ctx, types.EventGrant, "chain_id", msg.ChainID, "amount", msg.Amount.String())
	return &types.MsgGrantCreditResponse{}, s.setAccount(ctx, &account)
}

func (s msgServer) TrustHub(ctx context.Context, msg *types.MsgTrustHub) (*types.MsgTrustHubResponse, error) {
	if err := s.authorize(ctx, msg.Authority, msg.ChainID); err != nil {
		return nil, err
	}
	events.Emit(ctx, types.EventTrust, "chain_id", msg.ChainID, "trusted", strconv.FormatBool(msg.Trusted))
	if msg.Trusted {
		return &types.MsgTrustHubResponse{}, s.trustedHubs.Set(ctx, msg.ChainID)
	}
	return &types.MsgTrustHubResponse{}, s.trustedHubs.Remove(ctx, msg.ChainID)
}

func (s msgServer) ResolveCredit(ctx context.Context, msg *types.MsgResolveCredit) (*types.MsgResolveCreditResponse, error) {
	if err := s.authorize(ctx, msg.Authority, msg.ChainID); err != nil {
		return nil, err
	}
	return &types.MsgResolveCreditResponse{}, s.resolveCredit(sdk.UnwrapSDKContext(ctx), msg)
}

func (s msgServer) ResolveDispute(ctx context.Context, msg *types.MsgResolveDispute) (*types.MsgResolveDisputeResponse, error) {
	if err := s.authorize(ctx, msg.Authority, msg.ChainID); err != nil {
		return nil, err
	}
	return &types.MsgResolveDisputeResponse{}, s.resolveDispute(sdk.UnwrapSDKContext(ctx), msg)
}

func (s msgServer) ResumeToken(ctx context.Context, msg *types.MsgResumeToken) (*types.MsgResumeTokenResponse, error) {
	if err := s.gate.Authorize(ctx, msg.Authority); err != nil {
		return nil, err
	}
	return &types.MsgResumeTokenResponse{}, s.resume(sdk.UnwrapSDKContext(ctx), msg)
}
