package janitor

import (
	"context"
	"fmt"
	"sort"

	"github.com/cometbft/cometbft/evidence"
	cmtstatepb "github.com/cometbft/cometbft/proto/tendermint/state"
	cmtstate "github.com/cometbft/cometbft/state"
	cmtstore "github.com/cometbft/cometbft/store"
)

// cursorKey, in the state's database, holds the first height that is not swept, and
// the last before it at which the validators changed.
var cursorKey = []byte("missive/swept")

func validatorsKey(height int64) []byte { return fmt.Appendf(nil, "validatorsKey:%d", height) }

// sweepHeaders removes what a pruned block left to judge evidence by, once such
// evidence has expired. CometBFT looks at each height only when it prunes the block.
func (j *Janitor) sweepHeaders(ctx context.Context, blocks *cmtstore.BlockStore, state cmtstate.State) error {
	var next, changed int64
	switch cursor, err := j.States.Get(cursorKey); {
	case err != nil:
		return err
	case cursor == nil:
		next = int64(sort.Search(int(blocks.Base()), func(h int) bool { return blocks.LoadBlockMeta(int64(h)) != nil }))
	default:
		if _, err := fmt.Sscan(string(cursor), &next, &changed); err != nil {
			return err
		}
	}
	expired := func(height int64) bool {
		// CometBFT moves its base first, and then reads the validators of the blocks that it pruned.
		if height >= blocks.Base()-1 {
			return false
		}
		meta := blocks.LoadBlockMeta(height)
		return meta == nil || evidence.IsEvidenceExpired(state.LastBlockHeight, state.LastBlockTime, height, meta.Header.Time, state.ConsensusParams.Evidence)
	}
	for ctx.Err() == nil && expired(next) {
		var ofBlocks, ofStates [][]byte
		for end := next + step; next < end && expired(next); next++ {
			for _, kind := range []string{"H", "C", "EC"} {
				ofBlocks = append(ofBlocks, fmt.Appendf(nil, "%s:%d", kind, next))
			}
			encoded, err := j.States.Get(validatorsKey(next))
			if err != nil {
				return err
			}
			var validators cmtstatepb.ValidatorsInfo
			if err := validators.Unmarshal(encoded); err != nil {
				return err
			}
			// Later heights refer to the last change, or to a checkpoint after it. One
			// checkpoint in 100,000 heights stays for good.
			switch {
			case validators.ValidatorSet == nil:
				ofStates = append(ofStates, validatorsKey(next))
			case validators.LastHeightChanged == next:
				ofStates, changed = append(ofStates, validatorsKey(changed)), next
			}
		}
		if err := remove(j.Blocks, ofBlocks); err != nil {
			return err
		}
		if err := remove(j.States, ofStates); err != nil {
			return err
		}
		if err := j.States.Set(cursorKey, fmt.Append(nil, next, changed)); err != nil {
			return err
		}
	}
	return nil
}
