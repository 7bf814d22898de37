package app

import (
	"cosmossdk.io/x/tx/signing"
	"cosmossdk.io/x/tx/signing/aminojson"
	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/codec"
	"github.com/cosmos/cosmos-sdk/codec/address"
	codectypes "github.com/cosmos/cosmos-sdk/codec/types"
	"github.com/cosmos/cosmos-sdk/std"
	sdk "github.com/cosmos/cosmos-sdk/types"
	signingtypes "github.com/cosmos/cosmos-sdk/types/tx/signing"
	authtx "github.com/cosmos/cosmos-sdk/x/auth/tx"
	"github.com/cosmos/gogoproto/proto"

	"github.com/missive-zone/missive/pkg/names"
)

const (
	// AddressPrefix starts every account address.
	AddressPrefix = names.AddressPrefix
	// DefaultDenom is the staking and fee token unless genesis names another.
	DefaultDenom = "umsv"

	validatorPrefix = AddressPrefix + sdk.PrefixValidator + sdk.PrefixOperator
	consensusPrefix = AddressPrefix + sdk.PrefixValidator + sdk.PrefixConsensus
)

// The SDK keeps these settings in globals and caches addresses as it prints
// them, so they must be in place before any other code runs.
func init() {
	config := sdk.GetConfig()
	config.SetBech32PrefixForAccount(AddressPrefix, AddressPrefix+sdk.PrefixPublic)
	config.SetBech32PrefixForValidator(validatorPrefix, validatorPrefix+sdk.PrefixPublic)
	config.SetBech32PrefixForConsensusNode(consensusPrefix, consensusPrefix+sdk.PrefixPublic)
	sdk.DefaultBondDenom = DefaultDenom
}

// Encoding holds the codecs that know every module's types.
type Encoding struct {
	Registry codectypes.InterfaceRegistry
	Codec    codec.Codec
	TxConfig client.TxConfig
	Amino    *codec.LegacyAmino
}

func newEncoding() (Encoding, error) {
	registry, err := codectypes.NewInterfaceRegistryWithOptions(codectypes.InterfaceRegistryOptions{
		ProtoFiles: proto.HybridResolver,
		SigningOptions: signing.Options{
			AddressCodec:          address.NewBech32Codec(AddressPrefix),
			ValidatorAddressCodec: address.NewBech32Codec(validatorPrefix),
		},
	})
	if err != nil {
		return Encoding{}, err
	}
	cdc := codec.NewProtoCodec(registry)
	amino := codec.NewLegacyAmino()
	std.RegisterInterfaces(registry)
	std.RegisterLegacyAminoCodec(amino)
	txConfig, err := authtx.NewTxConfigWithOptions(cdc, authtx.ConfigOptions{
		EnabledSignModes: []signingtypes.SignMode{signingtypes.SignMode_SIGN_MODE_DIRECT, signingtypes.SignMode_SIGN_MODE_DIRECT_AUX},
		CustomSignModes:  []signing.SignModeHandler{aminojson.NewSignModeHandler(aminojson.SignModeHandlerOptions{FileResolver: newLinkedSchemas(registry)})},
		ProtoDecoder:     shallowTxs(registry, authtx.DefaultTxDecoder(cdc)),
	})
	return Encoding{Registry: registry, Codec: cdc, TxConfig: txConfig, Amino: amino}, err
}
