package app

import (
	"github.com/cosmos/cosmos-sdk/types/module"
	gogogrpc "github.com/cosmos/gogoproto/grpc"
	clienttypes "github.com/cosmos/ibc-go/v8/modules/core/02-client/types"
	"google.golang.org/grpc"

	queuekeeper "github.com/missive-zone/missive/x/queue/keeper"
)

// RegisterServices puts x/queue's guard around MsgRecoverClient.
func (m ibcModule) RegisterServices(cfg module.Configurator) {
	m.AppModule.RegisterServices(recoveryConfigurator{cfg, m.app.QueueKeeper})
}

type recoveryConfigurator struct {
	module.Configurator
	queue *queuekeeper.Keeper
}

func (c recoveryConfigurator) MsgServer() gogogrpc.Server { return c }

func (c recoveryConfigurator) RegisterService(service *grpc.ServiceDesc, handler any) {
	if _, clients := service.HandlerType.(*clienttypes.MsgServer); clients {
		handler = queuekeeper.GuardRecovery(handler.(clienttypes.MsgServer), c.queue)
	}
	c.Configurator.MsgServer().RegisterService(service, handler)
}
