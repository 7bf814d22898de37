package relayer

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"

	commitmenttypes "github.com/cosmos/ibc-go/v8/modules/core/23-commitment/types"
	host "github.com/cosmos/ibc-go/v8/modules/core/24-host"
	"github.com/cosmos/ibc-go/v8/modules/core/exported"
	ibctm "github.com/cosmos/ibc-go/v8/modules/light-clients/07-tendermint"
	ics23 "github.com/cosmos/ics23/go"
	"golang.org/x/sync/errgroup"
)

// A client takes a header at any height within its trusting period, and under traffic it holds
// millions. But it indexes them in order of height, and an IAVL proof gives the size of each
// subtree above its key. So two proofs count the headers in any range, and a count that differs
// between two of the target's states leads, by halving, to the header that was slipped in.

// nearestHeaders is how many of a client's headers heightsBelow goes back.
const nearestHeaders = 16

var errNoPlace = errors.New("the node's proof does not show where a header lies")

// place is where a height falls in the client's index of headers.
type place struct {
	// rank counts the store's keys before it.
	rank int64
	// before and from are the nearest headers below it, and at or above it, or 0.
	before, from int64
	// changed is the target's last block that wrote to the store.
	changed int64
}

// locate returns the place of a height, under the target's header at.
func (w *forkWatch) locate(ctx context.Context, clientID string, height, at int64) (place, error) {
	// The key of the height before, with one more byte, never exists. So the proof shows both neighbours.
	key := host.FullClientKey(clientID, ibctm.IterationKey(w.origin.IBCHeight(height-1)))
	proof, err := w.target.Prove(ctx, at, exported.StoreKey, append(key, 0))
	if err != nil {
		return place{}, err
	}
	return placeOf(proof.Merkle, key[:len(key)-8])
}

// placeOf reads a proof that a key is absent, among keys that are a prefix and a height.
func placeOf(encoded, prefix []byte) (p place, err error) {
	var merkle commitmenttypes.MerkleProof
	if merkle.Unmarshal(encoded) != nil || len(merkle.Proofs) == 0 {
		return place{}, errNoPlace
	}
	heightOf := func(neighbour *ics23.ExistenceProof) int64 {
		if rest, ok := bytes.CutPrefix(neighbour.GetKey(), prefix); ok && len(rest) == 8 {
			return int64(binary.BigEndian.Uint64(rest))
		}
		return 0
	}
	// The client's state comes before its index, so there is always a key on the left.
	absence := merkle.Proofs[0].GetNonexist()
	if absence.GetLeft() == nil {
		return place{}, errNoPlace
	}
	p = place{rank: 1, before: heightOf(absence.Left), from: heightOf(absence.Right)}
	below := int64(1)
	for _, step := range absence.Left.Path {
		fields := bytes.NewReader(step.GetPrefix())
		_, heightErr := binary.ReadVarint(fields)
		size, sizeErr := binary.ReadVarint(fields)
		version, versionErr := binary.ReadVarint(fields)
		if errors.Join(heightErr, sizeErr, versionErr) != nil || size <= below {
			return place{}, errNoPlace
		}
		if len(step.Suffix) == 0 { // The path comes from the right.
			p.rank += size - below
		}
		below, p.changed = size, version
	}
	return p, nil
}

// inserted returns the heights below ceiling that the client took between two of the target's headers.
func (w *forkWatch) inserted(ctx context.Context, clientID string, ceiling, since, at int64) ([]int64, error) {
	if since < firstProvableHeight || at <= since {
		return nil, nil
	}
	// Counting from the oldest header that remains leaves out those that have expired meanwhile.
	start, err := w.locate(ctx, clientID, 1, at)
	if err != nil || start.changed < since || start.from <= 0 || start.from >= ceiling {
		return nil, err
	}
	// A post is a height, and how many more keys lie before it now than did then.
	type post struct{ height, gained int64 }
	survey := func(posts ...*post) error {
		group, ctx := errgroup.WithContext(ctx)
		group.SetLimit(2 * sweepers)
		ranks := make([][2]int64, len(posts))
		for i, p := range posts {
			for j, header := range []int64{since, at} {
				group.Go(func() error {
					found, err := w.locate(ctx, clientID, p.height, header)
					ranks[i][j] = found.rank
					return err
				})
			}
		}
		err := group.Wait()
		for i, p := range posts {
			p.gained = ranks[i][1] - ranks[i][0]
		}
		return err
	}
	var heights []int64
	ranges := [][2]*post{{{height: start.from}, {height: ceiling}}}
	for fresh := ranges[0][:]; len(fresh) > 0; {
		if err := survey(fresh...); err != nil {
			return heights, err
		}
		var halves [][2]*post
		fresh = nil
		for _, r := range ranges {
			switch low, high := r[0], r[1]; {
			case high.gained <= low.gained:
			case high.height == low.height+1:
				heights = append(heights, low.height)
			default:
				middle := &post{height: low.height + (high.height-low.height)/2}
				halves, fresh = append(halves, [2]*post{low, middle}, [2]*post{middle, high}), append(fresh, middle)
			}
		}
		ranges = halves
	}
	return heights, nil
}

// heightsBelow returns some of the client's headers below a height: the nearest, and then ever further back.
func (w *forkWatch) heightsBelow(ctx context.Context, clientID string, below int64) (heights []int64, err error) {
	for step := int64(1); len(heights) < nearestHeaders && below > 1; step *= 2 {
		at, _ := w.target.Blocks()
		found, err := w.locate(ctx, clientID, below, at)
		if err != nil || found.before <= 0 || found.before >= below {
			return heights, err
		}
		heights, below = append(heights, found.before), found.before-step+1
	}
	return heights, nil
}
