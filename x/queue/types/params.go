package types

import (
	"cmp"
	"time"
)

// Limits that no parameter changes.
const (
	// MaxBatch is the most packets, receipts or timeouts in one message.
	MaxBatch = 1000
	// MaxCleanup is the most receipts that one MsgCleanup deletes.
	MaxCleanup = 5000
	// MaxResultsPerPacket keeps one result packet well inside a block, even if
	// every application uses all of its gas.
	MaxResultsPerPacket = 25
	// MaxListedRoutes is the most routes that name one chain each.
	MaxListedRoutes = 1000
	// MaxPatterns is the most prefix routes, and the most patterns of one introducer.
	MaxPatterns = 64
	// MaxChainIDLength is CometBFT's limit.
	MaxChainIDLength = 50
	// MaxTypeLength bounds a packet's type and a result's codespace.
	MaxTypeLength = 32
	// MaxAliases is the most aliases of one connection.
	MaxAliases = 16
	// MaxClaims is the most couriers in one MsgClaimFees.
	MaxClaims = 100
	// MaxRoleFee is the highest relay fee that the role may set. Senders pay a
	// fee unasked, so a higher one could take their stake, and needs governance.
	MaxRoleFee = 1_000_000
	// ClaimPeriod is how long after its receipt a packet's delivery fee can be claimed.
	ClaimPeriod = 7 * 24 * time.Hour
	// MaxDataBytesVersion1 is the most data for a chain of version 1, which needs
	// the packet a second time in its proof, within CometBFT's default RPC request.
	MaxDataBytesVersion1 = 288 << 10

	maxFee               = 1 << 62
	defaultShutdownDelay = 24 * time.Hour
	// The role sets the parameters, and must neither defeat the delay nor outlast governance with it.
	minShutdownDelay, maxShutdownDelay = time.Hour, 7 * 24 * time.Hour

	// A packet of maxDataBytes fits that request with a proof that leaves it out.
	maxDataBytes = 512 << 10
	maxHops      = 32
	// Below minPacketGas a refund could run out of gas.
	minPacketGas = 500_000
	// Above maxPacketGas a result packet might not fit a block of the default size.
	maxPacketGas = 30_000_000
)

// DefaultParams returns the parameters of a new chain.
func DefaultParams() Params {
	return Params{
		MaxDataBytes:       128 << 10,
		PacketGasLimit:     10_000_000,
		MaxHops:            8,
		MaxBacklog:         1_000_000,
		MaxIntroductionAge: 10 * time.Minute,
	}
}

// Validate checks that every parameter is in range.
func (p Params) Validate() error {
	switch {
	case p.MaxDataBytes < 1024 || p.MaxDataBytes > maxDataBytes:
		return ErrInvalidRequest.Wrapf("max_data_bytes is %d, want 1024 to %d", p.MaxDataBytes, maxDataBytes)
	case p.PacketGasLimit < minPacketGas || p.PacketGasLimit > maxPacketGas:
		return ErrInvalidRequest.Wrapf("packet_gas_limit is %d, want %d to %d", p.PacketGasLimit, minPacketGas, maxPacketGas)
	case p.MaxHops < 1 || p.MaxHops > maxHops:
		return ErrInvalidRequest.Wrapf("max_hops is %d, want 1 to %d", p.MaxHops, maxHops)
	case p.MaxBacklog == 0:
		return ErrInvalidRequest.Wrap("max_backlog must be positive")
	case p.MaxIntroductionAge <= 0:
		return ErrInvalidRequest.Wrap("max_introduction_age must be positive")
	case p.ShutdownDelay() < minShutdownDelay || p.ShutdownDelay() > maxShutdownDelay:
		return ErrInvalidRequest.Wrapf("shutdown_delay_seconds is %d, want 0, or %.0f to %.0f", p.ShutdownDelaySeconds, minShutdownDelay.Seconds(), maxShutdownDelay.Seconds())
	case p.LocalChainID != "":
		return ValidateChainID(p.LocalChainID)
	}
	return nil
}

// ShutdownDelay is how long a voted shutdown waits for receipts.
func (p Params) ShutdownDelay() time.Duration {
	return cmp.Or(time.Duration(p.ShutdownDelaySeconds)*time.Second, defaultShutdownDelay)
}
