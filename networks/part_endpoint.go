package networks

// EndpointSpec is the [endpoint] table of a topology.
type EndpointSpec struct{}

type endpointPart struct{ basePart }
