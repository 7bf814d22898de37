package app

import (
	"context"

	storetypes "cosmossdk.io/store/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	consensustypes "github.com/cosmos/cosmos-sdk/x/consensus/types"

	"github.com/missive-zone/missive/x/gasprice"
	gaspricekeeper "github.com/missive-zone/missive/x/gasprice/keeper"
	gaspricetypes "github.com/missive-zone/missive/x/gasprice/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

func gasPriceModule() Module {
	return Module{
		Name:   gaspricetypes.ModuleName,
		Stores: []string{gaspricetypes.ModuleName},
		Wire: func(app *App) (Parts, error) {
			app.GasPriceKeeper = gaspricekeeper.New(gaspricekeeper.Config{
				Codec: app.Codec, Store: app.StoreService(gaspricetypes.ModuleName), Bank: app.BankKeeper, Staking: app.StakingKeeper,
				CheckSchedule: app.checkResultsFit,
			})
			return Parts{Module: gasprice.NewAppModule(app.GasPriceKeeper), Ante: []sdk.AnteDecorator{app.GasPriceKeeper, app.GasPriceKeeper.SignatureCharge()}}, nil
		},
	}
}

// chargeMessage has a message pay by the schedule, however it is reached: by a transaction, a grant or a proposal.
func (app *App) chargeMessage(ctx sdk.Context, msg any, handle handler) (any, error) {
	metered, err := app.GasPriceKeeper.Charge(ctx, msg.(sdk.Msg))
	if err != nil {
		return nil, err
	}
	handle = app.underRegulation(handle)
	switch msg.(type) {
	case *queuetypes.MsgUpdateParams, *consensustypes.MsgUpdateParams:
		return app.keepResultsFitting(metered, msg, handle)
	}
	return handle(metered, msg)
}

// keepResultsFitting refuses a change of x/queue's or a block's gas limit that
// leaves the largest result packet without the room that it had.
func (app *App) keepResultsFitting(ctx sdk.Context, msg any, handle handler) (any, error) {
	free := ctx.WithGasMeter(storetypes.NewInfiniteGasMeter())
	current, err := app.GasPriceKeeper.Schedule(free, &gaspricetypes.QueryScheduleRequest{})
	if err != nil {
		return nil, err
	}
	fitted := app.checkResultsFit(free, current.Schedule) == nil
	response, err := handle(ctx, msg)
	if err == nil && fitted {
		err = app.checkResultsFit(free, current.Schedule)
	}
	return response, err
}

// checkResultsFit refuses a schedule under which a result packet could need more
// than a block. It would stop its queue until another proposal had passed.
func (app *App) checkResultsFit(ctx context.Context, schedule gaspricetypes.Schedule) error {
	params, err := app.QueueKeeper.Params(ctx)
	if err != nil {
		return err
	}
	receive := &queuetypes.MsgReceive{Packets: make([]queuetypes.Packet, 1)}
	work := (queuetypes.MaxResultsPerPacket + 1) * params.PacketGasLimit
	needed, block := schedule.Gas(receive, work), app.GetConsensusParams(sdk.UnwrapSDKContext(ctx)).Block
	if limit := block.GetMaxGas(); limit > 0 && needed > max(work, uint64(limit)) {
		return gaspricetypes.ErrInvalidSchedule.Wrapf("the largest result packet would need %d gas, and a block has %d", needed, limit)
	}
	return nil
}
