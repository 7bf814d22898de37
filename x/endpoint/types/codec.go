package types

import (
	codectypes "github.com/cosmos/cosmos-sdk/codec/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/msgservice"
)

// RegisterInterfaces makes the module's messages known to a codec.
func RegisterInterfaces(registry codectypes.InterfaceRegistry) {
	registry.RegisterImplementations((*sdk.Msg)(nil),
		&MsgSend{}, &MsgPayAgain{}, &MsgAttest{}, &MsgCommit{}, &MsgDeliver{}, &MsgClear{}, &MsgSkip{}, &MsgNilify{}, &MsgBurn{},
		&MsgSendCompose{}, &MsgDeliverCompose{}, &MsgPayLate{}, &MsgExecute{},
		&MsgSetDelegate{}, &MsgSetPeer{}, &MsgSetLibrary{}, &MsgSetGrace{}, &MsgSetConfig{}, &MsgDiscardInbox{},
		&MsgSetPrice{}, &MsgWithdraw{}, &MsgSetKey{}, &MsgCreateMultisig{}, &MsgInstruct{}, &MsgRecoverAdmin{},
		&MsgRegisterLibrary{}, &MsgAddRemote{}, &MsgSetDefaultLibrary{}, &MsgSetDefaultGrace{},
		&MsgSetDefaultConfig{}, &MsgUpdateParams{})
	msgservice.RegisterMsgServiceDesc(registry, &_Msg_serviceDesc)
}
