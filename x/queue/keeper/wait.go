package keeper

import (
	"strconv"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/x/internal/events"
	"github.com/missive-zone/missive/x/queue/types"
)

// How much of the out queue is searched for a packet whose result could cure a
// refusal. What lies beyond is taken to hold one.
const (
	cureSearchPackets = 200
	cureSearchBytes   = 128 << 10
)

// maxWait frees two chains that wait for each other's receipts, when no relayer
// can prove that neither has written one. A relayer of version 1 cannot.
const maxWait = time.Hour

// topic is an application's type and one of its subjects.
type topic struct{ packetType, subject string }

// outstanding is the topics of the packets that await a receipt, below some sequence.
type outstanding struct {
	topics map[topic]bool
	more   bool
}

// firstWaiting returns the index of the first packet that a missing receipt
// might save from a refusal, or the number of packets. The receipts that count
// are those that the other chain may have written before it sent the packet.
// conn is as it was before the batch, and trial the state after it.
func (k *Keeper) firstWaiting(ctx, trial sdk.Context, conn *types.Connection, entries []types.OutEntry, verdicts []verdict) (int, error) {
	// Only a relayer that can prove the horizon keeps two hubs from waiting for each other.
	passesResults := conn.ForwardedLength > 0 && conn.AgreedVersion() >= types.Version2
	searched, onTrust := map[uint64]*outstanding{}, map[topic]bool{}
	for i := range entries {
		packet, v := &entries[i].Packet, &verdicts[i]
		// Also one that ends here: its recipient could send the tokens on, ahead of the result.
		if v.refusal == nil && !passesResults {
			continue
		}
		app, dependent := k.router.Application(packet.Type).(types.DependentApplication)
		if !dependent || v.refusal != nil && !app.Curable(v.refusal) {
			continue
		}
		about := topic{packet.Type, app.Subject(packet.Data)}
		if v.refusal == nil {
			if _, asked := onTrust[about]; !asked {
				local, _ := conn.LocalName(about.subject) // It has one, or it would have been refused.
				var err error
				if onTrust[about], err = app.OnTrust(trial, conn.ChainID, local); err != nil {
					return 0, err
				}
			}
			if !onTrust[about] {
				continue
			}
		}
		below := conn.OutNext
		if packet.Sequence < conn.HorizonPackets {
			if conn.WaitingUntil != 0 && blockTime(ctx) >= conn.WaitingUntil {
				continue
			}
			below = min(below, conn.HorizonReceipts)
		}
		if searched[below] == nil {
			var err error
			if searched[below], err = k.outstandingBelow(ctx, conn, below); err != nil {
				return 0, err
			}
		}
		if u := searched[below]; u.more || u.topics[about] {
			return i, nil
		}
	}
	return len(entries), nil
}

func (k *Keeper) outstandingBelow(ctx sdk.Context, conn *types.Connection, below uint64) (*outstanding, error) {
	entries, err := k.out.list(ctx, conn.ChainID, conn.OutHead, below, cureSearchPackets, cureSearchBytes)
	u := &outstanding{topics: map[topic]bool{}, more: conn.OutHead+uint64(len(entries)) < below}
	for i := range entries {
		packet := &entries[i].Packet
		if app, dependent := k.router.Application(packet.Type).(types.DependentApplication); dependent {
			u.topics[topic{packet.Type, app.Subject(packet.Data)}] = true
		}
	}
	return u, err
}

// wait bounds the wait of proven packets: what this chain sends from now on cannot have caused them.
func (k *Keeper) wait(ctx sdk.Context, chainID string, waiting []types.OutEntry) error {
	first, last := waiting[0].Packet.Sequence, waiting[len(waiting)-1].Packet.Sequence
	events.Emit(ctx, types.EventWaiting, "chain_id", chainID, "sequence", strconv.FormatUint(first, 10))
	return k.updateConnection(ctx, chainID, func(conn *types.Connection) error {
		if first >= conn.HorizonPackets {
			conn.HorizonPackets, conn.HorizonReceipts, conn.WaitingUntil = last+1, conn.OutNext, 0
		}
		if conn.WaitingUntil == 0 {
			conn.WaitingUntil = blockTime(ctx) + uint64(maxWait)
		}
		return nil
	})
}
