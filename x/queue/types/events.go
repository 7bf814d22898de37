package types

import (
	"fmt"
	"strconv"

	abci "github.com/cometbft/cometbft/abci/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
)

// Event types.
const (
	// EventPackets reports one Step.
	EventPackets = "queue_packets"
	// EventConnection reports a connection's new state or client.
	EventConnection = "queue_connection"
	// EventRoute reports a changed route.
	EventRoute = "queue_route"
	// EventIntroducer reports a changed permission to introduce chains.
	EventIntroducer = "queue_introducer"
	// EventResultFailed reports an application that failed to handle a result.
	EventResultFailed = "queue_result_failed"
	// EventVersion reports that the other chain has proven a newer version.
	EventVersion = "queue_version"
	// EventWaiting reports an arriving packet that must wait for receipts.
	EventWaiting = "queue_waiting"
	// EventShutdownDue reports when a voted shutdown will take effect.
	EventShutdownDue = "queue_shutdown_due"
	// EventAlias reports a changed alias.
	EventAlias = "queue_alias"
	// EventRelayFee reports a changed relay fee.
	EventRelayFee = "queue_relay_fee"
	// EventDeposit reports a deposit's new amount.
	EventDeposit = "queue_deposit"
)

// AttributeLookup is the one attribute of EventPackets that a node must index.
const AttributeLookup = "lookup"

// lookupSpan is the number of sequences that share a lookup value. It trades
// index entries for each batch against transactions returned by each search.
const lookupSpan = 64

// StepKind says what happened to packets.
type StepKind string

// The steps of a packet's life.
const (
	// StepSent: an application's packets entered the out queue for ChainID.
	StepSent StepKind = "sent"
	// StepReceived: packets from ChainID were executed, refused or forwarded.
	StepReceived StepKind = "received"
	// StepSettled: packets sent or forwarded to ChainID got their final result.
	StepSettled StepKind = "settled"
)

// Step is one thing that happened alike to consecutive packets. Steps are the
// lasting record of a packet, whose state is gone after cleanup.
type Step struct {
	Kind StepKind
	// ChainID is the other end of the queue.
	ChainID     string
	First, Last uint64
	// Result is set for StepReceived and StepSettled.
	Result Result
	// Next is where the first packet went, if the result is StatusForwarded.
	// The others follow it in order.
	Next PacketID
}

// Steps collects steps, and joins each to the one before where it can.
type Steps []Step

// Add records a step of one packet.
func (s *Steps) Add(kind StepKind, id PacketID, result Result, next PacketID) {
	if n := len(*s); n > 0 {
		last := &(*s)[n-1]
		if last.Kind == kind && last.ChainID == id.ChainID && last.Last+1 == id.Sequence &&
			last.Result == result && last.nextOf(id.Sequence) == next {
			last.Last++
			return
		}
	}
	*s = append(*s, Step{Kind: kind, ChainID: id.ChainID, First: id.Sequence, Last: id.Sequence, Result: result, Next: next})
}

// Emit emits one event for each step.
func (s Steps) Emit(ctx sdk.Context) {
	for _, step := range s {
		ctx.EventManager().EmitEvent(step.Event())
	}
}

func (s Step) nextOf(sequence uint64) PacketID {
	if s.Next.ChainID == "" {
		return PacketID{}
	}
	return PacketID{s.Next.ChainID, s.Next.Sequence + sequence - s.First}
}

// Event encodes the step.
func (s Step) Event() sdk.Event {
	event := sdk.Event{Type: EventPackets, Attributes: make([]abci.EventAttribute, 0, 6)}
	add := func(key, value string) {
		event.Attributes = append(event.Attributes, abci.EventAttribute{Key: key, Value: value})
	}
	add("step", string(s.Kind))
	add("chain_id", s.ChainID)
	add("first", strconv.FormatUint(s.First, 10))
	add("last", strconv.FormatUint(s.Last, 10))
	if s.Kind == StepSent {
		return event
	}
	add("status", s.Result.Status.String())
	switch s.Result.Status {
	case StatusError:
		add("codespace", s.Result.Codespace)
		add("code", strconv.FormatUint(uint64(s.Result.Code), 10))
		add("failed_at", s.Result.ChainID)
	case StatusForwarded:
		add("next_chain_id", s.Next.ChainID)
		add("next_first", strconv.FormatUint(s.Next.Sequence, 10))
	}
	for span := s.First / lookupSpan; span <= s.Last/lookupSpan; span++ {
		add(AttributeLookup, lookup(s.Kind, s.ChainID, span))
	}
	return event
}

func lookup(kind StepKind, chainID string, span uint64) string {
	return string(kind) + "/" + chainID + "/" + strconv.FormatUint(span, 10)
}

// StepQuery returns a CometBFT search for a packet's StepReceived or
// StepSettled. It also matches nearby packets, so pass each hit's events to
// FindStep. A hard shutdown settles packets outside any transaction: search
// blocks as well as transactions.
func StepQuery(kind StepKind, id PacketID) string {
	return fmt.Sprintf("%s.%s='%s'", EventPackets, AttributeLookup, lookup(kind, id.ChainID, id.Sequence/lookupSpan))
}

// FindStep returns one packet's step, narrowed to that packet.
func FindStep(events []abci.Event, kind StepKind, id PacketID) (Step, bool) {
	for _, step := range ParseSteps(events) {
		if step.Kind == kind && step.ChainID == id.ChainID && step.First <= id.Sequence && id.Sequence <= step.Last {
			step.Next = step.nextOf(id.Sequence)
			step.First, step.Last = id.Sequence, id.Sequence
			return step, true
		}
	}
	return Step{}, false
}

// ParseSteps returns the steps among events, and skips any that is malformed.
func ParseSteps(events []abci.Event) Steps {
	var steps Steps
	for _, event := range events {
		if event.Type != EventPackets {
			continue
		}
		if step, err := parseStep(event); err == nil && step.First != 0 && step.First <= step.Last {
			steps = append(steps, step)
		}
	}
	return steps
}

func parseStep(event abci.Event) (step Step, err error) {
	for _, attribute := range event.Attributes {
		switch value := attribute.Value; attribute.Key {
		case "step":
			step.Kind = StepKind(value)
		case "chain_id":
			step.ChainID = value
		case "first":
			step.First, err = strconv.ParseUint(value, 10, 64)
		case "last":
			step.Last, err = strconv.ParseUint(value, 10, 64)
		case "status":
			step.Result.Status = Status(Status_value[value])
		case "codespace":
			step.Result.Codespace = value
		case "code":
			var code uint64
			code, err = strconv.ParseUint(value, 10, 32)
			step.Result.Code = uint32(code)
		case "failed_at":
			step.Result.ChainID = value
		case "next_chain_id":
			step.Next.ChainID = value
		case "next_first":
			step.Next.Sequence, err = strconv.ParseUint(value, 10, 64)
		}
		if err != nil {
			return Step{}, err
		}
	}
	return step, nil
}
