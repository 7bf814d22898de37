package types

import (
	"encoding/hex"
	"encoding/json"
	"strings"

	codectypes "github.com/cosmos/cosmos-sdk/codec/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/msgservice"
	"github.com/google/uuid"

	"github.com/missive-zone/missive/pkg/oip"
)

// RegisterInterfaces makes the module's messages known to a codec.
func RegisterInterfaces(registry codectypes.InterfaceRegistry) {
	registry.RegisterImplementations((*sdk.Msg)(nil),
		&MsgSubmit{}, &MsgUpdateRegistry{}, &MsgBindAsset{}, &MsgUnbindAsset{}, &MsgAbortRound{}, &MsgResolveRound{}, &MsgRegulateToken{})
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

// NewMsgRegulateToken wraps a charter for a transaction.
func NewMsgRegulateToken(issuer, denom string, charter oip.Charter) (*MsgRegulateToken, error) {
	data, err := oip.Canonical(charter)
	return &MsgRegulateToken{Issuer: issuer, Denom: denom, Charter: string(data)}, err
}

// StandInID returns the id under which a chain files a message whose own id an
// issuer's node has taken. Anyone can be an issuer, so that must not keep a message out.
func StandInID(digest []byte) string {
	id := uuid.UUID(digest)
	copy(id[:], standInMark)
	id[6], id[8] = id[6]&0x0f|0x40, id[8]&0x3f|0x80
	return id.String()
}

// standInMark starts every stand-in id, so that a charter's node can be kept from taking one.
const standInMark = "\xff\xff\xff\xff"

// IsStandInID reports whether an id has the form of those that StandInID returns.
func IsStandInID(id string) bool {
	return strings.HasPrefix(id, hex.EncodeToString([]byte(standInMark)))
}

// DecodeAck reads an ACK payload that a chain gave. The answer to a QUERY may be
// larger than a message, so the limits of [oip.Decode] do not apply.
func DecodeAck(text string) (*oip.Ack, error) {
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.UseNumber()
	ack := &oip.Ack{}
	return ack, decoder.Decode(ack)
}
