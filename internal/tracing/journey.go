// Package tracing answers a search for a transfer, an endpoint message or an OIP
// round, for `missived trace` and the dashboard. It believes the nodes that it asks.
package tracing

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/missive-zone/missive/client/transfer"
	"github.com/missive-zone/missive/internal/health"
)

// The kinds of Journey.
const (
	kindPacket  = "packet"
	kindMessage = "message"
	kindRound   = "round"
)

// Journey is the way of one packet, message or round, told for a person.
type Journey struct {
	Kind string `json:"kind"`
	// ID finds it again.
	ID string `json:"id"`
	// Position counts a transaction's packets from 1. It is 0 unless there are several.
	Position int         `json:"position,omitempty"`
	Status   string      `json:"status"`
	Tone     health.Tone `json:"tone"`
	Summary  string      `json:"summary"`
	Facts    []Fact      `json:"facts"`
	Steps    []Step      `json:"steps"`
	// Final reports that all was read, and that nothing can change.
	Final bool `json:"final"`
}

// Fact is one thing that is known of what travels.
type Fact struct {
	Name  string `json:"name"`
	Value string `json:"value"`
	// Traceable reports that Value can be searched for.
	Traceable bool `json:"traceable,omitempty"`
}

// Step is one thing that has happened, or has yet to.
type Step struct {
	Tone   health.Tone `json:"tone"`
	Title  string      `json:"title"`
	Detail string      `json:"detail,omitempty"`
	Height int64       `json:"height,omitempty"`
}

func (j *Journey) fact(name, value string) {
	if value != "" {
		j.Facts = append(j.Facts, Fact{Name: name, Value: value})
	}
}

func (j *Journey) step(tone health.Tone, title, detail string, height int64) {
	j.Steps = append(j.Steps, Step{tone, title, detail, height})
}

// String returns the journey as lines, without what could steer a terminal.
func (j *Journey) String() string {
	lines := []string{j.Kind + " " + j.ID}
	for _, fact := range j.Facts {
		lines = append(lines, fmt.Sprintf("  %-9s %s", strings.ToLower(fact.Name), fact.Value))
	}
	for _, step := range j.Steps {
		line := "  " + step.Title
		if step.Height > 0 {
			line += fmt.Sprint(" at height ", step.Height)
		}
		lines = append(lines, strings.TrimSuffix(line+": "+step.Detail, ": "))
	}
	lines = append(lines, j.Status+": "+j.Summary)
	for i, line := range lines {
		lines[i] = strings.Map(func(r rune) rune {
			if unicode.IsPrint(r) {
				return r
			}
			return ' '
		}, line)
	}
	return strings.Join(lines, "\n")
}

// packetJourney retells a trace.
func packetJourney(t *transfer.Trace) *Journey {
	j := &Journey{Kind: kindPacket, ID: t.Ref.String(), Status: string(t.Status), Tone: health.Warn, Summary: t.Summary, Final: t.Final}
	switch {
	case t.Failed || t.Late():
		j.Tone = health.Bad
	case t.Status == transfer.StatusDelivered:
		j.Tone = health.Good
	}
	j.describePacket(t)
	record := func(title string, r *transfer.Record) {
		switch {
		case r.Failed:
			j.step(health.Bad, title, r.Outcome, r.Height)
		case r.Outcome == "":
			j.step(health.Muted, title, "the node has no record of the outcome", 0)
		default:
			j.step(health.Good, title, r.Outcome, r.Height)
		}
	}
	for _, hop := range t.Hops {
		j.step(health.Good, "Queued on "+hop.From, fmt.Sprintf("number %d for %s", hop.Sequence, hop.To), 0)
		switch hop.Arrival {
		case transfer.ArrivalDone:
			record("Received on "+hop.To, hop.Received)
		case transfer.ArrivalWaiting:
			j.step(health.Muted, "Not yet on "+hop.To, hop.Problem, 0)
		case transfer.ArrivalMissed:
			j.step(health.Bad, "Did not reach "+hop.To, hop.Problem, 0)
		default:
			j.step(health.Warn, "Unknown on "+hop.To, hop.Problem, 0)
		}
	}
	for i, hop := range slices.Backward(t.Hops) {
		switch {
		case hop.Settled != nil && i == 0 && t.Status == transfer.StatusRefunded && t.Packet.Source == hop.From:
			record("Refunded on "+hop.From, hop.Settled)
		case hop.Settled != nil:
			record("Settled on "+hop.From, hop.Settled)
		case hop.Unread:
			j.step(health.Warn, "Unknown on "+hop.From, hop.Problem, 0)
		default:
			j.step(health.Muted, "No result yet on "+hop.From, "", 0)
		}
	}
	return j
}

func (j *Journey) describePacket(t *transfer.Trace) {
	p := t.Packet
	switch {
	case p == nil:
		j.fact("Content", "unknown: no node that answered keeps it")
		return
	case p.Amount != "":
		j.fact("Amount", p.Amount)
		j.fact("From", p.Sender+" on "+p.Source)
		j.fact("To", p.Recipient+" on "+p.Destination)
		j.fact("Memo", p.Memo)
	default:
		j.fact("Purpose", cmp.Or(p.Purpose, fmt.Sprintf("a packet of type %q from %s to %s", p.Type, p.Source, p.Destination)))
	}
	if !p.Deadline.IsZero() && t.Status != transfer.StatusDelivered {
		j.fact("Deadline", p.Deadline.Format(time.DateTime)+" UTC")
	}
	if p.DeadlineHeight != 0 && t.Status != transfer.StatusDelivered {
		j.fact("Deadline", fmt.Sprintf("block %d of %s", p.DeadlineHeight, p.Destination))
	}
	if p.Round != "" {
		j.Facts = append(j.Facts, Fact{"Round", p.Round, true})
	}
	for _, ref := range t.Answers {
		j.Facts = append(j.Facts, Fact{"Result of", ref.String(), true})
	}
}
