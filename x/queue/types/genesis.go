package types

import (
	"bytes"
	"cmp"

	errorsmod "cosmossdk.io/errors"
	host "github.com/cosmos/ibc-go/v8/modules/core/24-host"
)

// DefaultGenesis returns a state with no connections.
func DefaultGenesis() *GenesisState { return &GenesisState{Params: DefaultParams()} }

// Validate checks that the state is one that the module could have reached.
func (g *GenesisState) Validate() error {
	if err := g.Params.Validate(); err != nil {
		return err
	}
	chains := map[string]bool{}
	for i := range g.Connections {
		id := g.Connections[i].Connection.ChainID
		if chains[id] {
			return ErrAlreadyRegistered.Wrap(id)
		}
		chains[id] = true
		if err := g.Connections[i].validate(); err != nil {
			return errorsmod.Wrapf(err, "connection %.60q", id)
		}
	}
	// A route may name a gateway that is registered only after the chain starts.
	patterns := map[string]bool{}
	for _, route := range g.Routes {
		if err := route.Validate(); err != nil {
			return err
		}
		if patterns[route.Pattern] {
			return ErrInvalidRequest.Wrapf("route %q is listed twice", route.Pattern)
		}
		patterns[route.Pattern] = true
	}
	if err := ValidateRouteCount(g.Routes); err != nil {
		return err
	}
	hubs := map[string]bool{}
	for _, introducer := range g.Introducers {
		if err := introducer.Validate(); err != nil {
			return err
		}
		if hubs[introducer.ChainID] {
			return ErrInvalidRequest.Wrapf("introducer %s is listed twice", introducer.ChainID)
		}
		hubs[introducer.ChainID] = true
	}
	if g.HighWater != nil && g.HighWater.IsZero() {
		return ErrInvalidRequest.Wrap("high_water is zero")
	}
	return validateDeposits(g.Deposits)
}

func validateDeposits(deposits []Deposit) error {
	seen := map[[2]string]bool{}
	for _, deposit := range deposits {
		if err := deposit.Validate(); err != nil {
			return err
		}
		key := [2]string{deposit.ChainID, deposit.Amount.Denom}
		if seen[key] {
			return ErrInvalidRequest.Wrapf("the %s deposit of %s is listed twice", key[1], key[0])
		}
		seen[key] = true
	}
	return nil
}

// Validate checks the route's form.
func (r Route) Validate() error {
	if err := ValidatePattern(r.Pattern); err != nil {
		return err
	}
	return ValidateChainID(r.Gateway)
}

// ValidateRouteCount checks that a routing table is within its limits.
func ValidateRouteCount(routes []Route) error {
	var prefixes int
	for _, route := range routes {
		if IsPrefixPattern(route.Pattern) {
			prefixes++
		}
	}
	if prefixes > MaxPatterns || len(routes)-prefixes > MaxListedRoutes {
		return ErrInvalidRequest.Wrapf("the limit is %d routes for single chains and %d for prefixes", MaxListedRoutes, MaxPatterns)
	}
	return nil
}

// Validate checks the introducer's form.
func (i Introducer) Validate() error {
	if len(i.Patterns) == 0 || len(i.Patterns) > MaxPatterns {
		return ErrInvalidRequest.Wrapf("introducer has %d patterns, want 1 to %d", len(i.Patterns), MaxPatterns)
	}
	for _, pattern := range i.Patterns {
		if err := ValidatePattern(pattern); err != nil {
			return err
		}
	}
	return ValidateChainID(i.ChainID)
}

func (g *ConnectionGenesis) validate() error {
	c := &g.Connection
	if err := ValidateChainID(c.ChainID); err != nil {
		return err
	}
	if err := host.ClientIdentifierValidator(c.ClientID); err != nil {
		return err
	}
	switch {
	case c.State < StateOpen || c.State > StateClosed:
		return ErrInvalidRequest.Wrapf("unknown state %d", c.State)
	case c.OutHead == 0 || c.OutHead > c.OutNext || c.InHead == 0 || c.InHead > c.InNext || c.AbandonBelow > c.OutHead:
		return ErrInvalidRequest.Wrap("queue ends are out of order")
	case c.Version > LatestVersion:
		return ErrInvalidRequest.Wrapf("version %d needs a newer binary", c.Version)
	case c.InLength != uint64(len(g.InEntries)):
		return ErrInvalidRequest.Wrapf("in_length is %d, but there are %d in entries", c.InLength, len(g.InEntries))
	case c.AwaitingResults != uint64(len(g.Awaiting)):
		return ErrInvalidRequest.Wrapf("awaiting_results is %d, but %d packets await one", c.AwaitingResults, len(g.Awaiting))
	case c.InLength > 0 && (len(g.ProvenBatches) == 0 || g.ProvenBatches[len(g.ProvenBatches)-1].LastSequence != c.InNext-1):
		return ErrInvalidRequest.Wrap("in entries lack the height at which they were proven")
	}
	previous := c.InHead - 1
	for _, entry := range g.InEntries {
		if entry.Receipt.Sequence <= previous || entry.Receipt.Sequence >= c.InNext {
			return ErrSequenceGap.Wrapf("in entry %d is out of place", entry.Receipt.Sequence)
		}
		previous = entry.Receipt.Sequence
	}
	return cmp.Or(g.validateMarks(), ValidateAliases(c.Aliases), g.validateFees(), g.validateOut())
}

func (g *ConnectionGenesis) validateFees() error {
	c := &g.Connection
	if c.HeldFees != uint64(len(g.Fees)) {
		return ErrInvalidRequest.Wrapf("held_fees is %d, but there are %d", c.HeldFees, len(g.Fees))
	}
	var previous uint64
	for _, held := range g.Fees {
		if held.Sequence <= previous || held.Sequence >= c.OutNext {
			return ErrSequenceGap.Wrapf("the fee of packet %d is out of place", held.Sequence)
		}
		if err := held.validate(); err != nil {
			return err
		}
		previous = held.Sequence
	}
	for _, courier := range g.Couriers {
		if err := courier.Validate(); err != nil {
			return err
		}
	}
	if c.RelayFee != nil {
		return c.RelayFee.Validate()
	}
	return nil
}

// validateMarks also keeps empty values out of the store: beside one, ICS-23
// cannot prove a key absent, which would stop timeouts and cleanups.
func (g *ConnectionGenesis) validateMarks() error {
	for _, receipt := range g.Settled {
		if receipt.Result.Validate() != nil || receipt.Sequence >= g.Connection.OutNext {
			return ErrInvalidRequest.Wrapf("settled packet %d has no result or was never sent", receipt.Sequence)
		}
	}
	var previous uint64
	for _, packet := range g.Awaiting {
		// One that is still queued would be settled twice.
		if packet.Sequence <= previous || packet.Sequence >= g.Connection.OutHead {
			return ErrSequenceGap.Wrapf("awaiting packet %d is out of place", packet.Sequence)
		}
		previous = packet.Sequence
	}
	for _, batch := range g.ProvenBatches {
		if batch.Height.IsZero() {
			return ErrInvalidRequest.Wrapf("batch %d lacks the height at which it was proven", batch.LastSequence)
		}
	}
	return nil
}

func (g *ConnectionGenesis) validateOut() error {
	c := &g.Connection
	next := c.OutHead
	var last []byte
	for i := range g.OutEntries {
		entry := &g.OutEntries[i]
		if entry.Packet.Sequence < c.AbandonBelow {
			continue
		}
		if entry.Packet.Sequence != next {
			return ErrSequenceGap.Wrapf("out entry is %d, want %d", entry.Packet.Sequence, next)
		}
		if last != nil && !bytes.Equal(entry.Digest, PacketDigest(last, &entry.Packet)) {
			return ErrInvalidPacket.Wrapf("out entry %d does not match its digest", next)
		}
		last = entry.Digest
		next++
	}
	if next != c.OutNext || (last != nil && !bytes.Equal(last, c.OutDigest)) {
		return ErrSequenceGap.Wrap("out entries do not end where the connection says")
	}
	return nil
}
