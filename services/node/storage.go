package node

import "github.com/missive-zone/missive/services/internal/follower"

// recordVersion is the version of the node's own records in the store.
const recordVersion = 1

// The keys of those records.
var (
	keyIdentity  = follower.KeyNode
	keyRecovered = []byte("node/recovered")
	keyRestoring = []byte("node/restoring")
	keyLost      = []byte("node/lost")
)
