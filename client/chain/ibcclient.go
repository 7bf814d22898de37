package chain

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	upgradetypes "cosmossdk.io/x/upgrade/types"
	cmtmath "github.com/cometbft/cometbft/libs/math"
	cmttypes "github.com/cometbft/cometbft/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	stakingtypes "github.com/cosmos/cosmos-sdk/x/staking/types"
	clienttypes "github.com/cosmos/ibc-go/v8/modules/core/02-client/types"
	commitmenttypes "github.com/cosmos/ibc-go/v8/modules/core/23-commitment/types"
	ibctm "github.com/cosmos/ibc-go/v8/modules/light-clients/07-tendermint"
)

// ClientOptions are the trust settings of a new IBC client. Zero fields take their defaults.
type ClientOptions struct {
	// TrustLevel is the share of the trusted validators that must sign a later header. The default is 2/3.
	TrustLevel cmtmath.Fraction
	// TrustingPeriod is how long a header stays trusted. The default is 2/3 of the unbonding period.
	TrustingPeriod time.Duration
	// MaxClockDrift is how far a header may be ahead of the host chain's block
	// time, which itself lags by a block. The default is one minute.
	MaxClockDrift time.Duration
}

// CreateClientMsg returns the message that creates, on another chain, an IBC
// client of this chain. It also returns the header that the client will trust,
// whose hash a person should check before the client is bound to a chain id.
func (c *Client) CreateClientMsg(ctx context.Context, signer string, opts ClientOptions) (*clienttypes.MsgCreateClient, *cmttypes.SignedHeader, error) {
	staking, err := stakingtypes.NewQueryClient(c).Params(ctx, &stakingtypes.QueryParamsRequest{})
	if err != nil {
		return nil, nil, fmt.Errorf("read the unbonding period of %s: %w", c.ChainID(), err)
	}
	header, err := c.SignedHeader(ctx, 0)
	if err != nil {
		return nil, nil, err
	}
	// The first header is dated at genesis, which may be long ago, and may have no app hash.
	if header.LastBlockID.IsZero() {
		if _, err := c.NextBlock(ctx, header.Height); err != nil {
			return nil, nil, err
		}
		if header, err = c.SignedHeader(ctx, 0); err != nil {
			return nil, nil, err
		}
	}
	unbonding := staking.Params.UnbondingTime
	state := ibctm.NewClientState(c.ChainID(),
		ibctm.NewFractionFromTm(cmp.Or(opts.TrustLevel, cmtmath.Fraction{Numerator: 2, Denominator: 3})),
		cmp.Or(opts.TrustingPeriod, unbonding/3*2), unbonding, cmp.Or(opts.MaxClockDrift, time.Minute),
		c.IBCHeight(header.Height), commitmenttypes.GetSDKSpecs(),
		[]string{upgradetypes.StoreKey, upgradetypes.KeyUpgradedIBCState})
	if err := state.Validate(); err != nil {
		return nil, nil, err
	}
	consensus := ibctm.NewConsensusState(header.Time, commitmenttypes.NewMerkleRoot(header.AppHash), header.NextValidatorsHash)
	msg, err := clienttypes.NewMsgCreateClient(state, consensus, signer)
	return msg, header, err
}

// CreatedClientID returns the id of the first IBC client that a transaction created.
func CreatedClientID(result *Result) (string, error) {
	id, ok := result.Attribute(clienttypes.EventTypeCreateClient, clienttypes.AttributeKeyClientID)
	if !ok {
		return "", fmt.Errorf("transaction %s created no client", result.Hash)
	}
	return id, nil
}

// ClientState returns an IBC client that this chain keeps of another.
func (c *Client) ClientState(ctx context.Context, clientID string) (*ibctm.ClientState, error) {
	res, err := clienttypes.NewQueryClient(c).ClientState(ctx, &clienttypes.QueryClientStateRequest{ClientId: clientID})
	if err != nil {
		return nil, fmt.Errorf("read client %s on %s: %w", clientID, c.ChainID(), err)
	}
	var state ibctm.ClientState
	if res.ClientState.GetTypeUrl() != sdk.MsgTypeURL(&state) {
		return nil, fmt.Errorf("client %s on %s is not a Tendermint client", clientID, c.ChainID())
	}
	return &state, state.Unmarshal(res.ClientState.Value)
}

// ConsensusState returns what an IBC client on this chain holds of one header.
func (c *Client) ConsensusState(ctx context.Context, clientID string, height clienttypes.Height) (*ibctm.ConsensusState, error) {
	res, err := clienttypes.NewQueryClient(c).ConsensusState(ctx, &clienttypes.QueryConsensusStateRequest{
		ClientId: clientID, RevisionNumber: height.RevisionNumber, RevisionHeight: height.RevisionHeight,
	})
	if err != nil {
		return nil, fmt.Errorf("read header %s of client %s on %s: %w", height, clientID, c.ChainID(), err)
	}
	var state ibctm.ConsensusState
	if res.ConsensusState.GetTypeUrl() != sdk.MsgTypeURL(&state) {
		return nil, fmt.Errorf("client %s on %s is not a Tendermint client", clientID, c.ChainID())
	}
	return &state, state.Unmarshal(res.ConsensusState.Value)
}

// UpdateClientMsgs returns the messages that bring the client of this chain on
// host up to the target height, and the height to prove at once they are
// applied. That is the client's own, with no messages, if it is already at or
// past the target.
func (c *Client) UpdateClientMsgs(ctx context.Context, host *Client, clientID string, target int64, signer string) ([]sdk.Msg, int64, error) {
	state, err := host.ClientState(ctx, clientID)
	if err != nil {
		return nil, 0, err
	}
	if state.ChainId != c.ChainID() {
		return nil, 0, fmt.Errorf("%w: client %s on %s follows %q, not %q", ErrWrongChain, clientID, host.ChainID(), state.ChainId, c.ChainID())
	}
	trusted := int64(state.LatestHeight.RevisionHeight)
	if trusted >= target {
		return nil, trusted, nil
	}
	consensus, err := host.ConsensusState(ctx, clientID, state.LatestHeight)
	if err != nil {
		return nil, 0, err
	}
	headers, err := c.HeadersFrom(ctx, trusted, consensus.NextValidatorsHash, target, state.TrustLevel.ToTendermint())
	if errors.Is(err, ErrPruned) && c.RecoverValidators(ctx, host, clientID, trusted) == nil {
		headers, err = c.HeadersFrom(ctx, trusted, consensus.NextValidatorsHash, target, state.TrustLevel.ToTendermint())
	}
	if err != nil {
		return nil, 0, err
	}
	msgs := make([]sdk.Msg, len(headers))
	for i, header := range headers {
		if msgs[i], err = clienttypes.NewMsgUpdateClient(clientID, header, signer); err != nil {
			return nil, 0, err
		}
		trusted = header.Header.Height
	}
	if trusted < target {
		return msgs, trusted, ErrTargetNotReached
	}
	return msgs, trusted, nil
}

// ErrTargetNotReached comes with the first MaxHeaderSteps of a longer client update. Send them and ask again.
var ErrTargetNotReached = errors.New("the validators changed too often for one client update")
