// Package types holds the messages, names, errors and limits of x/token.
package types

import (
	"cosmossdk.io/collections"

	"github.com/missive-zone/missive/pkg/transfers"
)

const (
	// ModuleName is also the name of the module's role, and of the account that mints and holds locked coins.
	ModuleName = "token"
	// StoreKey names the module's store.
	StoreKey = ModuleName
)

// The store's prefixes. An audit reads tokens, peers and claims by proof.
var (
	ParamsPrefix            = collections.NewPrefix(1)
	TokensPrefix            = collections.NewPrefix(2)
	AppsPrefix              = collections.NewPrefix(3)
	PeersPrefix             = collections.NewPrefix(4)
	ClaimsPrefix            = collections.NewPrefix(5)
	ClaimsByRecipientPrefix = collections.NewPrefix(6)
)

const (
	// DefaultCreationFee is in the chain's staking token.
	DefaultCreationFee = 1_000_000
	// DefaultSharedDecimals is that of LayerZero's tokens.
	DefaultSharedDecimals = 6

	// MaxSymbolLength keeps a name within the bank's 128 characters.
	MaxSymbolLength = 32
	// MaxDecimals bounds a token's decimals.
	MaxDecimals = 18
	// MaxAmountBits bounds a token's supply, and so each amount.
	MaxAmountBits = 128
	// MaxMemoBytes bounds a transfer's memo.
	MaxMemoBytes = transfers.MaxMemoBytes
	// MaxComposeBytes bounds a transfer's composed message.
	MaxComposeBytes = 8 << 10
	// MaxNameBytes bounds a token's name in words.
	MaxNameBytes = 64
	// MaxTextBytes bounds its description and its URI.
	MaxTextBytes = 1024
	// MaxWindowSeconds bounds the window of a rate limit.
	MaxWindowSeconds = 366 * 24 * 3600
)

// PayGas returns the most that paying an arrival may use, by the size of its message. One that needs more becomes a claim.
func PayGas(messageSize int) uint64 { return 160_000 + 35*uint64(messageSize) }

// ReceiveGas returns the gas that every transfer buys for its delivery: enough to try the payment, and then to record a claim.
func ReceiveGas(messageSize int) uint64 { return PayGas(messageSize) + 90_000 + 35*uint64(messageSize) }
