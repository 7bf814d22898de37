package transfer

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/bech32"
	"github.com/cosmos/ibc-go/v8/modules/core/exported"

	"github.com/missive-zone/missive/client/chain"
	credittypes "github.com/missive-zone/missive/x/credit/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

const (
	// maxHops is the most that any chain allows, and ends a trace through nodes that lie.
	maxHops = 32
	// chainPatience is how long a trace waits for a chain that has hung.
	chainPatience = 10 * time.Second
)

// Chains are the nodes that a trace may ask, each under its [Name]. A trace goes as far as they reach.
type Chains map[string]*chain.Client

// Trace is a packet's way so far.
type Trace struct {
	Ref Ref `json:"ref"`
	// Packet is nil once the packet is settled and has left the queue.
	Packet *Packet `json:"packet,omitempty"`
	Hops   []Hop   `json:"hops"`
	// Settled reports that the first chain has the final result, which is Hops[0].Settled.
	Settled bool `json:"settled"`
	// Failed reports a final result that is an error. A transfer is then refunded.
	Failed bool `json:"failed"`
	// WaitingAt is the chain whose queue holds what must move next, unless the packet is settled.
	WaitingAt string `json:"waiting_at,omitempty"`
	// Summary is one line: the result, or what the packet is waiting for.
	Summary string `json:"summary"`
}

// Packet describes a packet in flight. The last three fields are for credit transfers.
type Packet struct {
	Source      string `json:"source"`
	Destination string `json:"destination"`
	Type        string `json:"type"`
	Sender      string `json:"sender,omitempty"`
	Recipient   string `json:"recipient,omitempty"`
	Amount      string `json:"amount,omitempty"`
}

// Hop is the packet's passage through one queue.
type Hop struct {
	Ref
	// Received is what To did with the packet; nil while it has not arrived, or if To cannot be asked.
	Received *Record `json:"received,omitempty"`
	// Settled is the final result as From handled it; nil while it has none.
	Settled *Record `json:"settled,omitempty"`
	// Problem is what keeps the packet from arriving, or the trace from seeing To.
	Problem string `json:"problem,omitempty"`

	forwarded bool // From has a receipt that says so
	blind     bool // To could not be asked
}

// Trace follows one packet from the queue that ref names. Only that queue's
// chain must answer: any other that does not is noted in the trace.
func (c Chains) Trace(ctx context.Context, ref Ref) (*Trace, error) {
	if c[ref.From] == nil {
		return nil, fmt.Errorf("no node of %q is known (known: %s)", ref.From, strings.Join(c.names(), ", "))
	}
	t := &Trace{Ref: ref}
	for len(t.Hops) < maxHops {
		hop := Hop{Ref: ref}
		packet, err := c.departure(ctx, &hop)
		if err != nil && len(t.Hops) == 0 {
			return nil, err
		}
		if t.Packet == nil && packet != nil {
			t.Packet = describe(packet)
		}
		if err == nil {
			err = c.arrival(ctx, &hop)
		}
		if err != nil {
			hop.Problem, hop.blind = chain.Reason(err), true
		}
		t.Hops = append(t.Hops, hop)
		if hop.Received == nil || hop.Received.step.Next.ChainID == "" {
			break
		}
		ref = Ref{From: hop.To, To: hop.Received.step.Next.ChainID, Sequence: hop.Received.step.Next.Sequence}
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	t.summarize()
	return t, nil
}

// departure fills in what the sending side of a hop knows.
func (c Chains) departure(ctx context.Context, hop *Hop) (*queuetypes.Packet, error) {
	ctx, cancel := context.WithTimeout(ctx, chainPatience)
	defer cancel()
	from := c[hop.From]
	res, err := queuetypes.NewQueryClient(from).Packet(ctx, &queuetypes.QueryPacketRequest{ChainId: hop.To, Sequence: hop.Sequence})
	if err != nil {
		return nil, fmt.Errorf("read packet %s: %w", hop.Ref, err)
	}
	hop.forwarded = res.State == queuetypes.PacketForwarded
	if res.State == queuetypes.PacketSettled {
		hop.Settled, err = recorded(ctx, from, queuetypes.StepSettled, hop.ID(), res.Result)
	}
	return res.Packet, err
}

// arrival fills in what the receiving side of a hop knows.
func (c Chains) arrival(ctx context.Context, hop *Hop) error {
	ctx, cancel := context.WithTimeout(ctx, chainPatience)
	defer cancel()
	to := c[hop.To]
	if to == nil {
		return fmt.Errorf("no node of %s is known", hop.To)
	}
	queue := queuetypes.NewQueryClient(to)
	status, err := queue.Status(ctx, &queuetypes.QueryStatusRequest{ChainId: hop.From})
	if errors.Is(err, chain.ErrUnreachable) || ctx.Err() != nil {
		return fmt.Errorf("%s does not answer", hop.To)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", hop.To, err)
	}
	if next := status.Connection.InNext; next <= hop.Sequence {
		if status.ClientStatus != exported.Active.String() {
			hop.Problem = fmt.Sprintf("the client of %s on %s is %s", hop.From, hop.To, strings.ToLower(status.ClientStatus))
		} else if next < hop.Sequence {
			hop.Problem = fmt.Sprintf("it is number %d in line", hop.Sequence-next+1)
		}
		return nil
	}
	var receipt *queuetypes.Result
	entries, err := queue.InEntries(ctx, &queuetypes.QueryInEntriesRequest{ChainId: hop.From, From: hop.Sequence, Limit: 1})
	if err == nil && len(entries.Entries) == 1 && entries.Entries[0].Receipt.Sequence == hop.Sequence {
		receipt = &entries.Entries[0].Receipt.Result
	}
	hop.Received, err = recorded(ctx, to, queuetypes.StepReceived, queuetypes.PacketID{ChainID: hop.From, Sequence: hop.Sequence}, receipt)
	return err
}

// recorded returns a step that has happened. Where the index lacks it, the result in state stands in.
func recorded(ctx context.Context, c *chain.Client, kind queuetypes.StepKind, id queuetypes.PacketID, inState *queuetypes.Result) (*Record, error) {
	// The index is written a moment after the state.
	for _, wait := range []time.Duration{0, 100 * time.Millisecond, time.Second} {
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-time.After(wait):
		}
		if record, err := findStep(ctx, c, kind, id); !errors.Is(err, ErrNoRecord) {
			return record, err
		}
	}
	if inState != nil {
		return newRecord(queuetypes.Step{Result: *inState}, 0, nil), nil
	}
	return &Record{}, nil
}

func describe(packet *queuetypes.Packet) *Packet {
	p := &Packet{Source: packet.Source, Destination: packet.Destination, Type: packet.Type}
	if packet.Type != credittypes.PacketType {
		return p
	}
	if transfer, err := credittypes.DecodeTransfer(packet.Data); err == nil {
		p.Sender, p.Recipient, p.Amount = address(transfer.Sender), address(transfer.Recipient), transfer.Coin().String()
	}
	return p
}

func address(raw sdk.AccAddress) string {
	text, _ := bech32.ConvertAndEncode(chain.AddressPrefix, raw) // any bytes encode
	return text
}

func (t *Trace) summarize() {
	// Results return hop by hop, so the unsettled hops come first, and the last of them is where things stand.
	open := slices.IndexFunc(t.Hops, func(h Hop) bool { return h.Settled != nil })
	if open < 0 {
		open = len(t.Hops)
	}
	if open == 0 {
		result := t.Hops[0].Settled
		t.Settled, t.Failed = true, result.Failed
		switch {
		case result.Failed:
			t.Summary = "failed: " + result.Outcome
		case result.Outcome == "":
			t.Summary = "settled; the node has no record of the result"
		default:
			t.Summary = "delivered and settled"
		}
		return
	}
	hop := t.Hops[open-1]
	switch {
	case open < len(t.Hops):
		t.WaitingAt, t.Summary = hop.To, fmt.Sprintf("waiting for the result to be carried from %s back to %s", hop.To, hop.From)
	case hop.forwarded || (hop.Received != nil && hop.Received.step.Result.Status == queuetypes.StatusForwarded):
		t.WaitingAt, t.Summary = hop.To, fmt.Sprintf("forwarded by %s, and waiting for the result from there", hop.To)
	case hop.Received != nil:
		t.WaitingAt, t.Summary = hop.To, fmt.Sprintf("waiting for the receipt to be carried from %s back to %s", hop.To, hop.From)
	case hop.blind:
		t.WaitingAt, t.Summary = hop.From, fmt.Sprintf("waiting on %s for a receipt from %s", hop.From, hop.To)
	default:
		t.WaitingAt, t.Summary = hop.From, fmt.Sprintf("waiting on %s to be carried to %s", hop.From, hop.To)
	}
	if hop.Problem != "" {
		t.Summary += ": " + hop.Problem
	}
}

// String returns the trace as lines for a person.
func (t *Trace) String() string {
	var b strings.Builder
	fmt.Fprintf(&b, "packet %s", t.Ref)
	if p := t.Packet; p != nil && p.Amount != "" {
		fmt.Fprintf(&b, ": %s from %s on %s to %s on %s", p.Amount, p.Sender, p.Source, p.Recipient, p.Destination)
	} else if p != nil {
		fmt.Fprintf(&b, ": %q from %s to %s", p.Type, p.Source, p.Destination)
	}
	line := func(step, chainID string, r *Record) {
		fmt.Fprintf(&b, "\n  %-9s on %s", step, chainID)
		if r.Height > 0 {
			fmt.Fprintf(&b, " at height %d", r.Height)
		}
		if r.Outcome != "" {
			fmt.Fprintf(&b, ": %s", r.Outcome)
		}
	}
	for _, hop := range t.Hops {
		line("queued", hop.From, &Record{Outcome: fmt.Sprintf("number %d for %s", hop.Sequence, hop.To)})
		if hop.Received != nil {
			line("received", hop.To, hop.Received)
		} else if hop.blind {
			line("unknown", hop.To, &Record{Outcome: hop.Problem})
		}
	}
	for _, hop := range slices.Backward(t.Hops) {
		if hop.Settled != nil {
			line("settled", hop.From, hop.Settled)
		}
	}
	return b.String() + "\n" + t.Summary
}
