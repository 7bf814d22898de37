package types

import "time"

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

	// A packet of maxDataBytes fits CometBFT's default RPC request with its proof.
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
	case p.LocalChainID != "":
		return ValidateChainID(p.LocalChainID)
	}
	return nil
}
