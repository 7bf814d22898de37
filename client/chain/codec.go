package chain

import (
	"cosmossdk.io/x/tx/signing"
	"github.com/cosmos/cosmos-sdk/codec"
	"github.com/cosmos/cosmos-sdk/codec/address"
	codectypes "github.com/cosmos/cosmos-sdk/codec/types"
	"github.com/cosmos/cosmos-sdk/std"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	"github.com/cosmos/gogoproto/proto"
	clienttypes "github.com/cosmos/ibc-go/v8/modules/core/02-client/types"
	ibctm "github.com/cosmos/ibc-go/v8/modules/light-clients/07-tendermint"

	"github.com/missive-zone/missive/pkg/names"
)

// AddressPrefix starts every Missive account address.
const AddressPrefix = names.AddressPrefix

// Registrar adds a module's types to a codec. Each module's RegisterInterfaces
// function is one. Sending a message needs none: only decoding an Any does.
type Registrar func(codectypes.InterfaceRegistry)

// NewCodec returns a codec that knows keys, accounts, the bank, IBC clients and
// whatever the registrars add. It does not read the SDK's global address prefix.
func NewCodec(registrars ...Registrar) (*codec.ProtoCodec, error) {
	registry, err := codectypes.NewInterfaceRegistryWithOptions(codectypes.InterfaceRegistryOptions{
		ProtoFiles: proto.HybridResolver,
		SigningOptions: signing.Options{
			AddressCodec:          address.NewBech32Codec(AddressPrefix),
			ValidatorAddressCodec: address.NewBech32Codec(AddressPrefix + "valoper"),
		},
	})
	if err != nil {
		return nil, err
	}
	std.RegisterInterfaces(registry)
	authtypes.RegisterInterfaces(registry)
	banktypes.RegisterInterfaces(registry)
	clienttypes.RegisterInterfaces(registry)
	ibctm.RegisterInterfaces(registry)
	for _, register := range registrars {
		register(registry)
	}
	return codec.NewProtoCodec(registry), nil
}
