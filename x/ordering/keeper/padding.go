package keeper

import (
	"google.golang.org/protobuf/proto"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/xmtppb/associations"
	"github.com/missive-zone/missive/x/ordering/types"
)

// maxUnsignedBytes bounds what no signature of an identity update covers: the
// envelope around it, and the names of its passkeys' relying parties.
const maxUnsignedBytes = 1 << 10

// checkPadding keeps whoever relays a valid update from filling its owner's log with it.
func checkPadding(client envelope.Client) error {
	var update associations.IdentityUpdate
	if err := proto.Unmarshal(client.Payload, &update); err != nil {
		return types.ErrInvalidIdentity.Wrap("it is not valid protobuf")
	}
	unsigned := len(client.Bytes) - len(client.Payload)
	for _, action := range update.GetActions() {
		add := action.GetAdd()
		unsigned += len(action.GetCreateInbox().GetRelyingParty()) + len(action.GetChangeRecoveryAddress().GetRelyingParty()) +
			len(add.GetRelyingParty()) + len(add.GetNewMemberIdentifier().GetPasskey().GetRelyingParty()) +
			len(action.GetRevoke().GetMemberToRevoke().GetPasskey().GetRelyingParty())
	}
	if unsigned > maxUnsignedBytes {
		return types.ErrInvalidIdentity.Wrapf("%d of its bytes are under no signature, and the limit is %d", unsigned, maxUnsignedBytes)
	}
	return nil
}
