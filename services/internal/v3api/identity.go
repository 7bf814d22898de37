package v3api

import (
	"context"
	"encoding/hex"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/topic"
	"github.com/missive-zone/missive/pkg/xmtppb/associations"
	"github.com/missive-zone/missive/pkg/xmtppb/envelopes"
	"github.com/missive-zone/missive/pkg/xmtppb/identityapi"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/services/internal/follower"
	"github.com/missive-zone/missive/services/internal/readapi"
	"github.com/missive-zone/missive/services/node/store"
)

// maxInboxes is twenty times what the SDK asks for at once.
const maxInboxes = 1000

func inboxTopic(inboxID string) (topic.Topic, error) {
	id, err := hex.DecodeString(inboxID)
	if err != nil {
		return nil, err
	}
	return topic.Parse(topic.New(topic.Identity, id))
}

// PublishIdentityUpdate succeeds for a repeat, as the SDK sends one after a lost answer.
func (a *api) PublishIdentityUpdate(ctx context.Context, request *identityapi.PublishIdentityUpdateRequest) (*identityapi.PublishIdentityUpdateResponse, error) {
	update := request.GetIdentityUpdate()
	if update == nil {
		return nil, readapi.Invalid("the request holds no identity update")
	}
	inbox, err := inboxTopic(update.GetInboxId())
	if err != nil {
		return nil, readapi.Invalid("the update's inbox id is not 64 hex digits")
	}
	e := addressed(inbox)
	e.Payload = &envelopes.ClientEnvelope_IdentityUpdate{IdentityUpdate: update}
	return &identityapi.PublishIdentityUpdateResponse{}, a.cfg.Publish(ctx, e)
}

// GetIdentityUpdates answers by position. A malformed inbox id has no updates: an
// error would have the SDK retry for ever a commit that named one.
func (a *api) GetIdentityUpdates(ctx context.Context, request *identityapi.GetIdentityUpdatesRequest) (*identityapi.GetIdentityUpdatesResponse, error) {
	asked := request.GetRequests()
	if err := checkCount("inboxes", len(asked), 0, maxInboxes); err != nil {
		return nil, err
	}
	response := &identityapi.GetIdentityUpdatesResponse{}
	q := store.Query{Limit: readapi.MaxPageRows, MaxBytes: stepBytes}
	// An inbox may be asked for twice, and is read from the lower cursor.
	askers, cursors := map[string][]int{}, map[string]store.Cursor{}
	for i, r := range asked {
		response.Responses = append(response.Responses, &identityapi.GetIdentityUpdatesResponse_Response{InboxId: r.GetInboxId()})
		inbox, err := inboxTopic(r.GetInboxId())
		if err != nil {
			continue
		}
		after := cursors[string(inbox)]
		if after == nil {
			after = store.Cursor{envelope.IdentityOriginator: r.GetSequenceId()}
			cursors[string(inbox)], q.Topics = after, append(q.Topics, store.TopicFilter{Topic: inbox, After: after})
		}
		after[envelope.IdentityOriginator] = min(after[envelope.IdentityOriginator], r.GetSequenceId())
		askers[string(inbox)] = append(askers[string(inbox)], i)
	}
	var size answerSize
	add := func(e *store.Envelope) error {
		o, err := envelope.ParseOriginator(e.Bytes)
		if err != nil {
			return err
		}
		entry := &identityapi.GetIdentityUpdatesResponse_IdentityUpdateLog{SequenceId: e.Sequence, ServerTimestampNs: uint64(e.TimeNS), Update: new(associations.IdentityUpdate)}
		err = entry.Update.UnmarshalVT(o.Payer.Client.Payload)
		for _, i := range askers[string(e.Topic)] {
			if err == nil && e.Sequence > asked[i].GetSequenceId() {
				response.Responses[i].Updates = append(response.Responses[i].Updates, entry)
				err = size.grow(ctx, len(e.Bytes))
			}
		}
		return err
	}
	return response, a.read(ctx, func(r follower.Reader) error {
		for more := len(q.Topics) > 0; more; {
			step, err := r.QueryIdentities(ctx, q)
			for i := 0; i < len(step.Envelopes) && err == nil; i++ {
				err = add(&step.Envelopes[i])
			}
			if err == nil {
				err = r.Yield(ctx)
			}
			if err != nil {
				return err
			}
			more, q.After = step.More, follower.EndOf(step.Envelopes)
		}
		return nil
	})
}

// GetInboxIds is the method of that name in the other API.
func (a *api) GetInboxIds(ctx context.Context, request *identityapi.GetInboxIdsRequest) (*identityapi.GetInboxIdsResponse, error) {
	asked := &messageapi.GetInboxIdsRequest{}
	for _, r := range request.GetRequests() {
		asked.Requests = append(asked.Requests, &messageapi.GetInboxIdsRequest_Request{Identifier: r.GetIdentifier(), IdentifierKind: r.GetIdentifierKind()})
	}
	found, err := a.cfg.Reads.GetInboxIds(ctx, asked)
	response := &identityapi.GetInboxIdsResponse{}
	for _, r := range found.GetResponses() {
		response.Responses = append(response.Responses, &identityapi.GetInboxIdsResponse_Response{Identifier: r.Identifier, InboxId: r.InboxId, IdentifierKind: r.IdentifierKind})
	}
	return response, err
}
