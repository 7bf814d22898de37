package oip

import (
	"fmt"
	"strings"
	"time"

	"github.com/google/uuid"
)

// NewMessage returns an unsigned SINGLE message of NORMAL priority from a node
// on a Missive chain, with a new id and the recommended TTL. It targets that
// chain only, unless the payload has a cross-chain scope.
func NewMessage(chainID, nodeID string, payload Payload, now time.Time) *Message {
	m := &Message{Payload: payload, Header: Header{
		Version:       Version,
		MessageType:   payload.messageType(),
		SourceChainID: CAIP2(chainID),
		SourceNodeID:  nodeID,
		SignatureType: SignatureSingle,
		Routing: Routing{
			Priority:    PriorityNormal,
			TargetScope: TargetScope{TargetChains: []string{chainID}},
			Atomicity:   BestEffort,
			TTLSeconds:  RecommendedTTL(payload, PriorityNormal),
		},
	}}
	if scope := m.Scope(); scope != nil {
		m.Header.Routing.TargetScope, m.Header.Routing.Atomicity = TargetScope{}, scope.Atomicity
	}
	m.Renew(now)
	return m
}

// Renew makes the message a new, unsigned one: it gets another id and timestamp.
func (m *Message) Renew(now time.Time) {
	m.Header.MessageID, m.Header.Timestamp, m.Header.Signature = uuid.NewString(), NewTimestamp(now), "0x"
}

// SetScope sends a sync, a lock or an action to several chains.
func (m *Message) SetScope(scope CrossChainScope) {
	m.Header.Routing.TargetScope.TargetChains, m.Header.Routing.Atomicity = nil, scope.Atomicity
	if action, ok := m.Payload.(*RegulatoryAction); ok {
		action.CrossChainScope, m.CrossChainScope = scope, nil
		return
	}
	m.CrossChainScope = &scope
}

// SetSigners makes the message a THRESHOLD one that all of these nodes sign.
func (m *Message) SetSigners(nodeIDs ...string) {
	h := &m.Header
	h.SignatureType, h.SignerSet, h.Threshold = SignatureThreshold, nodeIDs, new(int64(len(nodeIDs)))
}

// Template returns an example payload of a type, to be edited.
func Template(t MessageType, chainID, assetID string) (Payload, error) {
	switch t {
	case TypeStateSync:
		return &StateSync{SyncType: InitialSync, Asset: Asset{AssetID: assetID, AssetClass: "BOND", Metadata: Object{}}}, nil
	case TypeRegulatoryAction:
		return &RegulatoryAction{
			Payload: RegulatoryPayload{ActionType: Freeze, TargetAssetID: assetID, Authority: AuthorityClaim{AuthorityID: "regulator"}},
			CrossChainScope: CrossChainScope{
				TargetChains: []string{chainID}, Atomicity: AllOrNothing, TimeoutSeconds: 60, FallbackPolicy: FallbackAbort,
			},
		}, nil
	case TypeLockManagement:
		return &LockManagement{Operation: LockAcquire, TargetAssetID: assetID, DurationSeconds: 60, ConflictPolicy: ConflictFail}, nil
	case TypeQuery:
		return &Query{QueryType: QueryAssetState, TargetIdentifier: assetID}, nil
	case TypeAck:
		return &Ack{AcknowledgedMessageID: "00000000-0000-4000-8000-000000000000", AckType: AckReceived}, nil
	case TypeHeartbeat:
		return &Heartbeat{
			NodeStatus: NodeHealthy, SyncProgress: SyncProgress{LagSeconds: "0"},
			ActiveChains: []string{CAIP2(chainID)}, Capabilities: FullCapabilities(),
		}, nil
	case TypeGovernance:
		return &Governance{GovernanceType: GovernanceProposal, ProposalDetails: &ProposalDetails{
			Title: "Record where " + assetID + " lives", Description: "A CRITICAL action reaches these chains.",
			ProposalKind:        GovernanceRoutingTableUpdate,
			ProposedChanges:     Object{"assetLocations": []any{Object{"assetId": assetID, "chains": []any{chainID}}}},
			VotingPeriodSeconds: 2 * 24 * 3600, ExecutionDelaySeconds: 24 * 3600,
		}}, nil
	default:
		return nil, fmt.Errorf("the type must be one of %s; got %s", strings.Join(t.values(), ", "), quote(string(t)))
	}
}
