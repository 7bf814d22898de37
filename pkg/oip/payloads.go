package oip

import (
	"encoding/json"
	"slices"
	"strings"
)

// Payload is one of [*StateSync], [*RegulatoryAction], [*LockManagement],
// [*Query], [*Ack], [*Heartbeat] and [*Governance].
type Payload interface{ messageType() MessageType }

func newPayload(t MessageType) Payload {
	for _, p := range []Payload{
		&StateSync{}, &RegulatoryAction{}, &LockManagement{}, &Query{}, &Ack{}, &Heartbeat{}, &Governance{},
	} {
		if p.messageType() == t {
			return p
		}
	}
	return nil
}

func (*StateSync) messageType() MessageType        { return TypeStateSync }
func (*RegulatoryAction) messageType() MessageType { return TypeRegulatoryAction }
func (*LockManagement) messageType() MessageType   { return TypeLockManagement }
func (*Query) messageType() MessageType            { return TypeQuery }
func (*Ack) messageType() MessageType              { return TypeAck }
func (*Heartbeat) messageType() MessageType        { return TypeHeartbeat }
func (*Governance) messageType() MessageType       { return TypeGovernance }

// StateSync is the payload of STATE_SYNC.
type StateSync struct {
	SyncType          SyncType           `json:"syncType"`
	Asset             Asset              `json:"asset"`
	PreviousStateHash string             `json:"previousStateHash,omitzero"`
	Delta             *StateDelta        `json:"delta,omitzero"`
	DriverAttestation *DriverAttestation `json:"driverAttestation,omitzero"`
}

func (p *StateSync) check(path string) error {
	switch {
	case p.SyncType == IncrementalSync && p.PreviousStateHash == "":
		return malformed(path+".previousStateHash", "is required when syncType is INCREMENTAL_SYNC")
	case p.SyncType == IncrementalSync && p.Delta == nil:
		return malformed(path+".delta", "is required when syncType is INCREMENTAL_SYNC")
	case p.SyncType == FullResync && p.Delta != nil:
		return malformed(path+".delta", "must be omitted when syncType is FULL_RESYNC")
	}
	return nil
}

// RegulatoryAction is the payload of REGULATORY_ACTION.
type RegulatoryAction struct {
	Payload            RegulatoryPayload   `json:"payload"`
	CrossChainScope    CrossChainScope     `json:"crossChainScope"`
	ScheduledExecution *ScheduledExecution `json:"scheduledExecution,omitzero"`
}

// ScheduledExecution defers an action.
type ScheduledExecution struct {
	ExecuteAt          Timestamp          `json:"executeAt" oip:"time"`
	Conditions         []string           `json:"conditions,omitzero"`
	CancellationPolicy CancellationPolicy `json:"cancellationPolicy"`
}

// LockManagement is the payload of LOCK_MANAGEMENT.
type LockManagement struct {
	Operation        LockOperation  `json:"operation"`
	TargetAssetID    string         `json:"targetAssetId" oip:"id"`
	LockToken        string         `json:"lockToken,omitzero"`
	DurationSeconds  int64          `json:"durationSeconds,omitzero" oip:"positive"`
	NewPrimaryState  LockState      `json:"newPrimaryState,omitzero"`
	EscalationReason string         `json:"escalationReason,omitzero"`
	ConflictPolicy   ConflictPolicy `json:"conflictPolicy,omitzero"`
}

func (p *LockManagement) check(path string) error {
	switch {
	case p.Operation != LockAcquire && p.LockToken == "":
		return malformed(path+".lockToken", "is required for %s", p.Operation)
	case (p.Operation == LockAcquire || p.Operation == LockExtend) && p.DurationSeconds == 0:
		return malformed(path+".durationSeconds", "is required for %s", p.Operation)
	case p.Operation == LockEscalate && p.NewPrimaryState == "":
		return malformed(path+".newPrimaryState", "is required for %s", p.Operation)
	}
	return nil
}

// Query is the payload of QUERY.
type Query struct {
	QueryType         QueryType          `json:"queryType"`
	TargetIdentifier  string             `json:"targetIdentifier" oip:"id"`
	RequestedFields   []string           `json:"requestedFields,omitzero" oip:"id"`
	AsOfTimestamp     Timestamp          `json:"asOfTimestamp,omitzero" oip:"time"`
	PermissionContext *PermissionContext `json:"permissionContext,omitzero"`
}

// PermissionContext says who asks a query.
type PermissionContext struct {
	RequestorOCID string `json:"requestorOCID" oip:"id"`
	Attestation   string `json:"attestation,omitzero"`
}

// Ack is the payload of ACK. It is also what a chain answers a message with.
type Ack struct {
	AcknowledgedMessageID string        `json:"acknowledgedMessageId" oip:"uuid"`
	AckType               AckType       `json:"ackType"`
	ResultCode            string        `json:"resultCode,omitzero"`
	ResultData            Object        `json:"resultData,omitzero"`
	ErrorDetails          Object        `json:"errorDetails,omitzero"`
	PhaseContext          *PhaseContext `json:"phaseContext,omitzero"`
}

// PhaseContext is the specification's PhaseAckContext.
type PhaseContext struct {
	Phase             Phase    `json:"phase"`
	OriginalMessageID string   `json:"originalMessageId" oip:"uuid"`
	ChainID           string   `json:"chainId" oip:"caip2"`
	ReservedResources []string `json:"reservedResources,omitzero"`
}

// OK returns the type of the ACK that accepts the phase.
func (p Phase) OK() AckType { return AckType("PHASE_" + p + "_OK") }

func (p *Ack) check(path string) error {
	switch {
	case !strings.HasPrefix(string(p.AckType), "PHASE_"):
		return nil
	case p.PhaseContext == nil:
		return malformed(path+".phaseContext", "is required when ackType is %s", p.AckType)
	case p.AckType != AckPhaseReject && p.AckType != p.PhaseContext.Phase.OK():
		return malformed(path+".phaseContext.phase", "%s does not fit ackType %s", p.PhaseContext.Phase, p.AckType)
	}
	return nil
}

// Heartbeat is the payload of HEARTBEAT.
type Heartbeat struct {
	NodeStatus   NodeStatus   `json:"nodeStatus"`
	SyncProgress SyncProgress `json:"syncProgress"`
	ActiveChains []string     `json:"activeChains" oip:"caip2"`
	Capabilities Capabilities `json:"capabilities"`
}

// SyncProgress is how far a node has synchronised.
type SyncProgress struct {
	PrimaryFinalityHeight   int64 `json:"primaryFinalityHeight"`
	SecondaryFinalityHeight int64 `json:"secondaryFinalityHeight"`
	// LagSeconds is a measurement, so it may have a fraction.
	LagSeconds json.Number `json:"lagSeconds"`
}

// Capabilities is the specification's NodeCapabilities.
type Capabilities struct {
	SupportedMessageTypes    []MessageType   `json:"supportedMessageTypes"`
	SupportedSignatureTypes  []SignatureType `json:"supportedSignatureTypes"`
	SupportedAtomicityLevels []Atomicity     `json:"supportedAtomicityLevels"`
	ProtocolVersions         []string        `json:"protocolVersions" oip:"id"`
}

// FullCapabilities returns what a Missive chain supports.
func FullCapabilities() Capabilities {
	return Capabilities{
		SupportedMessageTypes: []MessageType{
			TypeStateSync, TypeRegulatoryAction, TypeLockManagement, TypeQuery, TypeAck, TypeHeartbeat, TypeGovernance,
		},
		SupportedSignatureTypes:  []SignatureType{SignatureSingle, SignatureThreshold},
		SupportedAtomicityLevels: []Atomicity{BestEffort, Guaranteed, AllOrNothing},
		ProtocolVersions:         []string{Version},
	}
}

// Governance is the payload of GOVERNANCE.
type Governance struct {
	GovernanceType   GovernanceType    `json:"governanceType"`
	ProposalID       string            `json:"proposalId,omitzero" oip:"id"`
	ProposalDetails  *ProposalDetails  `json:"proposalDetails,omitzero"`
	Vote             *Vote             `json:"vote,omitzero"`
	ExecutionDetails *ExecutionDetails `json:"executionDetails,omitzero"`
}

// ProposalDetails is what a proposal asks for. On a Missive chain,
// ProposedChanges has the form of [Changes].
type ProposalDetails struct {
	Title                 string         `json:"title"`
	Description           string         `json:"description" oip:"any"`
	ProposalKind          GovernanceType `json:"proposalKind"`
	ProposedChanges       Object         `json:"proposedChanges"`
	VotingPeriodSeconds   int64          `json:"votingPeriodSeconds" oip:"positive"`
	ExecutionDelaySeconds int64          `json:"executionDelaySeconds"`
}

// Vote is the specification's VotePayload. VoterStake is a claim that a chain
// never counts.
type Vote struct {
	VoterOCID     string        `json:"voterOCID" oip:"id"`
	VoterStake    string        `json:"voterStake" oip:"amount"`
	VoteDirection VoteDirection `json:"voteDirection"`
	VoteSignature string        `json:"voteSignature"`
}

// ExecutionDetails names the proposal to execute and repeats its changes.
type ExecutionDetails struct {
	ProposalID      string          `json:"proposalId" oip:"id"`
	ExecutionResult ExecutionResult `json:"executionResult"`
	AppliedChanges  Object          `json:"appliedChanges"`
}

func (p *Governance) check(path string) error {
	switch {
	case p.GovernanceType == GovernanceProposal && p.ProposalDetails == nil:
		return malformed(path+".proposalDetails", "is required for PROPOSAL")
	case p.GovernanceType == GovernanceVote && p.ProposalID == "":
		return malformed(path+".proposalId", "is required for VOTE")
	case p.GovernanceType == GovernanceVote && p.Vote == nil:
		return malformed(path+".vote", "is required for VOTE")
	case p.GovernanceType == GovernanceExecute && p.ExecutionDetails == nil:
		return malformed(path+".executionDetails", "is required for EXECUTE")
	}
	return nil
}

// Proposes reports whether the message opens a proposal. The three kinds of
// change do so as PROPOSAL does: none of them takes effect without a vote.
func (p *Governance) Proposes() bool {
	return !slices.Contains([]GovernanceType{GovernanceVote, GovernanceExecute}, p.GovernanceType)
}
