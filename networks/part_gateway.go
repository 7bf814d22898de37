package networks

// GatewaySpec is the [gateway] table of a topology.
type GatewaySpec struct {
	Enabled bool `toml:"enabled" comment:"Whether to run a gateway."`
}

type gatewayPart struct{ basePart }
