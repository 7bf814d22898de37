package networks

// RelaySpec is the [relay] table of a topology.
type RelaySpec struct {
	Relayers    int              `toml:"relayers" comment:"How many relayers serve the connections."`
	Connections []ConnectionSpec `toml:"connection" comment:"One table for each pair of connected chains."`
}

// ConnectionSpec connects a zone to its hub.
type ConnectionSpec struct {
	Zone string `toml:"zone" comment:"The chain that gets credit on the hub for its own token."`
	Hub  string `toml:"hub" comment:"The chain that the zone trusts and routes through."`
}

type relayPart struct{ basePart }
