package transfer

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	credittypes "github.com/missive-zone/missive/x/credit/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

// Status is what a trace comes to.
type Status string

// The values of Status.
const (
	StatusWaiting   Status = "waiting"
	StatusDelivered Status = "delivered"
	// StatusRefunded is the failure of a credit transfer, and StatusFailed that of any other packet.
	StatusRefunded Status = "refunded"
	StatusFailed   Status = "failed"
	// StatusUnknown means that the result, if there is one, could not be read.
	StatusUnknown Status = "unknown"
)

// MarshalJSON writes failed as null where false would be a guess.
func (t Trace) MarshalJSON() ([]byte, error) {
	type fields Trace
	out := struct {
		fields
		Failed *bool `json:"failed"`
	}{fields: fields(t)}
	if t.Failed || t.Status != StatusUnknown && !slices.ContainsFunc(t.Hops, func(h Hop) bool { return !t.Settled && h.blind }) {
		out.Failed = &t.Failed
	}
	return json.Marshal(out)
}

func newTrace(hops []Hop, packet *queuetypes.Packet) *Trace {
	t := &Trace{Ref: hops[0].Ref, Hops: hops, Settled: hops[0].Settled != nil}
	if packet != nil {
		t.Packet, t.Answers = describe(packet)
		// A chain logs no result for the queue's own packets, which have none but their receipt.
		if hop := &hops[0]; packet.IsControl() && t.Settled && !hop.Settled.known() && hop.Received.known() {
			hop.Settled = newRecord(hop.Received.step, 0, nil)
		}
	}
	result := resultOf(hops)
	t.Failed = result != nil && result.Failed
	switch {
	case !t.Settled && hops[0].Unread:
		t.Status, t.Summary = StatusUnknown, "the result is unknown: "+hops[0].Problem
	case !t.Settled:
		t.Status = StatusWaiting
		t.WaitingAt, t.Summary = waiting(hops)
		if t.Failed {
			t.Summary += "; it has failed: " + result.Outcome
		} else if t.Late() {
			t.Summary += "; its deadline has passed"
		}
	case result == nil:
		t.Status, t.Summary = StatusUnknown, "settled; the node has no record of the result"
	case !t.Failed:
		t.Status, t.Summary = StatusDelivered, "delivered and settled"
	default:
		t.Status, t.Summary = StatusFailed, "failed: "+result.Outcome
		if t.Packet != nil && t.Packet.Type == credittypes.PacketType {
			t.Status, t.Summary = StatusRefunded, "failed: "+credittypes.Reason(result.step.Result, t.Packet.Memo)
		}
		if last := hops[len(hops)-1]; last.Received.known() && last.Received.step.Result.OK() {
			t.Summary += "; but " + last.To + " had taken it, so it is disputed"
		}
	}
	t.Final = t.Status != StatusUnknown && !slices.ContainsFunc(hops, func(h Hop) bool { return h.Settled == nil || h.blind || h.loose || h.Unread })
	return t
}

// resultOf returns the first hop's result, or nil. Where that chain has no record of it, the next
// ones may: a failure always comes back as one, and a success unless a shutdown came between.
func resultOf(hops []Hop) *Record {
	hop := hops[0]
	if hop.Settled.known() {
		return hop.Settled
	}
	var next *Record
	if len(hops) > 1 {
		next = resultOf(hops[1:])
	} else if hop.Received.known() && hop.Received.step.Result.Status != queuetypes.StatusForwarded {
		next = hop.Received
	}
	if next != nil && (next.Failed || hop.steady) {
		return next
	}
	return nil
}

func waiting(hops []Hop) (at, summary string) {
	// Results return hop by hop, so the unsettled hops come first, and the last of them is where things stand.
	open := slices.IndexFunc(hops, func(h Hop) bool { return h.Settled != nil })
	if open < 0 {
		open = len(hops)
	}
	hop := hops[open-1]
	switch {
	case open < len(hops):
		at, summary = hop.To, fmt.Sprintf("waiting for the result to be carried from %s back to %s", hop.To, hop.From)
	case hop.forwarded || (hop.Received != nil && hop.Received.step.Result.Status == queuetypes.StatusForwarded):
		at, summary = hop.To, fmt.Sprintf("forwarded by %s, and waiting for the result from there", hop.To)
	case hop.Received != nil:
		at, summary = hop.To, fmt.Sprintf("waiting for the receipt to be carried from %s back to %s", hop.To, hop.From)
	case hop.blind:
		at, summary = hop.From, fmt.Sprintf("waiting on %s for a receipt from %s", hop.From, hop.To)
	default:
		at, summary = hop.From, fmt.Sprintf("waiting on %s to be carried to %s", hop.From, hop.To)
	}
	if hop.Problem != "" {
		summary += ": " + hop.Problem
	}
	return at, summary
}

// Late reports an unsettled packet that is past its deadline, and was not seen to arrive.
func (t *Trace) Late() bool {
	if t.Settled || t.Packet == nil || len(t.Hops) == 0 {
		return false
	}
	p, last := t.Packet, t.Hops[len(t.Hops)-1]
	return last.Received == nil && (!p.Deadline.IsZero() && time.Now().After(p.Deadline) ||
		p.DeadlineHeight != 0 && last.To == p.Destination && uint64(last.height) >= p.DeadlineHeight)
}

// String returns the trace as lines for a person.
func (t *Trace) String() string {
	var b strings.Builder
	fmt.Fprintf(&b, "packet %s", t.Ref)
	switch p := t.Packet; {
	case p == nil:
		b.WriteString(": no node keeps its content")
	case p.Amount != "":
		fmt.Fprintf(&b, ": %s from %s on %s to %s on %s", p.Amount, p.Sender, p.Source, p.Recipient, p.Destination)
	case p.Purpose != "":
		fmt.Fprintf(&b, ": %s", p.Purpose)
	default:
		fmt.Fprintf(&b, ": %q from %s to %s", p.Type, p.Source, p.Destination)
	}
	if p := t.Packet; p != nil && p.Memo != "" {
		fmt.Fprintf(&b, "\n  memo      %q", p.Memo)
	}
	for _, ref := range t.Answers {
		fmt.Fprintf(&b, "\n  answers   %s", ref)
	}
	line := func(step, chainID string, r *Record) {
		fmt.Fprintf(&b, "\n  %-9s on %s", step, chainID)
		if r.Height > 0 {
			fmt.Fprintf(&b, " at height %d", r.Height)
		}
		fmt.Fprintf(&b, ": %s", cmp.Or(r.Outcome, "the node has no record of the outcome"))
	}
	for _, hop := range t.Hops {
		line("queued", hop.From, &Record{Outcome: fmt.Sprintf("number %d for %s", hop.Sequence, hop.To)})
		if hop.Received != nil {
			line("received", hop.To, hop.Received)
		} else if hop.Arrival != ArrivalWaiting {
			line(string(hop.Arrival), hop.To, &Record{Outcome: hop.Problem})
		}
	}
	for _, hop := range slices.Backward(t.Hops) {
		if hop.Settled != nil {
			line("settled", hop.From, hop.Settled)
		}
	}
	if t.Status == StatusRefunded && t.Packet != nil && t.Packet.Source == t.Ref.From {
		line("refunded", t.Ref.From, &Record{Outcome: t.Packet.Amount + " to " + t.Packet.Sender})
	}
	return b.String() + "\n" + t.Summary
}
