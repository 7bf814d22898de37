package dashboard

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	cmttypes "github.com/cometbft/cometbft/types"
	cryptotypes "github.com/cosmos/cosmos-sdk/crypto/types"
	stakingtypes "github.com/cosmos/cosmos-sdk/x/staking/types"
)

const (
	// missedBlocks is how many in a row a validator must miss. Any may be late for a few.
	missedBlocks  = 20
	maxValidators = 500
)

// head is a chain's latest block, and who is not signing.
type head struct {
	height     int64
	time       time.Time
	validators int
	// absent holds each validator that was missing when last seen, by consensus address.
	absent map[string]absence
}

type absence struct {
	// since is the first height of a run in which it was never seen to sign.
	since int64
	// name is set once that run is missedBlocks long.
	name string
}

func (h head) missing() (names []string) {
	for _, a := range h.absent {
		if a.name != "" {
			names = append(names, a.name)
		}
	}
	slices.Sort(names)
	return names
}

func (w *watcher) readHead(ctx context.Context, last head) (head, error) {
	if err := w.Ping(ctx); err != nil {
		return head{}, err
	}
	latest, err := w.commit(ctx, nil)
	if err != nil {
		return head{}, err
	}
	h := head{height: latest.Height, time: latest.Time, validators: len(latest.Commit.Signatures), absent: last.absent}
	if h.validators == 1 || h.height < 2 {
		h.absent = nil
	} else if h.height != last.height {
		// A node that began from a snapshot may lack the blocks. The chain is there all the same.
		if absent, err := w.readAbsent(ctx, h.height-1, last); err == nil {
			h.absent = absent
		}
	}
	return h, nil
}

func (w *watcher) commit(ctx context.Context, height *int64) (*cmttypes.SignedHeader, error) {
	res, err := w.RPC().Commit(ctx, height)
	if err == nil && (res.Header == nil || res.Commit == nil) {
		err = errors.New("the node has no block")
	}
	if err != nil {
		return nil, err
	}
	return &res.SignedHeader, nil
}

// absentAt returns the validators that have no vote in a block's commit. The latest
// block's own commit will not do, as a node stops adding to it at two thirds.
func (w *watcher) absentAt(ctx context.Context, height int64) (map[string]bool, error) {
	block, err := w.commit(ctx, &height)
	if err != nil {
		return nil, err
	}
	absent := map[string]bool{}
	for i, vote := range block.Commit.Signatures {
		if vote.BlockIDFlag != cmttypes.BlockIDFlagAbsent {
			continue
		}
		set, err := w.Validators(ctx, height, block.ValidatorsHash)
		if err != nil {
			return nil, err
		}
		if i < set.Size() {
			absent[set.Validators[i].Address.String()] = true
		}
	}
	return absent, nil
}

// readAbsent reads back from a height until each validator that it lacks has been seen to sign, or has missed enough.
func (w *watcher) readAbsent(ctx context.Context, top int64, last head) (map[string]absence, error) {
	open, err := w.absentAt(ctx, top)
	if err != nil {
		return nil, err
	}
	absent := map[string]absence{}
	for height := top; len(open) > 0; height-- {
		earlier := open
		if height < top {
			if earlier, err = w.absentAt(ctx, height); err != nil {
				return nil, err
			}
		}
		maps.DeleteFunc(open, func(address string, _ bool) bool {
			if !earlier[address] {
				return true
			}
			if known, ok := last.absent[address]; ok && (height < last.height || known.name != "") {
				absent[address] = known
				return true
			}
			absent[address] = absence{since: height}
			return height == 1 || top-height+1 >= missedBlocks
		})
	}
	for address, a := range absent {
		if a.name == "" && top-a.since+1 >= missedBlocks {
			absent[address] = absence{a.since, w.moniker(ctx, address)}
		}
	}
	return absent, nil
}

// moniker returns a validator's name, or failing that its address.
func (w *watcher) moniker(ctx context.Context, address string) string {
	res, _ := stakingtypes.NewQueryClient(w).Validators(ctx, &stakingtypes.QueryValidatorsRequest{Status: stakingtypes.BondStatusBonded, Pagination: firstPage(maxValidators)})
	for _, v := range res.GetValidators() {
		var key cryptotypes.PubKey
		if w.Codec().UnpackAny(v.ConsensusPubkey, &key) == nil && key != nil && key.Address().String() == address {
			return validatorName(&v)
		}
	}
	return address
}

func validatorName(v *stakingtypes.Validator) string {
	if v.Description.Moniker == "" {
		return v.OperatorAddress
	}
	return fmt.Sprintf("%q", v.Description.Moniker)
}
