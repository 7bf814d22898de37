package v3api

import (
	"context"
	"time"

	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/mls"
	"github.com/missive-zone/missive/pkg/topic"
	"github.com/missive-zone/missive/pkg/xmtppb/envelopes"
	"github.com/missive-zone/missive/pkg/xmtppb/mlsapi"
	"github.com/missive-zone/missive/services/internal/readapi"
)

const (
	maxSent = 1000
	// sendDeadline is below the SDK's own 120 seconds, so that it sees the reason.
	sendDeadline = 100 * time.Second
)

func addressed(t topic.Topic) *envelopes.ClientEnvelope {
	return &envelopes.ClientEnvelope{Aad: &envelopes.AuthenticatedData{TargetTopic: t}}
}

func groupEnvelope(group topic.Topic, m *mlsapi.GroupMessageInput) *envelopes.ClientEnvelope {
	e := addressed(group)
	e.Payload = &envelopes.ClientEnvelope_GroupMessage{GroupMessage: m}
	return e
}

// SendGroupMessages keeps a batch in order: what goes to the nodes and what goes to the chain take turns.
func (a *api) SendGroupMessages(ctx context.Context, request *mlsapi.SendGroupMessagesRequest) (*mlsapi.SendGroupMessagesResponse, error) {
	inputs := request.GetMessages()
	if err := checkCount("messages", len(inputs), 1, maxSent); err != nil {
		return nil, err
	}
	all, ordered := make([]*envelopes.ClientEnvelope, len(inputs)), make([]bool, len(inputs))
	for i, input := range inputs {
		var group topic.Topic
		m, err := mls.ParseMessage(input.GetV1().GetData())
		if err == nil {
			group, err = topic.Parse(topic.New(topic.Group, m.GroupID))
		}
		if err != nil {
			return nil, readapi.Invalid("message %d: %v", i, err)
		}
		all[i], ordered[i] = groupEnvelope(group, input), m.ContentType != mls.Application
	}
	ctx, cancel := context.WithTimeout(ctx, sendDeadline+broadcast.Allowance(request.SizeVT()))
	defer cancel()
	for first, end := 0, 1; first < len(all); end++ {
		if end < len(all) && ordered[end] == ordered[first] {
			continue
		}
		// A commit depends on nothing, so that its retry has the same bytes and is ordered once.
		if !ordered[first] {
			if err := a.followCommits(ctx, all[first:end]); err != nil {
				return nil, err
			}
		}
		if err := a.cfg.Publish(ctx, all[first:end]...); err != nil {
			return nil, err
		}
		first = end
	}
	return &mlsapi.SendGroupMessagesResponse{}, nil
}

// followCommits makes each message depend on its group's latest commit. The
// sender does not say which it has read, and no reader may get the message first.
func (a *api) followCommits(ctx context.Context, messages []*envelopes.ClientEnvelope) error {
	if err := a.cfg.Readable(); err != nil {
		return err
	}
	groups := make([][]byte, len(messages))
	for i, e := range messages {
		groups[i] = e.Aad.TargetTopic
	}
	commits, err := a.timeline.LastOrdered(ctx, groups)
	for i, commit := range commits {
		if commit != 0 {
			messages[i].Aad.DependsOn = envelope.Cursor{envelope.CommitOriginator: commit}.Proto()
		}
	}
	return err
}

// welcomeInput is what both forms of a welcome have.
type welcomeInput interface {
	GetInstallationKey() []byte
	GetHpkePublicKey() []byte
	GetWrapperAlgorithm() int32
}

// SendWelcomeMessages sends each to its installation's topic.
func (a *api) SendWelcomeMessages(ctx context.Context, request *mlsapi.SendWelcomeMessagesRequest) (*mlsapi.SendWelcomeMessagesResponse, error) {
	if err := checkCount("welcomes", len(request.GetMessages()), 1, maxSent); err != nil {
		return nil, err
	}
	var all []*envelopes.ClientEnvelope
	for i, input := range request.GetMessages() {
		w := welcomeInput(input.GetV1())
		if input.GetWelcomePointer() != nil {
			w = input.GetWelcomePointer()
		}
		to, err := topic.Parse(topic.New(topic.Welcome, w.GetInstallationKey()))
		switch {
		case err != nil:
			return nil, readapi.Invalid("welcome %d: its installation key: %v", i, err)
		case len(w.GetHpkePublicKey()) == 0 && w.GetWrapperAlgorithm() != broadcast.WrapperSymmetric:
			return nil, readapi.Invalid("welcome %d has no HPKE public key", i)
		}
		e := addressed(to)
		e.Payload, all = &envelopes.ClientEnvelope_WelcomeMessage{WelcomeMessage: input}, append(all, e)
	}
	return &mlsapi.SendWelcomeMessagesResponse{}, a.cfg.Publish(ctx, all...)
}
