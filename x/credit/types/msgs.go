package types

import (
	codectypes "github.com/cosmos/cosmos-sdk/codec/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/msgservice"
)

// RegisterInterfaces registers the module's messages.
func RegisterInterfaces(registry codectypes.InterfaceRegistry) {
	registry.RegisterImplementations((*sdk.Msg)(nil),
		&MsgSend{}, &MsgMultiSend{}, &MsgClaim{},
		&MsgGrantCredit{}, &MsgTrustHub{}, &MsgResolveCredit{}, &MsgResolveDispute{}, &MsgResumeToken{},
	)
	msgservice.RegisterMsgServiceDesc(registry, &_Msg_serviceDesc)
}

// ParseAddress decodes a bech32 account address, and names field in its error.
func ParseAddress(field, address string) (sdk.AccAddress, error) {
	parsed, err := sdk.AccAddressFromBech32(address)
	if err != nil {
		return nil, ErrInvalidAddress.Wrapf("%s %.100q: %s", field, address, err)
	}
	return parsed, nil
}
