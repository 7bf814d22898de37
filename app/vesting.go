package app

import (
	sdk "github.com/cosmos/cosmos-sdk/types"
	sdkerrors "github.com/cosmos/cosmos-sdk/types/errors"
	"github.com/cosmos/cosmos-sdk/x/auth/vesting"
	"github.com/cosmos/gogoproto/proto"
	"google.golang.org/grpc"
)

// maxVestingBytes bounds the message that makes a vesting account: about 2,500 periods.
// Anyone can make one at an unused address, and each payment from there reads all of it.
const maxVestingBytes = 64 << 10

type vestingModule struct{ vesting.AppModule }

func (m vestingModule) RegisterServices(router grpc.ServiceRegistrar) error {
	return m.AppModule.RegisterServices(intercepted{router, func(ctx sdk.Context, msg any, handle handler) (any, error) {
		if size := proto.Size(msg.(sdk.Msg)); size > maxVestingBytes {
			return nil, sdkerrors.ErrInvalidRequest.Wrapf("the vesting schedule takes %d bytes, and the limit is %d", size, maxVestingBytes)
		}
		return handle(ctx, msg)
	}})
}
