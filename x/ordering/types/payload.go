package types

import (
	"time"

	"github.com/missive-zone/missive/pkg/envelope"
)

// Originator returns the originator id under which nodes serve the log.
func (k Kind) Originator() uint32 {
	if k == KindIdentity {
		return envelope.IdentityOriginator
	}
	return envelope.CommitOriginator
}

// ParsePayload checks all that needs no state, apart from the actions of an
// identity update, and says which log takes the client envelope.
func ParsePayload(encoded []byte) (envelope.Client, Kind, error) {
	client, err := envelope.ParseClient(encoded)
	if err != nil {
		return client, KindUnspecified, ErrInvalidPayload.Wrap(err.Error())
	}
	originator, ordered := client.ChainOriginator()
	if !ordered {
		return client, KindUnspecified, ErrInvalidPayload.Wrapf("a %s is no commit, proposal or identity update", client.Kind)
	}
	// Only key packages depend on the time.
	if err := client.Validate(time.Time{}); err != nil {
		return client, KindUnspecified, ErrInvalidPayload.Wrap(err.Error())
	}
	if originator == envelope.CommitOriginator {
		return client, KindCommit, nil
	}
	// Nobody signs this field, and clients hold back what has unmet dependencies.
	if len(client.DependsOn) > 0 {
		return client, KindUnspecified, ErrInvalidPayload.Wrap("an identity update cannot have dependencies")
	}
	return client, KindIdentity, nil
}
