// Package testrelay relays x/queue between testchain's in-memory chains, with
// real headers and proofs. It can do everything at once (Drain), one step
// (Relay), or hand over single messages for a test to change (Snapshot).
package testrelay

import (
	"errors"
	"fmt"

	sdk "github.com/cosmos/cosmos-sdk/types"
	ibctm "github.com/cosmos/ibc-go/v8/modules/light-clients/07-tendermint"

	"github.com/missive-zone/missive/testutil/testchain"
	credittypes "github.com/missive-zone/missive/x/credit/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

// maxRounds stops Drain on a network that never comes to rest.
const maxRounds = 1000

// Link is two chains that have registered each other.
type Link struct{ A, B *testchain.Chain }

// Connect creates a client on each chain, has Admin register it, and proves each chain's version to the other.
func Connect(a, b *testchain.Chain) (Link, error) {
	if err := errors.Join(Register(a, b), Register(b, a)); err != nil {
		return Link{a, b}, err
	}
	return Link{a, b}, errors.Join(ProvePeer(a, b), ProvePeer(b, a))
}

// ProvePeer shows one chain the record that another has of it, or that there is none.
func ProvePeer(from, to *testchain.Chain) error {
	snapshot, err := Take(from, to)
	if err != nil {
		return err
	}
	msg, err := snapshot.Peer()
	if err == nil {
		_, err = to.Deliver(testchain.Relayer, snapshot.Update, msg)
	}
	return err
}

// Register creates on host a new client of remote, and has Admin register it.
func Register(host, remote *testchain.Chain) error {
	clientID, err := host.CreateClient(remote)
	if err != nil {
		return err
	}
	_, err = host.Deliver(testchain.Admin, &queuetypes.MsgRegisterChain{
		Authority: testchain.Admin.String(), ChainID: Name(remote), HeaderChainID: remote.ID, ClientID: clientID, Checkpoint: Checkpoint(host, clientID),
	})
	return err
}

// Checkpoint returns the latest header of one of host's clients, unchecked, or "" if there is none.
func Checkpoint(host *testchain.Chain, clientID string) string {
	clients, ctx := host.App.IBCKeeper.ClientKeeper, host.Ctx()
	stored, _ := clients.GetClientState(ctx, clientID)
	state, ok := stored.(*ibctm.ClientState)
	if !ok {
		return ""
	}
	header, ok := ibctm.GetConsensusState(clients.ClientStore(ctx, clientID), host.App.Codec, state.LatestHeight)
	if !ok {
		return ""
	}
	return queuetypes.Checkpoint(int64(state.LatestHeight.RevisionHeight), header.Timestamp, header.Root.Hash, header.NextValidatorsHash, state.TrustingPeriod)
}

// Star connects zones to a hub as the local network does. The hub is each
// zone's default gateway and is trusted there for foreign tokens, and each zone
// has credit on the hub for testchain.InitialBalance of its own token, unless
// the hub has the same one.
func Star(hub *testchain.Chain, zones ...*testchain.Chain) ([]Link, error) {
	admin := testchain.Admin.String()
	var links []Link
	for _, zone := range zones {
		link, err := Connect(hub, zone)
		if err == nil {
			_, err = zone.Deliver(testchain.Admin,
				&queuetypes.MsgSetRoute{Authority: admin, Pattern: queuetypes.DefaultRoute, Gateway: hub.ID},
				&credittypes.MsgTrustHub{Authority: admin, ChainID: hub.ID, Trusted: true})
		}
		if err == nil && zone.Denom != hub.Denom {
			_, err = hub.Deliver(testchain.Admin,
				&credittypes.MsgGrantCredit{Authority: admin, ChainID: zone.ID, Amount: zone.Coin(testchain.InitialBalance)})
		}
		if err != nil {
			return nil, fmt.Errorf("connecting %s to %s: %w", zone.ID, hub.ID, err)
		}
		links = append(links, link)
	}
	return links, nil
}

// Kind selects what Relay carries.
type Kind uint

// The kinds of relayed message. They can be combined with |.
const (
	Receipts Kind = 1 << iota
	Packets
	Timeouts
	Cleanups
	Everything = Receipts | Packets | Timeouts | Cleanups
)

// Relay delivers to one chain, in one transaction, what another has for it of
// the given kinds, up to limit entries of each (0 means a full batch). It
// reports whether there was anything. If there was not, neither chain gets a block.
func Relay(from, to *testchain.Chain, kinds Kind, limit int) (bool, error) {
	if waiting, err := hasWork(from, to, kinds); !waiting {
		return false, err
	}
	snapshot, err := Take(from, to)
	if err != nil {
		return false, err
	}
	msgs, err := snapshot.Msgs(kinds, limit)
	if err != nil || len(msgs) == 0 {
		return false, err
	}
	if _, err := to.Deliver(testchain.Relayer, append([]sdk.Msg{snapshot.Update}, msgs...)...); err != nil {
		return false, fmt.Errorf("relaying from %s to %s: %w", from.ID, to.ID, err)
	}
	return true, nil
}

func hasWork(from, to *testchain.Chain, kinds Kind) (bool, error) {
	origin, target, err := bothEnds(from, to)
	work := queuetypes.PendingWork(&origin, &target)
	switch {
	case err != nil:
		return false, err
	case kinds&Receipts != 0 && work.Receipts.Len() > 0, kinds&Packets != 0 && work.Packets.Len() > 0, kinds&Cleanups != 0 && work.Cleanup != 0:
		return true, nil
	case kinds&Timeouts == 0:
		return false, nil
	}
	sequences, err := expired(from, to, work, from.Height()+1, from.Network.Now().Add(testchain.BlockTime))
	return len(sequences) > 0, err
}

// Drain relays in both directions of every link until nothing is left. An
// expired packet is delivered and refused; use Relay with Timeouts to time one out.
func Drain(links ...Link) error {
	for range maxRounds {
		busy := false
		for _, link := range links {
			for _, ends := range [][2]*testchain.Chain{{link.A, link.B}, {link.B, link.A}} {
				relayed, err := Relay(ends[0], ends[1], Everything&^Timeouts, 0)
				if err != nil {
					return err
				}
				refunding, err := continueShutdown(ends[0], ends[1])
				if err != nil {
					return err
				}
				busy = busy || relayed || refunding
			}
		}
		if !busy {
			return nil
		}
	}
	return fmt.Errorf("queues are still busy after %d rounds", maxRounds)
}

// continueShutdown gives host a block if it is still refunding packets for remote.
func continueShutdown(host, remote *testchain.Chain) (bool, error) {
	conn, err := Connection(host, remote)
	if err != nil || conn.AbandonBelow == 0 {
		return false, err
	}
	_, err = host.Block()
	return true, err
}

// Connection returns host's record of remote.
func Connection(host, remote *testchain.Chain) (queuetypes.Connection, error) {
	return host.App.QueueKeeper.Connection(host.Ctx(), Name(remote))
}

// Name returns the name by which other chains' queues know a chain.
func Name(chain *testchain.Chain) string {
	params, _ := chain.App.QueueKeeper.Params(chain.Ctx()) // Genesis always sets them.
	return params.LocalChainID
}

// bothEnds returns two chains' records of each other. An origin that has none has empty queues.
func bothEnds(from, to *testchain.Chain) (origin, target queuetypes.Connection, err error) {
	if origin, err = Connection(from, to); errors.Is(err, queuetypes.ErrUnknownChain) {
		origin = queuetypes.NewConnection(Name(to), "")
	} else if err != nil {
		return origin, target, err
	}
	target, err = Connection(to, from)
	return origin, target, err
}
