package types

import (
	codectypes "github.com/cosmos/cosmos-sdk/codec/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/msgservice"
)

// RegisterInterfaces makes the module's messages known to a codec.
func RegisterInterfaces(registry codectypes.InterfaceRegistry) {
	registry.RegisterImplementations((*sdk.Msg)(nil),
		&MsgAddNode{}, &MsgEnableNode{}, &MsgDisableNode{}, &MsgSetNodeURL{}, &MsgTransferNode{}, &MsgSubmitEquivocation{},
		&MsgRetireNode{}, &MsgSetCopies{}, &MsgSetRetention{})
	msgservice.RegisterMsgServiceDesc(registry, &_Msg_serviceDesc)
}
