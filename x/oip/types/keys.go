// Package types holds the messages, state and errors of x/oip.
package types

import (
	"time"

	"cosmossdk.io/collections"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/address"
)

// ModuleName names the module, its store, its role and its packet type.
const ModuleName = "oip"

// Limits that no parameter changes. Those on a message itself are in pkg/oip.
const (
	// MaxHolders bounds the holders that one binding lists.
	MaxHolders = 100
	// MaxWaiters bounds the line for one lock.
	MaxWaiters = 16
	// MaxTimersPerBlock bounds the due work of one kind that a block does.
	MaxTimersPerBlock = 100
	// SweepBatch is how many balances one asset moves in a block.
	SweepBatch = 100
	// TallyBatch is how many votes one proposal counts in a block.
	TallyBatch = 100
	// MaxDelegationsCounted bounds the delegations that count for one voter.
	MaxDelegationsCounted = 100
	// MaxHistoryInAnswer is how many of the latest actions a QUERY returns.
	MaxHistoryInAnswer = 100
	// MaxExpiriesPerBlock bounds the finished rounds and earlier states that a block removes.
	MaxExpiriesPerBlock = 500
	// ExecutionWindow is how long an approved proposal can be executed.
	ExecutionWindow = 30 * 24 * time.Hour
	// AbandonWindow is how long after its last moment a round waits for a silent chain.
	AbandonWindow = 30 * 24 * time.Hour
	// CharterNotice is how long a token's first charter waits if others already hold the token.
	CharterNotice = 7 * 24 * time.Hour
	// MaxHoldingsRead bounds the balances, and the assets, that a QUERY by address reads.
	MaxHoldingsRead = 1000
)

// The prefixes of the module's collections.
var (
	ParamsPrefix         = collections.NewPrefix(0)
	DocumentsPrefix      = collections.NewPrefix(1)
	RegulationsPrefix    = collections.NewPrefix(2)
	LocksPrefix          = collections.NewPrefix(3)
	BindingsPrefix       = collections.NewPrefix(4)
	BoundDenomsPrefix    = collections.NewPrefix(5)
	CoveragePrefix       = collections.NewPrefix(6)
	ProtectedPrefix      = collections.NewPrefix(7)
	CustodyPrefix        = collections.NewPrefix(8)
	SweepsPrefix         = collections.NewPrefix(9)
	HistoryPrefix        = collections.NewPrefix(10)
	SnapshotsPrefix      = collections.NewPrefix(11)
	AttestationsPrefix   = collections.NewPrefix(12)
	RoundsPrefix         = collections.NewPrefix(13)
	RoundMessagesPrefix  = collections.NewPrefix(14)
	ParticipationsPrefix = collections.NewPrefix(15)
	ClaimsPrefix         = collections.NewPrefix(16)
	DeadLettersPrefix    = collections.NewPrefix(17)
	AuditAcksPrefix      = collections.NewPrefix(18)
	RegistryPrefix       = collections.NewPrefix(19)
	ProposalsPrefix      = collections.NewPrefix(20)
	BallotsPrefix        = collections.NewPrefix(21)
	HeartbeatsPrefix     = collections.NewPrefix(22)
	ReceiptsPrefix       = collections.NewPrefix(23)
	TimersPrefix         = collections.NewPrefix(24)
	AgendaPrefix         = collections.NewPrefix(25)
	ExpiryPrefix         = collections.NewPrefix(26)
	FinishedPrefix       = collections.NewPrefix(27)
	ChartersPrefix       = collections.NewPrefix(28)
	HoldingsPrefix       = collections.NewPrefix(29)
)

// Registry names one of the four registries.
type Registry string

// The registries, named as in a proposal's changes.
const (
	RegistryChains         Registry = "chains"
	RegistryAssetLocations Registry = "assetLocations"
	RegistryAuthorities    Registry = "authorities"
	RegistryNodes          Registry = "nodes"
)

// ProposalState is how far a proposal has come.
type ProposalState string

// The states of a proposal.
const (
	ProposalVoting   ProposalState = "VOTING"
	ProposalApproved ProposalState = "APPROVED"
	ProposalRejected ProposalState = "REJECTED"
	ProposalExecuted ProposalState = "EXECUTED"
)

// TimerKind is a kind of work that falls due. Each kind has its own share of a
// block, so a flood of one delays no other.
type TimerKind string

// The kinds of timer.
const (
	TimerSchedule TimerKind = "schedule"
	TimerRound    TimerKind = "round"
	TimerSweep    TimerKind = "sweep"
	TimerLock     TimerKind = "lock"
	TimerTally    TimerKind = "tally"
	TimerReceipt  TimerKind = "receipt"
)

// TimerKinds returns the kinds in the order in which a block serves them.
func TimerKinds() []TimerKind {
	return []TimerKind{TimerSchedule, TimerRound, TimerSweep, TimerLock, TimerTally, TimerReceipt}
}

// CustodyAddress returns the keyless account that holds an asset's seized tokens.
func CustodyAddress(assetID string) sdk.AccAddress {
	return address.Module(ModuleName, []byte("custody/"+assetID))
}

// Seconds converts a number of seconds, which must be within oip.MaxPeriodSeconds.
func Seconds(n int64) time.Duration { return time.Duration(n) * time.Second }
