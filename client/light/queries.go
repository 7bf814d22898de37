package light

import (
	"context"
	"errors"
	"fmt"

	"cosmossdk.io/collections"
	sdkmath "cosmossdk.io/math"
	codectypes "github.com/cosmos/cosmos-sdk/codec/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	"github.com/cosmos/gogoproto/proto"
	host "github.com/cosmos/ibc-go/v8/modules/core/24-host"
	"github.com/cosmos/ibc-go/v8/modules/core/exported"
	ibctm "github.com/cosmos/ibc-go/v8/modules/light-clients/07-tendermint"

	"github.com/missive-zone/missive/client/chain"
	orderingtypes "github.com/missive-zone/missive/x/ordering/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

// ErrNotIntroduced means that a chain's proven record of another cannot seed trust in it.
var ErrNotIntroduced = errors.New("no introduction")

// Proven is a verified answer.
type Proven[T any] struct {
	// Value is nil when the chain provably holds none.
	Value *T
	// Height is the header that proves the answer. It commits to the state that the block before it left.
	Height int64
}

// Balance returns an account's balance of one token. Its Value is never nil: an absent balance is zero.
func (c *Client) Balance(ctx context.Context, address, denom string) (Proven[sdk.Coin], error) {
	account, err := sdk.GetFromBech32(address, chain.AddressPrefix)
	if err == nil {
		err = sdk.VerifyAddressFormat(account)
	}
	if err != nil {
		return Proven[sdk.Coin]{}, fmt.Errorf("%.100q is not an account address: %w", address, err)
	}
	if err := sdk.ValidateDenom(denom); err != nil {
		return Proven[sdk.Coin]{}, err
	}
	key, err := collections.EncodeKeyWithPrefix(banktypes.BalancesPrefix,
		collections.PairKeyCodec(sdk.AccAddressKey, collections.StringKey), collections.Join(sdk.AccAddress(account), denom))
	if err != nil {
		return Proven[sdk.Coin]{}, err
	}
	value, height, err := c.Get(ctx, banktypes.StoreKey, key)
	coin := sdk.Coin{Denom: denom, Amount: sdkmath.ZeroInt()}
	if err == nil && value != nil {
		coin.Amount, err = banktypes.BalanceValueCodec.Decode(value)
	}
	if err != nil {
		return Proven[sdk.Coin]{}, err
	}
	return Proven[sdk.Coin]{Value: &coin, Height: height}, nil
}

// OutEntry returns a packet that waits in the queue to another chain.
func (c *Client) OutEntry(ctx context.Context, to string, sequence uint64) (Proven[queuetypes.OutEntry], error) {
	if err := queuetypes.ValidateChainID(to); err != nil {
		return Proven[queuetypes.OutEntry]{}, err
	}
	return read[queuetypes.OutEntry](ctx, c, queuetypes.StoreKey, queuetypes.OutKey(to, sequence))
}

// InEntry returns the receipt for a packet from another chain.
func (c *Client) InEntry(ctx context.Context, from string, sequence uint64) (Proven[queuetypes.InEntry], error) {
	if err := queuetypes.ValidateChainID(from); err != nil {
		return Proven[queuetypes.InEntry]{}, err
	}
	return read[queuetypes.InEntry](ctx, c, queuetypes.StoreKey, queuetypes.InKey(from, sequence))
}

// Node returns a broadcast node from the registry.
func (c *Client) Node(ctx context.Context, id uint32) (Proven[registrytypes.Node], error) {
	key, err := collections.EncodeKeyWithPrefix(registrytypes.NodesPrefix, collections.Uint32Key, id)
	if err != nil {
		return Proven[registrytypes.Node]{}, err
	}
	return read[registrytypes.Node](ctx, c, registrytypes.ModuleName, key)
}

// LogEntry returns an entry of the identity log or of the commit log.
func (c *Client) LogEntry(ctx context.Context, kind orderingtypes.Kind, sequence uint64) (Proven[orderingtypes.Entry], error) {
	key, err := orderingtypes.EntryKey(kind, sequence)
	if err != nil {
		return Proven[orderingtypes.Entry]{}, err
	}
	return read[orderingtypes.Entry](ctx, c, orderingtypes.ModuleName, key)
}

func read[T any, P interface {
	*T
	proto.Message
}](ctx context.Context, c *Client, store string, key []byte) (Proven[T], error) {
	value, height, err := c.Get(ctx, store, key)
	if err != nil || value == nil {
		return Proven[T]{Height: height}, err
	}
	message := new(T)
	if err := proto.Unmarshal(value, P(message)); err != nil {
		return Proven[T]{}, err
	}
	return Proven[T]{Value: message, Height: height}, nil
}

// Discover returns trust in another chain, from this one's proven record of it
// (IBC draft §5.5.4). The result is as good as this chain's own authority.
func (c *Client) Discover(ctx context.Context, name string) (Trust, error) {
	if err := queuetypes.ValidateChainID(name); err != nil {
		return Trust{}, err
	}
	hub, err := c.Update(ctx)
	if err != nil {
		return Trust{}, err
	}
	refuse := func(why string) (Trust, error) {
		return Trust{}, fmt.Errorf("%w of %s by %s: %s", ErrNotIntroduced, name, hub.ChainID, why)
	}
	value, err := c.GetAt(ctx, hub, queuetypes.StoreKey, queuetypes.ConnectionKey(name))
	if err != nil {
		return Trust{}, err
	}
	var connection queuetypes.Connection
	switch err := connection.Unmarshal(value); {
	case err != nil:
		return Trust{}, err
	case value == nil:
		return refuse("it has not registered that chain")
	case connection.State != queuetypes.StateOpen:
		return refuse("their connection is closing or closed")
	}

	var client ibctm.ClientState
	if err := c.readIBC(ctx, hub, host.FullClientStateKey(connection.ClientID), &client); err != nil {
		return Trust{}, err
	}
	if !client.FrozenHeight.IsZero() {
		return refuse("it has frozen its client over a fork")
	}
	var header ibctm.ConsensusState
	if err := c.readIBC(ctx, hub, host.FullConsensusStateKey(connection.ClientID, client.LatestHeight), &header); err != nil {
		return Trust{}, err
	}
	trust := Trust{
		ChainID: client.ChainId, Height: int64(client.LatestHeight.RevisionHeight), Time: header.Timestamp,
		AppHash: header.Root.Hash, NextValidatorsHash: header.NextValidatorsHash, Period: client.TrustingPeriod,
	}
	if !trust.Expires().After(hub.Time) {
		return refuse("its client has expired")
	}
	// The client keeps only the hash of the validators. The transaction that brought its header has them, if the node still has that.
	blocks, _ := c.node.SubmittedBlocks(ctx, connection.ClientID, client.LatestHeight)
	for _, block := range blocks {
		trust = trust.holding(block.ValidatorSet)
	}
	return trust, nil
}

// readIBC reads one of the values that ibc-go stores as an Any.
func (c *Client) readIBC(ctx context.Context, trust Trust, key []byte, into proto.Message) error {
	value, err := c.GetAt(ctx, trust, exported.StoreKey, key)
	if err != nil {
		return err
	}
	var wrapped codectypes.Any
	if err := wrapped.Unmarshal(value); err != nil || wrapped.TypeUrl != sdk.MsgTypeURL(into) {
		return fmt.Errorf("%w: %s holds no Tendermint client at %q", ErrNotIntroduced, trust.ChainID, key)
	}
	return proto.Unmarshal(wrapped.Value, into)
}
