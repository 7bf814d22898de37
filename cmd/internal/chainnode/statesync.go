package chainnode

import (
	"bytes"
	"fmt"

	"cosmossdk.io/store/snapshots"
	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cosmos/cosmos-sdk/server"
)

// OfferSnapshot notes the hash that the light client has proved for the snapshot's height.
func (a *runningApp) OfferSnapshot(req *abci.RequestOfferSnapshot) (*abci.ResponseOfferSnapshot, error) {
	response, err := a.App.OfferSnapshot(req)
	if err == nil && response.Result == abci.ResponseOfferSnapshot_ACCEPT {
		a.offered = req
	}
	return response, err
}

// ApplySnapshotChunk ends a state sync whose snapshot proves useless, and keeps none of its state.
func (a *runningApp) ApplySnapshotChunk(req *abci.RequestApplySnapshotChunk) (*abci.ResponseApplySnapshotChunk, error) {
	response, err := a.App.ApplySnapshotChunk(req)
	if err != nil || a.offered == nil {
		return response, err
	}
	if response.Result == abci.ResponseApplySnapshotChunk_ACCEPT && a.db.Height() > 0 {
		if err := a.checkRestored(); err != nil {
			a.log.Error("the snapshot is of no use", "err", err)
			response = &abci.ResponseApplySnapshotChunk{Result: abci.ResponseApplySnapshotChunk_ABORT}
		}
	}
	if response.Result != abci.ResponseApplySnapshotChunk_ABORT {
		return response, nil
	}
	a.discarded.Store(a.offered.Snapshot)
	return response, a.db.Clear()
}

func (a *runningApp) checkRestored() error {
	if hash := a.LastCommitID().Hash; !bytes.Equal(hash, a.offered.AppHash) {
		return fmt.Errorf("its state's hash is %X, and the chain's is %X: a peer has sent a false one", hash, a.offered.AppHash)
	}
	return a.CheckRunnable()
}

// dropDiscarded deletes the copy that the SDK keeps of a useless snapshot, which
// this node would offer to others. The app must be closed.
func (a *runningApp) dropDiscarded(home *server.Context) error {
	useless := a.discarded.Load()
	if useless == nil {
		return nil
	}
	return withSnapshotsOf(home, func(store *snapshots.Store) error { return store.Delete(useless.Height, useless.Format) })
}
