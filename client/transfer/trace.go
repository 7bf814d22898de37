package transfer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/cosmos/ibc-go/v8/modules/core/exported"
	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"

	"github.com/missive-zone/missive/client/chain"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

const (
	// maxHops is the most that any chain allows, and ends a trace through nodes that lie.
	maxHops = 32
	// indexLag is how many blocks a node's index may be behind its state.
	indexLag = 10
)

// Trace is a packet's way so far.
type Trace struct {
	Ref Ref `json:"ref"`
	// Packet is nil if it has left the queues, and no node keeps a copy.
	Packet *Packet `json:"packet,omitempty"`
	// Answers are the packets whose results this one carries back, if it is a hub's result packet.
	Answers []Ref  `json:"answers,omitempty"`
	Hops    []Hop  `json:"hops"`
	Status  Status `json:"status"`
	// Settled reports that the first chain has the final result, which is Hops[0].Settled.
	Settled bool `json:"settled"`
	// Failed reports a result that is an error. A transfer is refunded once that is settled.
	// It says nothing under StatusUnknown, and is then null in JSON.
	Failed bool `json:"failed"`
	// Final reports that every hop was read, and that none can change.
	Final bool `json:"final"`
	// WaitingAt is the chain whose queue holds what must move next, unless the packet is settled.
	WaitingAt string `json:"waiting_at,omitempty"`
	// Summary is one line: the result, or what the packet is waiting for.
	Summary string `json:"summary"`
}

// Arrival is whether a packet has reached the next chain.
type Arrival string

// The values of Arrival.
const (
	ArrivalWaiting Arrival = "waiting"
	ArrivalDone    Arrival = "arrived"
	// ArrivalMissed is that of a packet that timed out, or was given up, before it arrived.
	ArrivalMissed  Arrival = "missed"
	ArrivalUnknown Arrival = "unknown"
)

// Hop is the packet's passage through one queue.
type Hop struct {
	Ref
	Arrival Arrival `json:"arrival"`
	// Received is what To did with the packet. It is nil unless Arrival is ArrivalDone.
	Received *Record `json:"received,omitempty"`
	// Settled is the final result as From handled it; nil while it has none.
	Settled *Record `json:"settled,omitempty"`
	// Unread reports that From could not be asked.
	Unread bool `json:"unread,omitempty"`
	// Problem is what keeps the packet from arriving, or the trace from seeing it.
	Problem string `json:"problem,omitempty"`

	forwarded bool  // From has a receipt that says so
	steady    bool  // From never closed the connection, so its result is the one that To gave
	loose     bool  // From has given it up, and an old proof could still deliver it
	blind     bool  // To could not be asked
	height    int64 // of To
}

// Trace is [Tracer.Trace] with the defaults.
func (c Chains) Trace(ctx context.Context, ref Ref) (*Trace, error) {
	return Tracer{Chains: c}.Trace(ctx, ref, nil)
}

// Trace follows one packet from the queue that ref names. A chain that does not answer is
// noted in the trace, which fails only if no chain shows the packet. Before it waits for a
// chain, it calls onProgress, unless that is nil, with the trace as it would be without that one.
func (t Tracer) Trace(ctx context.Context, ref Ref, onProgress func(*Trace)) (*Trace, error) {
	if t.Chains[ref.From] == nil {
		return nil, fmt.Errorf("no node of %q is known (known: %s)", ref.From, strings.Join(t.Chains.names(), ", "))
	}
	var (
		hops   []Hop
		packet *queuetypes.Packet
	)
	for len(hops) < maxHops {
		hop := Hop{Ref: ref, Arrival: ArrivalUnknown}
		unread := t.Ask(ctx, hop.From, func(ctx context.Context, from *chain.Client) error { return hop.depart(ctx, from, &packet) })
		if hop.Unread = unread != nil; hop.Unread && len(hops) == 0 && !errors.Is(unread, chain.ErrUnreachable) {
			return nil, unread
		}
		if onProgress != nil && !hop.Unread {
			pending := hop
			pending.blind, pending.Problem = true, hop.To+" has not answered yet"
			onProgress(newTrace(append(slices.Clone(hops), pending), packet))
		}
		if err := t.Ask(ctx, hop.To, hop.arrive); err != nil {
			hop.blind, hop.Problem = true, chain.Reason(err)
		}
		if hop.Unread {
			if len(hops) == 0 && hop.Received == nil {
				return nil, unread
			}
			hop.Problem = chain.Reason(unread)
		}
		if packet == nil && hop.Received != nil {
			packet = carried(hop.Received.raw, hop.Ref)
		}
		hops = append(hops, hop)
		if hop.Received == nil || hop.Received.step.Next.ChainID == "" {
			break
		}
		ref = Ref{From: hop.To, To: hop.Received.step.Next.ChainID, Sequence: hop.Received.step.Next.Sequence}
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	return newTrace(hops, packet), nil
}

// depart fills in what the sending side of a hop knows, and the packet if that is still nil.
func (hop *Hop) depart(ctx context.Context, from *chain.Client, packet **queuetypes.Packet) error {
	queue, req := queuetypes.NewQueryClient(from), &queuetypes.QueryPacketRequest{ChainId: hop.To, Sequence: hop.Sequence}
	var header metadata.MD
	res, err := queue.Packet(ctx, req, grpc.Header(&header))
	if err != nil {
		return hop.explain(ctx, queue, err)
	}
	if hop.forwarded = res.State == queuetypes.PacketForwarded; *packet == nil {
		*packet = res.Packet
	}
	if res.State != queuetypes.PacketSettled {
		return nil
	}
	old := func() bool {
		before, err := queue.Packet(chain.AtHeight(ctx, max(1, chain.HeightOf(header)-indexLag)), req)
		return err == nil && before.State == queuetypes.PacketSettled
	}
	if hop.Settled, _, err = recorded(ctx, from, queuetypes.StepSettled, hop.ID(), res.Result, old); err != nil {
		return err
	}
	if *packet == nil && hop.Settled.Height > 1 {
		// If that state is pruned, the transaction that delivered the packet has it too.
		if before, err := queue.Packet(chain.AtHeight(ctx, hop.Settled.Height-1), req); err == nil {
			*packet = before.Packet
		}
	}
	if *packet == nil || !hop.Settled.known() {
		kept, result := remembered(ctx, from, hop.Ref)
		if *packet = cmp.Or(*packet, kept); result != nil && !hop.Settled.known() {
			hop.Settled = newRecord(queuetypes.Step{Result: *result}, 0, nil)
		}
	}
	if hop.Settled.known() {
		return nil
	}
	status, err := queue.Status(ctx, &queuetypes.QueryStatusRequest{ChainId: hop.To})
	hop.steady = err == nil && status.Connection.Round == 0
	return err
}

// explain adds the first hop to the refusal of a packet that was named by its destination.
func (hop *Hop) explain(ctx context.Context, queue queuetypes.QueryClient, refusal error) error {
	if strings.Contains(refusal.Error(), queuetypes.ErrUnknownChain.Error()) {
		if next, err := queue.NextHop(ctx, &queuetypes.QueryNextHopRequest{Destination: hop.To}); err == nil && next.ChainID != hop.To {
			return fmt.Errorf("%w: %s sends to %s through %s, so name that first hop, as in %s",
				ErrNotFound, hop.From, hop.To, next.ChainID, Ref{From: hop.From, To: next.ChainID, Sequence: hop.Sequence})
		}
	}
	return fmt.Errorf("read packet %s: %w", hop.Ref, refusal)
}

// arrive fills in what the receiving side of a hop knows.
func (hop *Hop) arrive(ctx context.Context, to *chain.Client) error {
	var header metadata.MD
	queue := queuetypes.NewQueryClient(to)
	status, err := queue.Status(ctx, &queuetypes.QueryStatusRequest{ChainId: hop.From}, grpc.Header(&header))
	if err != nil {
		return fmt.Errorf("%s: %w", hop.To, err)
	}
	if hop.height = chain.HeightOf(header); status.Connection.InNext <= hop.Sequence {
		return hop.await(status)
	}
	var receipt *queuetypes.Result
	entries, err := queue.InEntries(ctx, &queuetypes.QueryInEntriesRequest{ChainId: hop.From, From: hop.Sequence, Limit: 1})
	if err != nil {
		return fmt.Errorf("%s: %w", hop.To, err)
	}
	if len(entries.Entries) == 1 && entries.Entries[0].Receipt.Sequence == hop.Sequence {
		receipt = &entries.Entries[0].Receipt.Result
	}
	record, searched, err := recorded(ctx, to, queuetypes.StepReceived, queuetypes.PacketID{ChainID: hop.From, Sequence: hop.Sequence}, receipt, nil)
	// A hard shutdown moves the queue past packets that never came.
	switch {
	case err != nil:
		return err
	case record.known() || status.Connection.PeerRound == 0 || hop.answered():
		hop.Arrival, hop.Received = ArrivalDone, record
	case searched && hop.Settled.known():
		hop.Arrival, hop.Problem = ArrivalMissed, hop.To+" has no record that it arrived before the connection was shut down"
	default:
		hop.Problem = "the connection has been closed since, and the node of " + hop.To + " has no record of the packet"
	}
	return nil
}

// await says why a packet has not arrived.
func (hop *Hop) await(status *queuetypes.QueryStatusResponse) error {
	if hop.answered() {
		return fmt.Errorf("the node of %s is behind", hop.To)
	}
	hop.Arrival = ArrivalWaiting
	switch next := status.Connection.InNext; {
	case hop.Settled.known() && hop.Settled.step.Result.Is(queuetypes.ErrTimeout):
		hop.Arrival, hop.Problem = ArrivalMissed, "its deadline passed first"
	case hop.Settled.known():
		hop.Arrival, hop.Problem = ArrivalMissed, hop.To+" has not taken it, but can until it hears of the shutdown"
		hop.loose = true
	case status.ClientStatus != exported.Active.String():
		hop.Problem = fmt.Sprintf("the client of %s on %s is %s", hop.From, hop.To, strings.ToLower(status.ClientStatus))
	case next < hop.Sequence:
		hop.Problem = fmt.Sprintf("it is number %d in line", hop.Sequence-next+1)
	}
	return nil
}

// answered reports that From holds something that only To can have written.
func (hop *Hop) answered() bool {
	if !hop.Settled.known() {
		return hop.forwarded
	}
	result := hop.Settled.step.Result
	return !result.Is(queuetypes.ErrTimeout) && (!result.Is(queuetypes.ErrShutdown) || result.ChainID != hop.From)
}
