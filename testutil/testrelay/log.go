package testrelay

import (
	"context"

	storetypes "cosmossdk.io/store/types"
	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/missive-zone/missive/app"
)

// Log keeps a chain's events, as a node's indexer does. A packet's final result
// is there after its state is gone: pass Events to queuetypes.FindStep.
type Log struct {
	Events []abci.Event
	height int64
}

// Attach makes an app report to the log. Call it from testchain.Config.Setup.
func (l *Log) Attach(chain *app.App) {
	chain.SetStreamingManager(storetypes.StreamingManager{ABCIListeners: []storetypes.ABCIListener{logListener{l}}})
}

type logListener struct{ log *Log }

func (l logListener) ListenFinalizeBlock(_ context.Context, request abci.RequestFinalizeBlock, response abci.ResponseFinalizeBlock) error {
	if request.Height <= l.log.height {
		return nil // A replay.
	}
	l.log.height = request.Height
	for _, tx := range response.TxResults {
		l.log.Events = append(l.log.Events, tx.Events...)
	}
	l.log.Events = append(l.log.Events, response.Events...)
	return nil
}

func (logListener) ListenCommit(context.Context, abci.ResponseCommit, []*storetypes.StoreKVPair) error {
	return nil
}
