//go:build linux

package faults

import (
	"bytes"
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"
	txtypes "github.com/cosmos/cosmos-sdk/types/tx"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	"golang.org/x/time/rate"
	"google.golang.org/grpc"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/networks"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/misbehavior"
	"github.com/missive-zone/missive/pkg/xmtppb/envelopes"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/testutil/livenet"
	credittypes "github.com/missive-zone/missive/x/credit/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

// requireChecks waits for what must come to hold once the load has stopped and
// the faults are over. The checks read the chains and the nodes directly, and
// share no code with what they check beyond the wire formats.
func (l *load) requireChecks() {
	for _, check := range []func(context.Context) error{
		l.checkQueuesDrained, l.checkTransfers, l.checkSupply, l.checkAppHashes, l.checkEnvelopes, l.checkNoSafetyReport,
	} {
		sometimes := rate.Sometimes{Interval: 10 * time.Second}
		livenet.Eventually(l.t, func(ctx context.Context) error {
			err := check(ctx)
			if err != nil {
				sometimes.Do(func() { l.t.Log("not yet:", err) })
			}
			return err
		})
	}
}

func (l *load) checkQueuesDrained(ctx context.Context) error {
	for id, client := range l.clients {
		res, err := queuetypes.NewQueryClient(client).Connections(ctx, &queuetypes.QueryConnectionsRequest{})
		if err != nil {
			return err
		}
		for _, c := range res.Connections {
			if c.OutNext > c.OutHead || c.InLength+c.AwaitingResults+c.OwedResults > 0 {
				return fmt.Errorf("%s still holds %d packets and %d receipts for %s, awaits %d results and owes %d",
					id, c.OutNext-c.OutHead, c.InLength, c.ChainID, c.AwaitingResults, c.OwedResults)
			}
		}
	}
	return nil
}

func (l *load) totalSupply(ctx context.Context) (total sdk.Coins, err error) {
	for _, client := range l.clients {
		res, err := banktypes.NewQueryClient(client).TotalSupply(ctx, &banktypes.QueryTotalSupplyRequest{})
		if err != nil {
			return nil, err
		}
		total = total.Add(res.Supply...)
	}
	return total, nil
}

func (l *load) checkSupply(ctx context.Context) error {
	total, err := l.totalSupply(ctx)
	if err != nil {
		return err
	}
	if !total.Equal(l.supply) {
		return fmt.Errorf("the supply over all chains is %s, and was %s", total, l.supply)
	}
	for id, client := range l.clients {
		for _, denom := range total.Denoms() {
			res, err := credittypes.NewQueryClient(client).Escrow(ctx, &credittypes.QueryEscrowRequest{Denom: denom})
			if err != nil {
				return err
			}
			if !res.Amount.IsZero() {
				return fmt.Errorf("%s has %s in escrow", id, res.Amount)
			}
		}
	}
	return nil
}

// checkTransfers finds every transfer in the blocks, including those whose
// sender never heard back. Each must have one result, which matches what its
// recipient holds.
func (l *load) checkTransfers(ctx context.Context) error {
	missing := maps.Clone(l.transfers)
	l.settled, l.refunded = 0, 0
	for id, client := range l.clients {
		sent, results, err := history(ctx, client)
		if err != nil {
			return err
		}
		for packet, msg := range sent {
			delete(missing, msg.Recipient)
			if len(results[packet]) != 1 {
				return fmt.Errorf("transfer %s/%s has %d results", id, packet, len(results[packet]))
			}
			want := sdk.NewCoins(msg.Amount)
			if l.settled++; !results[packet][0].OK() {
				want, l.refunded = nil, l.refunded+1
			}
			held, err := banktypes.NewQueryClient(l.clients[msg.Destination]).AllBalances(ctx, &banktypes.QueryAllBalancesRequest{Address: msg.Recipient})
			if err != nil {
				return err
			}
			if !held.Balances.Equal(want) {
				return fmt.Errorf("transfer %s/%s of %s is %s, yet its recipient holds %q", id, packet, msg.Amount, results[packet][0].Reason(), held.Balances)
			}
		}
	}
	if len(missing) > 0 {
		return fmt.Errorf("%d transfers were committed, and are in no block", len(missing))
	}
	if l.refunded == 0 || l.refunded == l.settled {
		return fmt.Errorf("%d of %d transfers were refunded, so one outcome went untested", l.refunded, l.settled)
	}
	return nil
}

// history reads a chain's transfers, and the results of all its packets.
func history(ctx context.Context, c *chain.Client) (sent map[queuetypes.PacketID]*credittypes.MsgSend, results map[queuetypes.PacketID][]queuetypes.Result, err error) {
	sent, results = map[queuetypes.PacketID]*credittypes.MsgSend{}, map[queuetypes.PacketID][]queuetypes.Result{}
	last, err := c.Height(ctx)
	if err != nil {
		return nil, nil, err
	}
	for height := int64(1); height <= last; height++ {
		block, err := c.RPC().BlockResults(ctx, &height)
		if err != nil {
			return nil, nil, err
		}
		steps := queuetypes.ParseSteps(block.FinalizeBlockEvents)
		for i, tx := range block.TxsResults {
			for _, step := range queuetypes.ParseSteps(tx.Events) {
				steps = append(steps, step)
				if step.Kind == queuetypes.StepSent {
					msg, err := transferIn(ctx, c, height, i)
					if err != nil {
						return nil, nil, err
					}
					if msg != nil {
						sent[queuetypes.PacketID{ChainID: step.ChainID, Sequence: step.First}] = msg
					}
				}
			}
		}
		for _, step := range steps {
			for sequence := step.First; step.Kind == queuetypes.StepSettled && sequence <= step.Last; sequence++ {
				packet := queuetypes.PacketID{ChainID: step.ChainID, Sequence: sequence}
				results[packet] = append(results[packet], step.Result)
			}
		}
	}
	return sent, results, nil
}

// transferIn returns the transfer that a transaction is, or nil if it is something else.
func transferIn(ctx context.Context, c *chain.Client, height int64, index int) (*credittypes.MsgSend, error) {
	block, err := c.RPC().Block(ctx, &height)
	if err != nil {
		return nil, err
	}
	var tx txtypes.Tx
	if err := tx.Unmarshal(block.Block.Txs[index]); err != nil {
		return nil, err
	}
	msg := new(credittypes.MsgSend)
	if first := tx.Body.Messages[0]; first.TypeUrl == sdk.MsgTypeURL(msg) {
		return msg, msg.Unmarshal(first.Value)
	}
	return nil, nil
}

// checkAppHashes compares, at every height, what each validator computed itself.
func (l *load) checkAppHashes(ctx context.Context) error {
	last, err := l.clients["hub-1"].Height(ctx)
	if err != nil {
		return err
	}
	agreed := map[int64][]byte{}
	for i, v := range l.n.Chains["hub-1"].Validators {
		client, err := chain.New(chain.Config{ChainID: "hub-1", RPC: v.RPC})
		if err != nil {
			return err
		}
		defer client.Close()
		if _, err := client.NextBlock(ctx, last); err != nil {
			return fmt.Errorf("validator %d has not passed height %d: %w", i, last, err)
		}
		for height := int64(1); height <= last; height++ {
			block, err := client.RPC().BlockResults(ctx, &height)
			if err != nil {
				return fmt.Errorf("validator %d: %w", i, err)
			}
			if i == 0 {
				agreed[height] = block.AppHash
			}
			if len(block.AppHash) == 0 || !bytes.Equal(block.AppHash, agreed[height]) {
				return fmt.Errorf("at height %d validator %d has app hash %X, and validator 0 has %X", height, i, block.AppHash, agreed[height])
			}
		}
	}
	return nil
}

// eachNode calls check with a connection to one node after another.
func (l *load) eachNode(check func(networks.NodeInfo, *grpc.ClientConn) error) error {
	for _, node := range l.n.Nodes {
		conn, err := broadcast.Dial(node.URL, nil)
		if err != nil {
			return err
		}
		defer conn.Close()
		if err := check(node, conn); err != nil {
			return fmt.Errorf("node %d: %w", node.ID, err)
		}
	}
	return nil
}

// checkEnvelopes requires every acknowledged envelope on every node, and the
// same gapless logs on all of them.
func (l *load) checkEnvelopes(ctx context.Context) error {
	originators := []uint32{envelope.CommitOriginator}
	for _, node := range l.n.Nodes {
		originators = append(originators, node.ID)
	}
	agreed := map[uint32][][]byte{}
	return l.eachNode(func(_ networks.NodeInfo, conn *grpc.ClientConn) (err error) {
		logs := map[uint32][][]byte{}
		for _, originator := range originators {
			if logs[originator], err = readLog(ctx, conn, originator); err != nil {
				return err
			}
		}
		for _, acknowledged := range l.envelopes {
			log, i := logs[acknowledged.NodeID], acknowledged.SequenceID-1
			if i >= uint64(len(log)) || !bytes.Equal(log[i], acknowledged.Unsigned) {
				return fmt.Errorf("envelope %d of originator %d was acknowledged, and is missing or changed", i+1, acknowledged.NodeID)
			}
		}
		for originator, log := range logs {
			if first, seen := agreed[originator]; seen && !slices.EqualFunc(first, log, bytes.Equal) {
				return fmt.Errorf("its log of originator %d (%d envelopes) differs from another node's (%d)", originator, len(log), len(first))
			}
			agreed[originator] = log
		}
		return nil
	})
}

// readLog returns the signed part of each envelope of one originator, in order.
func readLog(ctx context.Context, conn *grpc.ClientConn, originator uint32) (log [][]byte, err error) {
	for {
		page, err := messageapi.NewReplicationApiClient(conn).QueryEnvelopes(ctx, &messageapi.QueryEnvelopesRequest{
			Query: &messageapi.EnvelopesQuery{
				OriginatorNodeIds: []uint32{originator},
				LastSeen:          &envelopes.Cursor{NodeIdToSequenceId: map[uint32]uint64{originator: uint64(len(log))}},
			},
		})
		if err != nil || len(page.GetEnvelopes()) == 0 {
			return log, err
		}
		for _, served := range page.GetEnvelopes() {
			o, err := envelope.HeaderFromProto(served)
			if err != nil {
				return nil, err
			}
			if o.SequenceID != uint64(len(log)+1) {
				return nil, fmt.Errorf("in the log of originator %d, envelope %d follows %d", originator, o.SequenceID, len(log))
			}
			log = append(log, o.Unsigned)
		}
	}
}

// checkNoSafetyReport holds because no fault makes a node dishonest.
func (l *load) checkNoSafetyReport(ctx context.Context) error {
	return l.checkReports(ctx, time.Unix(0, 0), func(kind misbehavior.Kind) bool { return !misbehavior.IsLiveness(kind) })
}

// checkReports looks for a false report, among those that the users' client has
// made and the nodes have stored since some time.
func (l *load) checkReports(ctx context.Context, since time.Time, isFalse func(misbehavior.Kind) bool) error {
	judge := func(r *misbehavior.Report) error {
		if !isFalse(r.GetType()) {
			return nil
		}
		return fmt.Errorf("honest node %d is reported for %s", r.GetMisbehavingNodeId(), misbehavior.Name(r.GetType()))
	}
	l.mu.Lock()
	made := slices.Clone(l.reports)
	l.mu.Unlock()
	for _, r := range made {
		if err := judge(r.Report); err != nil && r.made.After(since) {
			return fmt.Errorf("the client: %w", err)
		}
	}
	return l.eachNode(func(_ networks.NodeInfo, conn *grpc.ClientConn) error {
		for after := uint64(since.UnixNano()); ; {
			page, err := messageapi.NewMisbehaviorApiClient(conn).QueryMisbehaviorReports(ctx, &messageapi.QueryMisbehaviorReportsRequest{AfterNs: after})
			if err != nil || len(page.GetReports()) == 0 {
				return err
			}
			for _, hosted := range page.GetReports() {
				r := new(misbehavior.Report)
				if err := r.UnmarshalVT(hosted.GetUnsignedMisbehaviorReport()); err != nil {
					return err
				}
				if err := judge(r); err != nil {
					return err
				}
				after = hosted.GetServerTimeNs()
			}
		}
	})
}
