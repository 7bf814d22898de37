package networks

// OIPSpec is the [oip] table of a topology.
type OIPSpec struct{}

type oipPart struct{ basePart }
