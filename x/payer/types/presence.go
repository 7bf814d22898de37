package types

import (
	"fmt"

	"cosmossdk.io/math"
	sdk "github.com/cosmos/cosmos-sdk/types"
)

const (
	// graceIntervals is how many report intervals a node has to claim a share.
	graceIntervals = 10
	// graceBlocks must pass as well, so that a halt of the chain costs no node its share.
	graceBlocks = 20
)

// GraceSeconds returns how long a share is held for a node that did not sign.
func (p Params) GraceSeconds() int64 { return graceIntervals * int64(p.ReportIntervalSeconds) }

// NewPresence returns the record of a node that no report has shown yet.
func NewPresence(nodeID uint32) Presence { return Presence{NodeId: nodeID, Held: math.ZeroInt()} }

// Lapsed reports whether the time to claim what is held has passed.
func (p Presence) Lapsed(ctx sdk.Context, params Params) bool {
	// An export may start the heights again.
	blocks := ctx.BlockHeight() - p.HeldSinceHeight
	return p.HeldSince != 0 && ctx.BlockTime().Unix()-p.HeldSince > params.GraceSeconds() && (blocks < 0 || blocks >= graceBlocks)
}

// Liveness says how the node stands. Where reports are rare, that it once signed says nothing of now.
func (p Presence) Liveness(ctx sdk.Context, params Params) Liveness {
	switch {
	case p.AbsentSince == 0 && (p.SeenAt == 0 || ctx.BlockTime().Unix()-p.SeenAt > params.GraceSeconds()):
		return Liveness_LIVENESS_UNSPECIFIED
	case p.AbsentSince == 0:
		return Liveness_LIVENESS_LIVE
	case p.HeldSince == p.AbsentSince && !p.Lapsed(ctx, params):
		return Liveness_LIVENESS_LATE
	}
	return Liveness_LIVENESS_ABSENT
}

func validateNodes(presences []Presence, payouts []Payout) error {
	for i, p := range presences {
		switch {
		case i > 0 && p.NodeId <= presences[i-1].NodeId:
			return fmt.Errorf("the presence of node %d is out of order", p.NodeId)
		case !isAmount(p.Held) || p.Held.IsPositive() && (p.HeldSince == 0 || p.AbsentSince == 0):
			return fmt.Errorf("the held share of node %d is missing or negative, or lacks its times", p.NodeId)
		}
	}
	for i, p := range payouts {
		if i > 0 && p.NodeId <= payouts[i-1].NodeId {
			return fmt.Errorf("the payout of node %d is out of order", p.NodeId)
		}
		for _, address := range []string{p.Owner, p.Address} {
			if _, err := sdk.AccAddressFromBech32(address); err != nil {
				return fmt.Errorf("the payout of node %d: %w", p.NodeId, err)
			}
		}
	}
	return nil
}
