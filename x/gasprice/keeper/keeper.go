// Package keeper holds the chain's minimum gas price and its schedule of gas, and enforces both.
package keeper

import (
	"context"
	"errors"

	"cosmossdk.io/collections"
	"cosmossdk.io/core/store"
	"cosmossdk.io/math"
	storetypes "cosmossdk.io/store/types"
	"github.com/cosmos/cosmos-sdk/codec"
	sdk "github.com/cosmos/cosmos-sdk/types"
	sdkerrors "github.com/cosmos/cosmos-sdk/types/errors"

	"github.com/missive-zone/missive/x/gasprice/types"
	"github.com/missive-zone/missive/x/internal/authority"
	"github.com/missive-zone/missive/x/internal/events"
)

// affordableGas is how much gas a token's whole supply must buy. A proposal then
// costs about a thousandth of it at most, so a mistaken minimum can be undone.
const affordableGas = 1_000_000_000

// Config is what the keeper needs of the app.
type Config struct {
	Codec codec.BinaryCodec
	Store store.KVStoreService
	Bank  interface {
		GetSupply(ctx context.Context, denom string) sdk.Coin
	}
	Staking interface {
		BondDenom(ctx context.Context) (string, error)
	}
	// CheckSchedule, if set, may refuse a proposed schedule.
	CheckSchedule func(context.Context, types.Schedule) error
}

// Keeper holds the minimum and the schedule. It is also the module's message server, query server and ante decorator.
type Keeper struct {
	config Config
	// minimum is as types.ParsePrices takes it, and absent while there is none.
	minimum collections.Item[string]
	// perSignature is the schedule's gas for a signature, and absent while that is 0.
	perSignature collections.Item[uint64]
	// charges holds the rest of the schedule, by type URL.
	charges collections.Map[string, types.Charge]
}

// New returns a keeper.
func New(config Config) Keeper {
	schema := collections.NewSchemaBuilder(config.Store)
	return Keeper{
		config:       config,
		minimum:      collections.NewItem(schema, collections.NewPrefix(0), "minimum", collections.StringValue),
		perSignature: collections.NewItem(schema, collections.NewPrefix(1), "per_signature", collections.Uint64Value),
		charges:      collections.NewMap(schema, collections.NewPrefix(2), "charges", collections.StringKey, codec.CollValue[types.Charge](config.Codec)),
	}
}

// free returns a context whose reads cost no gas, so that they change no price of version 1.
func free(ctx context.Context) sdk.Context {
	return sdk.UnwrapSDKContext(ctx).WithGasMeter(storetypes.NewInfiniteGasMeter())
}

// Prices returns the minimum. Reading it costs no gas, as services work out their gas for themselves.
func (k Keeper) Prices(ctx context.Context) (sdk.DecCoins, error) {
	text, err := k.text(ctx)
	if err != nil {
		return nil, err
	}
	return types.ParsePrices(text)
}

func (k Keeper) text(ctx context.Context) (string, error) {
	text, err := k.minimum.Get(free(ctx))
	if errors.Is(err, collections.ErrNotFound) {
		return "", nil
	}
	return text, err
}

// InitGenesis imports a valid state. An exported one was affordable when it was set, and may not be refused now.
func (k Keeper) InitGenesis(ctx context.Context, state *types.GenesisState) error {
	if err := k.setMinimum(ctx, state.Minimum); err != nil {
		return err
	}
	return k.ReplaceSchedule(ctx, state.Schedule)
}

func (k Keeper) setMinimum(ctx context.Context, prices string) error {
	if prices == "" {
		return k.minimum.Remove(ctx)
	}
	return k.minimum.Set(ctx, prices)
}

// ExportGenesis returns all of the module's state.
func (k Keeper) ExportGenesis(ctx context.Context) (*types.GenesisState, error) {
	text, err := k.text(ctx)
	if err != nil {
		return nil, err
	}
	schedule, err := k.schedule(ctx)
	return &types.GenesisState{Minimum: text, Schedule: schedule}, err
}

// Minimum answers the query.
func (k Keeper) Minimum(ctx context.Context, _ *types.QueryMinimumRequest) (*types.QueryMinimumResponse, error) {
	text, err := k.text(ctx)
	return &types.QueryMinimumResponse{Prices: text}, err
}

// SetMinimum replaces the minimum. No role may: its holder could price everyone else out.
func (k Keeper) SetMinimum(ctx context.Context, msg *types.MsgSetMinimum) (*types.MsgSetMinimumResponse, error) {
	if !authority.IsGovernance(msg.Signer) {
		return nil, sdkerrors.ErrUnauthorized.Wrap("only governance sets the minimum gas price")
	}
	prices, err := types.ParsePrices(msg.Prices)
	if err != nil {
		return nil, err
	}
	if err := k.checkAffordable(ctx, prices); err != nil {
		return nil, err
	}
	events.Emit(ctx, types.EventMinimumSet, "prices", msg.Prices)
	return &types.MsgSetMinimumResponse{}, k.setMinimum(ctx, msg.Prices)
}

func (k Keeper) checkAffordable(ctx context.Context, prices sdk.DecCoins) error {
	denom, err := k.config.Staking.BondDenom(ctx)
	if err != nil || prices.Empty() {
		return err
	}
	most := math.LegacyNewDecFromInt(k.config.Bank.GetSupply(ctx, denom).Amount).QuoInt64(affordableGas)
	if price := prices.AmountOf(denom); price.IsZero() || price.GT(most) {
		return types.ErrInvalidMinimum.Wrapf("it needs a price of at most %s%s, so that stakers can pay to change it", most, denom)
	}
	return nil
}

// AnteHandle refuses a transaction that pays none of the prices, in a block as in the mempool.
func (k Keeper) AnteHandle(ctx sdk.Context, tx sdk.Tx, simulate bool, next sdk.AnteHandler) (sdk.Context, error) {
	prices, err := k.Prices(ctx)
	if err != nil {
		return ctx, err
	}
	paid, ok := tx.(sdk.FeeTx)
	// The transactions of genesis run at height 0.
	if !ok || simulate || prices.Empty() || ctx.BlockHeight() == 0 {
		return next(ctx, tx, simulate)
	}
	gas := math.NewIntFromUint64(max(paid.GetGas(), 1))
	for _, price := range prices {
		// Dividing cannot overflow, and for a price of 18 decimals decides the same as multiplying.
		if math.LegacyNewDecFromInt(paid.GetFee().AmountOf(price.Denom)).QuoInt(gas).GTE(price.Amount) {
			return next(ctx, tx, simulate)
		}
	}
	return ctx, sdkerrors.ErrInsufficientFee.Wrapf("a fee of %q for %d gas is below this chain's minimum gas price, %s", paid.GetFee(), paid.GetGas(), prices)
}
