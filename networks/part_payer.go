package networks

// PayerSpec is the [payer] table of a topology.
type PayerSpec struct{}

type payerPart struct{ basePart }
