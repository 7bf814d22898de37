package oip

// MessageType selects the payload of a message.
type MessageType string

// The values of MessageType.
const (
	TypeStateSync        MessageType = "STATE_SYNC"
	TypeRegulatoryAction MessageType = "REGULATORY_ACTION"
	TypeLockManagement   MessageType = "LOCK_MANAGEMENT"
	TypeQuery            MessageType = "QUERY"
	TypeAck              MessageType = "ACK"
	TypeHeartbeat        MessageType = "HEARTBEAT"
	TypeGovernance       MessageType = "GOVERNANCE"
)

func (MessageType) values() []string {
	return names(TypeStateSync, TypeRegulatoryAction, TypeLockManagement,
		TypeQuery, TypeAck, TypeHeartbeat, TypeGovernance)
}

// SignatureType is the scheme that signs a message.
type SignatureType string

// The values of SignatureType.
const (
	SignatureSingle    SignatureType = "SINGLE"
	SignatureThreshold SignatureType = "THRESHOLD"
)

func (SignatureType) values() []string {
	return names(SignatureSingle, SignatureThreshold)
}

// Priority is the class of a message. Only CRITICAL changes how it is handled.
type Priority string

// The values of Priority.
const (
	PriorityCritical   Priority = "CRITICAL"
	PriorityRegulatory Priority = "REGULATORY"
	PriorityHigh       Priority = "HIGH"
	PriorityNormal     Priority = "NORMAL"
	PriorityLow        Priority = "LOW"
)

func (Priority) values() []string {
	return names(PriorityCritical, PriorityRegulatory, PriorityHigh, PriorityNormal, PriorityLow)
}

// Atomicity is the guarantee asked of a message that targets several chains.
type Atomicity string

// The values of Atomicity.
const (
	BestEffort   Atomicity = "BEST_EFFORT"
	Guaranteed   Atomicity = "GUARANTEED"
	AllOrNothing Atomicity = "ALL_OR_NOTHING"
)

func (Atomicity) values() []string {
	return names(BestEffort, Guaranteed, AllOrNothing)
}

// FallbackPolicy says what to do about a chain that does not answer in time.
type FallbackPolicy string

// The values of FallbackPolicy.
const (
	FallbackRetry   FallbackPolicy = "RETRY"
	FallbackPartial FallbackPolicy = "PARTIAL"
	FallbackAbort   FallbackPolicy = "ABORT"
)

func (FallbackPolicy) values() []string {
	return names(FallbackRetry, FallbackPartial, FallbackAbort)
}

// CancellationPolicy says what becomes of a scheduled action whose conditions do not hold.
type CancellationPolicy string

// The values of CancellationPolicy.
const (
	CancelAutoOnCondition CancellationPolicy = "AUTO_ON_CONDITION"
	CancelManualOnly      CancellationPolicy = "MANUAL_ONLY"
)

func (CancellationPolicy) values() []string {
	return names(CancelAutoOnCondition, CancelManualOnly)
}

// SyncType is the kind of a STATE_SYNC.
type SyncType string

// The values of SyncType.
const (
	InitialSync     SyncType = "INITIAL_SYNC"
	IncrementalSync SyncType = "INCREMENTAL_SYNC"
	FullResync      SyncType = "FULL_RESYNC"
)

func (SyncType) values() []string {
	return names(InitialSync, IncrementalSync, FullResync)
}

// LockState is the primary lock state of an asset.
type LockState string

// The values of LockState.
const (
	Available  LockState = "AVAILABLE"
	Reserved   LockState = "RESERVED"
	Restricted LockState = "RESTRICTED"
	Seized     LockState = "SEIZED"
	Terminated LockState = "TERMINATED"
)

func (LockState) values() []string {
	return names(Available, Reserved, Restricted, Seized, Terminated)
}

// SecondaryState tells apart the actions that lead to one primary state.
type SecondaryState string

// The values of SecondaryState.
const (
	Frozen      SecondaryState = "FROZEN"
	Conditional SecondaryState = "CONDITIONAL"
	Confiscated SecondaryState = "CONFISCATED"
	Liquidated  SecondaryState = "LIQUIDATED"
)

func (SecondaryState) values() []string {
	return names(Frozen, Conditional, Confiscated, Liquidated)
}

// Action is one of the six regulatory actions.
type Action string

// The values of Action.
const (
	Freeze     Action = "FREEZE"
	Seize      Action = "SEIZE"
	Confiscate Action = "CONFISCATE"
	Liquidate  Action = "LIQUIDATE"
	Restrict   Action = "RESTRICT"
	Recover    Action = "RECOVER"
)

func (Action) values() []string {
	return names(Freeze, Seize, Confiscate, Liquidate, Restrict, Recover)
}

// LockOperation is the kind of a LOCK_MANAGEMENT message.
type LockOperation string

// The values of LockOperation.
const (
	LockAcquire  LockOperation = "LOCK_ACQUIRE"
	LockRelease  LockOperation = "LOCK_RELEASE"
	LockExtend   LockOperation = "LOCK_EXTEND"
	LockEscalate LockOperation = "LOCK_ESCALATE"
)

func (LockOperation) values() []string {
	return names(LockAcquire, LockRelease, LockExtend, LockEscalate)
}

// ConflictPolicy says what LOCK_ACQUIRE does when the lock is held.
type ConflictPolicy string

// The values of ConflictPolicy.
const (
	ConflictFail    ConflictPolicy = "FAIL"
	ConflictWait    ConflictPolicy = "WAIT"
	ConflictPreempt ConflictPolicy = "PREEMPT"
)

func (ConflictPolicy) values() []string {
	return names(ConflictFail, ConflictWait, ConflictPreempt)
}

// QueryType is the kind of a QUERY.
type QueryType string

// The values of QueryType.
const (
	QueryAssetState        QueryType = "ASSET_STATE"
	QueryLockStatus        QueryType = "LOCK_STATUS"
	QueryRegulatoryHistory QueryType = "REGULATORY_HISTORY"
	QueryContractStatus    QueryType = "CONTRACT_STATUS"
)

func (QueryType) values() []string {
	return names(QueryAssetState, QueryLockStatus, QueryRegulatoryHistory, QueryContractStatus)
}

// AckType is the outcome that an ACK reports.
type AckType string

// The values of AckType.
const (
	AckReceived        AckType = "RECEIVED"
	AckProcessed       AckType = "PROCESSED"
	AckFailed          AckType = "FAILED"
	AckRejected        AckType = "REJECTED"
	AckPhasePrepareOK  AckType = "PHASE_PREPARE_OK"
	AckPhaseCommitOK   AckType = "PHASE_COMMIT_OK"
	AckPhaseFinalizeOK AckType = "PHASE_FINALIZE_OK"
	AckPhaseReject     AckType = "PHASE_REJECT"
)

func (AckType) values() []string {
	return names(AckReceived, AckProcessed, AckFailed, AckRejected,
		AckPhasePrepareOK, AckPhaseCommitOK, AckPhaseFinalizeOK, AckPhaseReject)
}

// Phase is a step of a round between chains.
type Phase string

// The values of Phase.
const (
	PhasePrepare  Phase = "PREPARE"
	PhaseCommit   Phase = "COMMIT"
	PhaseFinalize Phase = "FINALIZE"
)

func (Phase) values() []string {
	return names(PhasePrepare, PhaseCommit, PhaseFinalize)
}

// NodeStatus is the health that a HEARTBEAT reports.
type NodeStatus string

// The values of NodeStatus.
const (
	NodeHealthy     NodeStatus = "HEALTHY"
	NodeDegraded    NodeStatus = "DEGRADED"
	NodeRecovering  NodeStatus = "RECOVERING"
	NodeMaintenance NodeStatus = "MAINTENANCE"
)

func (NodeStatus) values() []string {
	return names(NodeHealthy, NodeDegraded, NodeRecovering, NodeMaintenance)
}

// GovernanceType is the kind of a GOVERNANCE message or of a proposal.
type GovernanceType string

// The values of GovernanceType.
const (
	GovernanceProposal              GovernanceType = "PROPOSAL"
	GovernanceVote                  GovernanceType = "VOTE"
	GovernanceExecute               GovernanceType = "EXECUTE"
	GovernanceAuthorityRegistration GovernanceType = "AUTHORITY_REGISTRATION"
	GovernanceRoutingTableUpdate    GovernanceType = "ROUTING_TABLE_UPDATE"
	GovernanceParameterChange       GovernanceType = "PARAMETER_CHANGE"
)

func (GovernanceType) values() []string {
	return names(GovernanceProposal, GovernanceVote, GovernanceExecute,
		GovernanceAuthorityRegistration, GovernanceRoutingTableUpdate, GovernanceParameterChange)
}

// VoteDirection is a voter's choice.
type VoteDirection string

// The values of VoteDirection.
const (
	VoteFor     VoteDirection = "FOR"
	VoteAgainst VoteDirection = "AGAINST"
	VoteAbstain VoteDirection = "ABSTAIN"
)

func (VoteDirection) values() []string {
	return names(VoteFor, VoteAgainst, VoteAbstain)
}

// ExecutionResult is the outcome that an EXECUTE message states.
type ExecutionResult string

// The values of ExecutionResult.
const (
	ExecutionSuccess ExecutionResult = "SUCCESS"
	ExecutionFailed  ExecutionResult = "FAILED"
	ExecutionPartial ExecutionResult = "PARTIAL"
)

func (ExecutionResult) values() []string {
	return names(ExecutionSuccess, ExecutionFailed, ExecutionPartial)
}

// ProofType is the kind of a proof.
type ProofType string

// The values of ProofType.
const (
	ProofFull        ProofType = "FULL"
	ProofIncremental ProofType = "INCREMENTAL"
	ProofAggregate   ProofType = "AGGREGATE"
	ProofGKR         ProofType = "GKR"
)

func (ProofType) values() []string {
	return names(ProofFull, ProofIncremental, ProofAggregate, ProofGKR)
}

// Direction is the side on which a sibling stands in a Merkle path.
type Direction string

// The values of Direction.
const (
	Left  Direction = "LEFT"
	Right Direction = "RIGHT"
)

func (Direction) values() []string {
	return names(Left, Right)
}

// ContractStatus is the state of the contract behind an asset.
type ContractStatus string

// The values of ContractStatus.
const (
	ContractPending    ContractStatus = "PENDING"
	ContractActive     ContractStatus = "ACTIVE"
	ContractDisputed   ContractStatus = "DISPUTED"
	ContractExpired    ContractStatus = "EXPIRED"
	ContractTerminated ContractStatus = "TERMINATED"
)

func (ContractStatus) values() []string {
	return names(ContractPending, ContractActive, ContractDisputed, ContractExpired, ContractTerminated)
}

// AuthorityLevel is an authority's place in the hierarchy, from the lowest to the highest.
type AuthorityLevel string

// The values of AuthorityLevel.
const (
	LevelRegional      AuthorityLevel = "REGIONAL"
	LevelNational      AuthorityLevel = "NATIONAL"
	LevelInternational AuthorityLevel = "INTERNATIONAL"
)

func (AuthorityLevel) values() []string {
	return names(LevelRegional, LevelNational, LevelInternational)
}

// KeyType is the algorithm of a node's SINGLE key.
type KeyType string

// The values of KeyType.
const (
	KeyEd25519 KeyType = "ED25519"
	KeyECDSA   KeyType = "ECDSA_SECP256K1"
)

func (KeyType) values() []string {
	return names(KeyEd25519, KeyECDSA)
}

// enum is a string type with a closed set of values.
type enum interface{ values() []string }

func names[T ~string](values ...T) []string {
	out := make([]string, len(values))
	for i, value := range values {
		out[i] = string(value)
	}
	return out
}
