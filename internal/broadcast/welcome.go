package broadcast

import (
	"fmt"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/xmtppb/envelopes"
)

// The ciphers around a welcome.
const (
	wrapperUnset = iota
	wrapperCurve25519
	wrapperXWing
	WrapperSymmetric
)

// CheckWelcome refuses a welcome that names a cipher which the XMTP SDK lacks: it
// would fail on all of that installation's welcomes. It is a rule for publishing and serving.
func CheckWelcome(c *envelope.Client) error {
	if c.Kind != envelope.KindWelcome {
		return nil
	}
	var decoded envelopes.ClientEnvelope
	if err := decoded.UnmarshalVT(c.Bytes); err != nil {
		return fmt.Errorf("the welcome is not valid protobuf: %w", err)
	}
	pointer := decoded.GetWelcomeMessage().GetWelcomePointer()
	algorithm := decoded.GetWelcomeMessage().GetV1().GetWrapperAlgorithm() + pointer.GetWrapperAlgorithm()
	if algorithm == wrapperUnset || algorithm == wrapperXWing || pointer == nil && (algorithm == wrapperCurve25519 || algorithm == WrapperSymmetric) {
		return nil
	}
	return fmt.Errorf("wrapper algorithm %d is not known for this kind of welcome", algorithm)
}
