package v3api

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/mls"
	"github.com/missive-zone/missive/pkg/topic"
	"github.com/missive-zone/missive/pkg/xmtppb/envelopes"
	"github.com/missive-zone/missive/pkg/xmtppb/mlsapi"
	"github.com/missive-zone/missive/services/internal/follower"
	"github.com/missive-zone/missive/services/internal/readapi"
	"github.com/missive-zone/missive/services/node/store"
)

// A commit log needs one order on all gateways, since its first entry decides
// whose key members trust. So the chain orders each entry, framed as a proposal
// to a group of its own. Released chains and nodes carry that as any other.

const (
	maxPublishedEntries, maxQueriedLogs = 10, 20
	// maxEntryBytes is several times what the SDK writes.
	maxEntryBytes = 1 << 10
	// stepBytes bounds what is read of a log before others get their turns.
	stepBytes = 512 << 10
)

// commitLogPrefix is the first half of such a group's id. The rest is from the hash of the real one.
var commitLogPrefix = topic.New(topic.Group, []byte("xmtp-commit-log/"))

func commitLogOf(groupID []byte) topic.Topic {
	sum := sha256.Sum256(groupID)
	return slices.Concat(commitLogPrefix, sum[:16])
}

func isCommitLog(t topic.Topic) bool { return bytes.HasPrefix(t, commitLogPrefix) }

// checkEntry leaves the signature to the members, who alone know whose it should be.
func checkEntry(entry *mlsapi.PublishCommitLogRequest) error {
	if _, err := topic.Parse(topic.New(topic.Group, entry.GetGroupId())); err != nil {
		return err
	}
	switch size := entry.SizeVT(); {
	case len(entry.GetSerializedCommitLogEntry()) == 0:
		return errors.New("it is empty")
	case len(entry.GetSignature().GetBytes()) == 0 || len(entry.GetSignature().GetPublicKey()) == 0:
		return errors.New("it needs a signature and its public key")
	case size > maxEntryBytes:
		return fmt.Errorf("it has %d bytes, and the limit is %d", size, maxEntryBytes)
	}
	return nil
}

// BatchPublishCommitLog has the chain order all of the entries, or none.
func (a *api) BatchPublishCommitLog(ctx context.Context, request *mlsapi.BatchPublishCommitLogRequest) (*mlsapi.BatchPublishCommitLogResponse, error) {
	if err := checkCount("entries", len(request.GetRequests()), 1, maxPublishedEntries); err != nil {
		return nil, err
	}
	var all []*envelopes.ClientEnvelope
	for i, entry := range request.GetRequests() {
		if err := checkEntry(entry); err != nil {
			return nil, readapi.Invalid("entry %d: %v", i, err)
		}
		log := commitLogOf(entry.GetGroupId())
		body, _ := entry.MarshalVT() // No generated encoder can fail.
		framed := mls.Message{GroupID: log.ID(), ContentType: mls.Proposal, Ciphertext: body}.Frame()
		all = append(all, groupEnvelope(log, &mlsapi.GroupMessageInput{Version: &mlsapi.GroupMessageInput_V1_{V1: &mlsapi.GroupMessageInput_V1{Data: framed}}}))
	}
	return &mlsapi.BatchPublishCommitLogResponse{}, a.cfg.Publish(ctx, all...)
}

// BatchQueryCommitLog numbers the entries by the chain's sequence ids.
func (a *api) BatchQueryCommitLog(ctx context.Context, request *mlsapi.BatchQueryCommitLogRequest) (*mlsapi.BatchQueryCommitLogResponse, error) {
	if err := checkCount("queries", len(request.GetRequests()), 1, maxQueriedLogs); err != nil {
		return nil, err
	}
	for _, query := range request.GetRequests() {
		if _, err := topicOf(topic.Group, query.GetGroupId()); err != nil {
			return nil, err
		}
		if query.GetPagingInfo().GetDirection() > mlsapi.SortDirection_SORT_DIRECTION_ASCENDING {
			return nil, readapi.Invalid("a commit log is read in ascending order only")
		}
	}
	response := &mlsapi.BatchQueryCommitLogResponse{}
	return response, a.read(ctx, func(r follower.Reader) error {
		var size answerSize
		for _, query := range request.GetRequests() {
			log, err := readCommitLog(ctx, r, query)
			if err == nil {
				err = size.grow(ctx, log.SizeVT())
			}
			if err != nil {
				return err
			}
			response.Responses = append(response.Responses, log)
		}
		return nil
	})
}

func readCommitLog(ctx context.Context, r follower.Reader, query *mlsapi.QueryCommitLogRequest) (*mlsapi.QueryCommitLogResponse, error) {
	limit := limitOf(query.GetPagingInfo())
	log := &mlsapi.QueryCommitLogResponse{
		GroupId: query.GetGroupId(), PagingInfo: &mlsapi.PagingInfo{Direction: mlsapi.SortDirection_SORT_DIRECTION_ASCENDING, Limit: uint32(limit)},
	}
	after := query.GetPagingInfo().GetIdCursor()
	for len(log.CommitLogEntries) < limit {
		step, err := r.QueryOrdered(ctx, store.Query{
			Topics: []store.TopicFilter{{Topic: commitLogOf(query.GetGroupId())}}, After: store.Cursor{envelope.CommitOriginator: after},
			Limit: limit - len(log.CommitLogEntries), MaxBytes: stepBytes,
		})
		if err == nil {
			err = r.Yield(ctx)
		}
		if err != nil {
			return nil, err
		}
		for _, e := range step.Envelopes {
			if entry := entryIn(e.Bytes); entry != nil && bytes.Equal(entry.GetGroupId(), query.GetGroupId()) {
				log.CommitLogEntries = append(log.CommitLogEntries, &mlsapi.CommitLogEntry{
					SequenceId: e.Sequence, SerializedCommitLogEntry: entry.GetSerializedCommitLogEntry(), Signature: entry.GetSignature(),
				})
			}
			after = e.Sequence
		}
		if !step.More {
			break
		}
	}
	if len(log.CommitLogEntries) == limit {
		log.PagingInfo.IdCursor = after
	}
	return log, nil
}

// entryIn returns nil for whatever else somebody has sent to a log's topic.
func entryIn(originatorEnvelope []byte) *mlsapi.PublishCommitLogRequest {
	o, err := envelope.ParseOriginator(originatorEnvelope)
	if err != nil {
		return nil
	}
	entry := new(mlsapi.PublishCommitLogRequest)
	m, err := mls.ParseMessage(o.Payer.Client.Payload)
	if err != nil || len(m.Ciphertext) > maxEntryBytes || entry.UnmarshalVT(m.Ciphertext) != nil || checkEntry(entry) != nil {
		return nil
	}
	return entry
}
