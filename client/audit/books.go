// Package audit proves that the books of x/credit and x/token add up across chains:
// that both ends of each connection count the same tokens, that no chain holds more of
// a token than reached it, and that every escrow matches its transfers in flight.
//
// It believes no node. What it reads follows by proof from a light client's
// header, and what it cannot read is a finding too.
package audit

import (
	"cosmossdk.io/math"
	sdk "github.com/cosmos/cosmos-sdk/types"

	credittypes "github.com/missive-zone/missive/x/credit/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
	tokentypes "github.com/missive-zone/missive/x/token/types"
)

// Books is what an audit needs of one chain's state at one height.
type Books struct {
	// Name is the name by which other chains know it.
	Name   string
	Height int64
	// BondDenom is its staking token.
	BondDenom string
	// Supply is all its tokens, and Escrow those in x/credit's account.
	Supply, Escrow sdk.Coins
	Credit         credittypes.GenesisState
	Queues         []queuetypes.ConnectionGenesis

	// EID is its endpoint id, Token a valid state of x/token, and Locked the coins in that module's account.
	EID    uint32
	Token  tokentypes.GenesisState
	Locked sdk.Coins
	// Links has the links whose two ends count differently. The rest have nothing in flight.
	Links []Link
}

// queue returns the chain's record of another, or nil.
func (b *Books) queue(peer string) *queuetypes.ConnectionGenesis {
	for i := range b.Queues {
		if b.Queues[i].Connection.ChainID == peer {
			return &b.Queues[i]
		}
	}
	return nil
}

// sums adds up amounts, which may be negative, by denomination.
type sums map[string]math.Int

func (s sums) of(denom string) math.Int {
	if amount, ok := s[denom]; ok {
		return amount
	}
	return math.ZeroInt()
}

func (s sums) add(denom string, amount math.Int) { s[denom] = s.of(denom).Add(amount) }

// flight is a transfer that has left a chain and has no result there yet.
type flight struct {
	sequence uint64
	// coin has the sending chain's name for the token.
	coin sdk.Coin
	// own is set unless the chain only passes it on.
	own bool
}

func flights(queue *queuetypes.ConnectionGenesis) (list []flight) {
	for _, packet := range credittypes.Unsettled(*queue) {
		// The next chain refuses a malformed one, so it moves nothing.
		if transfer, err := credittypes.DecodeTransfer(packet.Data); err == nil {
			transfer.Denom, _ = queue.Connection.LocalName(transfer.Denom)
			list = append(list, flight{packet.Sequence, transfer.Coin(), len(packet.Path) == 0})
		}
	}
	return list
}
