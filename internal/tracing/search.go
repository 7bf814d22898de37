package tracing

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/client/transfer"
	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/pkg/oip"
)

// ErrNothingSent marks the failure of a search that found a transaction, which has nothing to follow.
var ErrNothingSent = errors.New("there is nothing to follow")

// Answer is what a search has found. Lists that are empty are not nil.
type Answer struct {
	// Traces are the first packets of x/queue, and then the first of the rest that have failed.
	Traces []*transfer.Trace `json:"traces"`
	// Total counts those packets, traced or not.
	Total int `json:"total"`
	// Journeys tells of each trace, and then of each endpoint message and OIP round.
	Journeys []*Journey `json:"journeys"`
	// Untraced counts the messages and rounds that are left out.
	Untraced int `json:"untraced,omitempty"`
	// Results is set for a transaction of several packets, if its chain could be asked.
	Results *Results `json:"results,omitempty"`
	// Problems says why something is missing from the answer.
	Problems []string `json:"problems,omitempty"`
	// Final reports that asking again would change nothing.
	Final bool `json:"final"`
}

// Results sums up all the packets of a transaction.
type Results struct {
	Delivered int `json:"delivered"`
	// Open counts those that have no result yet, or none in the node's index.
	Open   int       `json:"open"`
	Failed []Failure `json:"failed"`
}

// Failure is a packet that has failed.
type Failure struct {
	// Position counts the transaction's packets from 1.
	Position int    `json:"position"`
	Packet   string `json:"packet"`
	Reason   string `json:"reason"`
}

// subject is all that a search follows.
type subject struct {
	packets  []transfer.Ref
	messages []*message
	rounds   []*round
}

// Search is one question, which may be asked many times, but not twice at once.
// It remembers where it found its subject, and so goes on while that chain is away.
type Search struct {
	hash    []byte
	roundID string
	subject *subject
}

// Parse reads a transaction's hash, a packet as FROM/TO/SEQUENCE, a message's GUID or a round's message id.
func Parse(text string) (*Search, error) {
	if hash, ok := transfer.ParseHash(text); ok {
		return &Search{hash: hash}, nil
	}
	if id := strings.ToLower(strings.TrimSpace(text)); oip.IsMessageID(id) {
		return &Search{roundID: id}, nil
	}
	ref, err := transfer.ParseRef(text)
	if err != nil {
		return nil, fmt.Errorf("%w, or the id of a message or a round", err)
	}
	return &Search{subject: &subject{packets: []transfer.Ref{ref}}}, nil
}

// Packets returns every packet of x/queue that a Run has found.
func (s *Search) Packets() []transfer.Ref {
	if s.subject == nil {
		return nil
	}
	return s.subject.packets
}

func (s *Search) locate(ctx context.Context, tracer transfer.Tracer) (*subject, error) {
	if s.roundID != "" {
		found, err := transfer.First(ctx, tracer, "round "+s.roundID, func(ctx context.Context, name string, node *chain.Client) (*round, error) {
			return findRound(ctx, name, node, s.roundID)
		})
		return &subject{rounds: []*round{found}}, err
	}
	found, err := transfer.First(ctx, tracer, fmt.Sprintf("transaction or message %X", s.hash), func(ctx context.Context, name string, node *chain.Client) (*finding, error) {
		tx, txErr := transfer.Lookup(ctx, name, node, s.hash)
		if tx != nil {
			return &finding{tx: tx}, nil
		}
		m, err := findMessage(ctx, name, node, packet.Hash(s.hash))
		if m != nil {
			return &finding{message: m}, nil
		}
		return nil, errors.Join(txErr, err)
	})
	switch {
	case err != nil:
		return nil, err
	case found.message != nil:
		return &subject{messages: []*message{found.message}}, nil
	}
	tx := found.tx
	sent := &subject{transfer.Sent(tx.Chain, tx.Result), messagesOf(tx), roundsOf(tx)}
	if tx.Failure != nil || len(sent.packets)+len(sent.messages)+len(sent.rounds) == 0 {
		return nil, fmt.Errorf("%w; %w", tx.SentNothing(), ErrNothingSent)
	}
	return sent, nil
}

// finding is what a hash turns out to be.
type finding struct {
	tx      *transfer.Committed
	message *message
}

// Run follows up to limit of each kind, side by side. Whenever it has more to show and must
// still wait for a chain, it calls onProgress unless that is nil. It fails only with nothing to show.
func (s *Search) Run(ctx context.Context, tracer transfer.Tracer, limit int, onProgress func(*Answer)) (*Answer, error) {
	if s.subject == nil {
		found, err := s.locate(ctx, tracer)
		if err != nil {
			return nil, err
		}
		s.subject = found
	}
	refs := s.subject.packets
	messages, rounds := s.subject.messages[:min(limit, len(s.subject.messages))], s.subject.rounds[:min(limit, len(s.subject.rounds))]
	b := &board{
		onProgress: onProgress, traces: make([]*transfer.Trace, len(refs)), others: make([]*Journey, len(messages)+len(rounds)),
		untraced: len(s.subject.messages) + len(s.subject.rounds) - len(messages) - len(rounds),
	}
	var group errgroup.Group
	trace := func(i int) {
		group.Go(func() error {
			t, err := tracer.Trace(ctx, refs[i], func(t *transfer.Trace) { b.post(func() { b.traces[i] = t }) })
			b.post(func() { b.traces[i] = t })
			return err
		})
	}
	for i := range min(limit, len(refs)) {
		trace(i)
	}
	for i, m := range messages {
		group.Go(func() error {
			post := func(j *Journey) { b.post(func() { b.others[i] = j }) }
			post(m.follow(ctx, tracer, post))
			return nil
		})
	}
	for i, r := range rounds {
		group.Go(func() error {
			j, err := r.follow(ctx, tracer)
			b.post(func() { b.others[len(messages)+i] = j })
			return err
		})
	}
	var problems []string
	if len(refs) > 1 {
		results, err := resultsOf(ctx, tracer, refs)
		if b.post(func() { b.results = results }); err != nil {
			problems = append(problems, "the results of all its packets cannot be counted: "+chain.Reason(err))
		} else {
			later := slices.DeleteFunc(slices.Clone(results.Failed), func(f Failure) bool { return f.Position <= limit })
			for _, failure := range later[:min(limit, len(later))] {
				trace(failure.Position - 1)
			}
		}
	}
	err := group.Wait()
	answer := b.answer()
	if err != nil && len(answer.Journeys) == 0 {
		return nil, err
	}
	if err != nil {
		problems = append(problems, chain.Reason(err))
	}
	answer.Problems = problems
	answer.Final = len(problems) == 0 && (answer.Results == nil || answer.Results.Open == 0) &&
		!slices.ContainsFunc(answer.Journeys, func(j *Journey) bool { return !j.Final })
	return answer, nil
}

func resultsOf(ctx context.Context, tracer transfer.Tracer, refs []transfer.Ref) (sum *Results, _ error) {
	err := tracer.Ask(ctx, refs[0].From, func(ctx context.Context, source *chain.Client) error {
		results, err := transfer.Results(ctx, source, refs)
		if err != nil {
			return err
		}
		sum = &Results{Failed: []Failure{}}
		for i, ref := range refs {
			switch result, settled := results[ref]; {
			case !settled:
				sum.Open++
			case result.OK():
				sum.Delivered++
			default:
				sum.Failed = append(sum.Failed, Failure{i + 1, ref.String(), result.Reason()})
			}
		}
		return nil
	})
	return sum, err
}

// board gathers the parts of an answer as they come.
type board struct {
	onProgress func(*Answer)
	untraced   int

	mu      sync.Mutex
	traces  []*transfer.Trace // by position, and nil where there is none
	others  []*Journey
	results *Results
}

func (b *board) post(change func()) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if change(); b.onProgress != nil {
		if answer := b.answer(); len(answer.Journeys) > 0 {
			b.onProgress(answer)
		}
	}
}

func (b *board) answer() *Answer {
	a := &Answer{Traces: []*transfer.Trace{}, Total: len(b.traces), Journeys: []*Journey{}, Untraced: b.untraced, Results: b.results}
	for i, t := range b.traces {
		if t == nil {
			continue
		}
		j := packetJourney(t)
		if a.Total > 1 {
			j.Position = i + 1
		}
		a.Traces, a.Journeys = append(a.Traces, t), append(a.Journeys, j)
	}
	for _, j := range b.others {
		if j != nil {
			a.Journeys = append(a.Journeys, j)
		}
	}
	return a
}

// String returns the answer as paragraphs for a person.
func (a *Answer) String() string {
	var parts []string
	for i, j := range a.Journeys {
		switch {
		case j.Position > 0:
			parts = append(parts, fmt.Sprintf("%d of %d, %s", j.Position, a.Total, a.Traces[i]))
		case j.Kind == kindPacket:
			parts = append(parts, a.Traces[i].String())
		default:
			parts = append(parts, j.String())
		}
	}
	if r := a.Results; r != nil {
		lines := []string{fmt.Sprintf("%d packets: %d delivered, %d failed, %d with no known result", a.Total, r.Delivered, len(r.Failed), r.Open)}
		for _, f := range r.Failed {
			lines = append(lines, fmt.Sprintf("  %d of %d, %s: %s", f.Position, a.Total, f.Packet, f.Reason))
		}
		parts = append(parts, strings.Join(lines, "\n"))
	}
	if left := a.Total - len(a.Traces) + a.Untraced; left > 0 {
		parts = append(parts, fmt.Sprintf("The transaction sent %d more. Trace each by its own name.", left))
	}
	return strings.Join(append(parts, a.Problems...), "\n\n")
}
