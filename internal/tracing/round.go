package tracing

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/client/transfer"
	"github.com/missive-zone/missive/internal/health"
	oiptypes "github.com/missive-zone/missive/x/oip/types"
)

// round is an OIP round, of which its coordinator has the whole record.
type round struct{ coordinator, id string }

// findRound returns nil unless the chain has a part in the round.
func findRound(ctx context.Context, name string, node *chain.Client, id string) (*round, error) {
	res, err := oiptypes.NewQueryClient(node).Round(ctx, &oiptypes.QueryRoundRequest{MessageId: id})
	switch {
	case status.Code(err) == codes.NotFound:
		return nil, nil
	case err != nil:
		return nil, err
	case res.Round != nil:
		return &round{name, id}, nil
	case len(res.Participations) == 1:
		return &round{res.Participations[0].Coordinator, id}, nil
	}
	return nil, nil
}

func roundsOf(tx *transfer.Committed) (rounds []*round) {
	for _, event := range typedEvents[*oiptypes.EventRound](tx.Events) {
		if !slices.ContainsFunc(rounds, func(r *round) bool { return r.id == event.MessageID }) {
			rounds = append(rounds, &round{tx.Chain, event.MessageID})
		}
	}
	return rounds
}

func (r *round) follow(ctx context.Context, tracer transfer.Tracer) (j *Journey, _ error) {
	err := tracer.Ask(ctx, r.coordinator, func(ctx context.Context, node *chain.Client) error {
		res, err := oiptypes.NewQueryClient(node).Round(ctx, &oiptypes.QueryRoundRequest{MessageId: r.id})
		if err == nil && res.Round == nil {
			err = fmt.Errorf("%s has no record that it coordinates round %s", r.coordinator, r.id)
		}
		if err == nil {
			j = RoundJourney(r.coordinator, res.Round)
		}
		return err
	})
	return j, err
}

// words turns a constant such as ROLLING_BACK into "rolling back".
func words[T ~string](constant T) string {
	return strings.ToLower(strings.ReplaceAll(string(constant), "_", " "))
}

// RoundJourney tells of a round from its coordinator's record.
func RoundJourney(coordinator string, r *oiptypes.Round) *Journey {
	j := &Journey{Kind: kindRound, ID: r.MessageID, Status: words(r.State), Tone: health.Warn, Final: r.State.Final(), Steps: []Step{}}
	j.fact("Action", cmp.Or(words(r.Action), "sync or lock"))
	j.fact("Asset", r.AssetID)
	j.fact("Authority", r.AuthorityID)
	j.fact("Led by", coordinator)
	var awaited []string
	for _, leg := range r.Legs {
		title := leg.ChainID + ": " + words(leg.Phase)
		switch {
		case leg.Abandoned:
			j.step(health.Bad, title, "given up, so its state is unknown", 0)
		case leg.Done && leg.Phase == oiptypes.PhaseRollback:
			j.step(health.Bad, title, cmp.Or(string(leg.Error), "done"), 0)
		case leg.Done:
			j.step(health.Good, title, "done", 0)
		default:
			awaited = append(awaited, leg.ChainID)
			j.step(health.Muted, title, strings.TrimSuffix(fmt.Sprintf("no answer yet to attempt %d; %s", leg.Attempts, string(leg.Error)), "; "), 0)
		}
	}
	switch {
	case r.State == oiptypes.RoundCompleted:
		j.Tone, j.Summary = health.Good, "in force on every chain"
	case r.State == oiptypes.RoundPartial:
		j.Tone, j.Summary = health.Bad, "in force on some chains only"
	case j.Final:
		j.Tone, j.Summary = health.Bad, "it did not take effect"
	case len(awaited) > 0:
		j.Summary = "waiting for " + strings.Join(awaited, ", ")
	default:
		j.Summary = "waiting for its time"
	}
	if r.Error != "" {
		j.Summary += " (" + string(r.Error) + ")"
	}
	return j
}
