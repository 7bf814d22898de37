package genesis

import (
	sdkmath "cosmossdk.io/math"

	"github.com/missive-zone/missive/pkg/endpoint/packet"
	endpointtypes "github.com/missive-zone/missive/x/endpoint/types"
)

// EID returns the endpoint id of a network's chain, by its place among them.
func EID(i int) uint32 { return uint32(101 + i) }

// Workers serve the apps that choose no others. Without DVNs those use the proof library.
type Workers struct {
	// Executor is an account's address. Without one, no defaults are set.
	Executor           string
	Required, Optional []packet.Address
	Threshold          uint32
	Confirmations      uint64
}

// AddEndpoints introduces the network's other chains, whether or not there are workers.
func (b *Builder) AddEndpoints(chains []Chain, workers Workers) error {
	return Edit(b, endpointtypes.ModuleName, func(s *endpointtypes.GenesisState) error {
		for i, c := range chains {
			if c.ID == b.Chain.ID {
				s.Eid = EID(i)
				continue
			}
			s.Remotes = append(s.Remotes, endpointtypes.Remote{Eid: EID(i), ChainId: c.ID})
			if workers.Executor != "" {
				b.addDefaults(s, EID(i), workers)
			}
		}
		return nil
	})
}

// addDefaults sets the libraries, workers and prices for one remote endpoint.
func (b *Builder) addDefaults(s *endpointtypes.GenesisState, eid uint32, w Workers) {
	price := endpointtypes.FlatPrice(b.Coin(100))
	for _, dvns := range [][]packet.Address{w.Required, w.Optional} {
		for _, dvn := range dvns {
			s.Prices = append(s.Prices, endpointtypes.WorkerPrice{Worker: endpointtypes.FormatAddress(dvn), DstEid: eid, Price: price})
		}
	}
	price.PerByte, price.PerGas, price.PerValue = sdkmath.LegacyNewDecWithPrec(1, 1), sdkmath.LegacyNewDecWithPrec(1, 2), sdkmath.LegacyOneDec()
	price.MaxGas, price.MaxValue = 10_000_000, sdkmath.NewInt(1_000_000_000)
	s.Prices = append(s.Prices, endpointtypes.WorkerPrice{Worker: w.Executor, DstEid: eid, Price: price})

	library := endpointtypes.LibraryProof
	delivery := &endpointtypes.ExecutorConfig{Executor: w.Executor, MaxMessageSize: endpointtypes.MaxMessageSize}
	s.Configs = append(s.Configs, endpointtypes.LibraryConfig{Library: library, Side: endpointtypes.SideSend, Eid: eid, Executor: delivery})
	if len(w.Required)+len(w.Optional) > 0 {
		library = endpointtypes.LibraryULN
		stack := endpointtypes.NewUlnConfig(w.Confirmations, w.Required, w.Optional, w.Threshold)
		s.Configs = append(s.Configs,
			endpointtypes.LibraryConfig{Library: library, Side: endpointtypes.SideSend, Eid: eid, Uln: &stack, Executor: delivery},
			endpointtypes.LibraryConfig{Library: library, Side: endpointtypes.SideReceive, Eid: eid, Uln: &stack})
	}
	s.Choices = append(s.Choices, endpointtypes.LibraryChoice{Eid: eid, SendLibrary: library, ReceiveLibrary: library})
}
