package types

import (
	"encoding/json"
	"strings"

	codectypes "github.com/cosmos/cosmos-sdk/codec/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/msgservice"

	"github.com/missive-zone/missive/pkg/oip"
)

// RegisterInterfaces makes the module's messages known to a codec.
func RegisterInterfaces(registry codectypes.InterfaceRegistry) {
	registry.RegisterImplementations((*sdk.Msg)(nil),
		&MsgSubmit{}, &MsgUpdateRegistry{}, &MsgBindAsset{}, &MsgUnbindAsset{}, &MsgAbortRound{}, &MsgResolveRound{})
	msgservice.RegisterMsgServiceDesc(registry, &_Msg_serviceDesc)
}

// NewMsgSubmit wraps a signed OIP message for a transaction.
func NewMsgSubmit(signer string, message *oip.Message) (*MsgSubmit, error) {
	data, err := oip.Canonical(message)
	return &MsgSubmit{Signer: signer, Message: string(data)}, err
}

// NewMsgUpdateRegistry wraps changes for a transaction.
func NewMsgUpdateRegistry(signer string, changes oip.Changes) (*MsgUpdateRegistry, error) {
	data, err := oip.Canonical(changes)
	return &MsgUpdateRegistry{Signer: signer, Changes: string(data)}, err
}

// DecodeAck reads an ACK payload that a chain gave. The answer to a QUERY may be
// larger than a message, so the limits of [oip.Decode] do not apply.
func DecodeAck(text string) (*oip.Ack, error) {
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.UseNumber()
	ack := &oip.Ack{}
	return ack, decoder.Decode(ack)
}
