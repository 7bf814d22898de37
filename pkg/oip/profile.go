package oip

import (
	"slices"
	"strings"
)

// Limits that a Missive chain sets beyond the form of a message.
const (
	// MaxTTLSeconds bounds ttlSeconds, and so how long a messageId is remembered.
	MaxTTLSeconds = 7 * 24 * 3600
	// MaxPeriodSeconds bounds voting periods, delays, appeal periods and locks.
	MaxPeriodSeconds = 10 * 365 * 24 * 3600
	// MaxTimeoutSeconds bounds the time that a round waits for one answer.
	MaxTimeoutSeconds = 24 * 3600
	// MaxRoundChains bounds the chains in one round.
	MaxRoundChains = 64
	// MaxAssetBytes bounds an asset's canonical JSON.
	MaxAssetBytes = 8 << 10
	// MaxSlipBytes bounds the canonical JSON of the slip that a message arrives with.
	MaxSlipBytes = 4 << 10
	// MaxRoundBytes bounds a message that travels between chains, its slip aside.
	MaxRoundBytes = 24 << 10
	// MaxReasonBytes bounds the reason for an action, which its history keeps.
	MaxReasonBytes = 4 << 10
	// MaxSigners bounds signerSet.
	MaxSigners = 64
	// MaxAllowedRecipients bounds the recipients that RESTRICT allows.
	MaxAllowedRecipients = 64
)

// CheckProfile checks what a Missive chain asks of a well-formed message, as far
// as that needs no state. Conditions are left to [CheckConditions].
func (m *Message) CheckProfile() error {
	h := m.Header
	if h.Routing.TTLSeconds > MaxTTLSeconds {
		return overLimit("header.routing.ttlSeconds", h.Routing.TTLSeconds, MaxTTLSeconds)
	}
	if h.SignatureType == SignatureThreshold {
		if len(h.SignerSet) > MaxSigners {
			return overLimit("header.signerSet", int64(len(h.SignerSet)), MaxSigners)
		}
		// Otherwise any quorum could speak as a node that never signed.
		if !slices.Contains(h.SignerSet, h.SourceNodeID) {
			return ErrInvalidThresholdSignature.Errorf("header.signerSet", "must include header.sourceNodeId")
		}
	}
	if err := checkSize("header.routing.routingSlip", h.Routing.RoutingSlip, MaxSlipBytes); err != nil {
		return err
	}
	if err := m.checkRouting(); err != nil {
		return err
	}
	if m.Proof != nil && m.Proof.ZKProof == "" && m.Proof.MerkleProof == nil {
		return ErrInvalidProof.Errorf("proof", "holds neither zkProof nor merkleProof")
	}
	if err := m.checkScopeProfile(); err != nil {
		return err
	}
	switch p := m.Payload.(type) {
	case *StateSync:
		return p.checkProfile(h)
	case *RegulatoryAction:
		return p.checkProfile()
	case *LockManagement:
		if len(p.EscalationReason) > MaxReasonBytes {
			return overLimit("payload.escalationReason", int64(len(p.EscalationReason)), MaxReasonBytes)
		}
	case *Governance:
		return p.checkProfile()
	}
	return nil
}

func (m *Message) checkScopeProfile() error {
	scope, path := m.Route(), "crossChainScope"
	if scope == nil {
		return nil
	}
	switch m.Payload.(type) {
	case *RegulatoryAction:
		path = "payload." + path
	case *StateSync, *LockManagement:
	default:
		return malformed(path, "is only for STATE_SYNC, LOCK_MANAGEMENT and REGULATORY_ACTION; submit a %s to each chain", m.Header.MessageType)
	}
	routing := m.Header.Routing
	named := routing.TargetScope.TargetChains
	switch {
	case len(scope.TargetChains) > MaxRoundChains:
		return overLimit(path+".targetChains", int64(len(scope.TargetChains)), MaxRoundChains)
	case scope.TimeoutSeconds > MaxTimeoutSeconds:
		return overLimit(path+".timeoutSeconds", scope.TimeoutSeconds, MaxTimeoutSeconds)
	case scope.Atomicity != routing.Atomicity && !m.Forced():
		return malformed(path+".atomicity", "must match header.routing.atomicity, %s", routing.Atomicity)
	case len(named) > 0 && !slices.Equal(slices.Sorted(slices.Values(named)), slices.Sorted(slices.Values(scope.TargetChains))):
		return malformed(path+".targetChains", "must match header.routing.targetScope.targetChains")
	}
	return checkSize("payload", m.WithoutSlip(), MaxRoundBytes)
}

// WithoutSlip returns a copy of the message with no routing slip. Its signature
// is as valid as the original's.
func (m *Message) WithoutSlip() *Message {
	bare := *m
	bare.Header.Routing.RoutingSlip = nil
	return &bare
}

func (p *StateSync) checkProfile(h Header) error {
	if strings.HasPrefix(h.SourceChainID, "canton:") && p.DriverAttestation == nil {
		return ErrInvalidDriverAttestation.Errorf("payload.driverAttestation", "is required of a sync from Canton")
	}
	if p.Delta != nil {
		if p.SyncType != IncrementalSync {
			return malformed("payload.delta", "must be omitted when syncType is %s", p.SyncType)
		}
		if err := p.Delta.checkProfile(); err != nil {
			return err
		}
		if err := p.checkEscalation(); err != nil {
			return err
		}
	}
	return checkSize("payload.asset", p.Asset, MaxAssetBytes)
}

func (p *StateSync) checkEscalation() error {
	switch status := p.Asset.LockStatus; {
	case !slices.Contains(p.Delta.ChangedFields, PrimaryStatePath):
	case len(p.Delta.ChangedFields) > 1:
		return malformed("payload.delta.changedFields", "a sync that changes %s must change nothing else", PrimaryStatePath)
	case status == nil || !Equal(status.Primary, p.Delta.NewValues[PrimaryStatePath]):
		return malformed("payload.delta.newValues."+PrimaryStatePath, "is not the value in payload.asset")
	}
	return nil
}

func (p *RegulatoryAction) checkProfile() error {
	r := p.Payload
	switch {
	case len(r.Reason) > MaxReasonBytes:
		return overLimit("payload.payload.reason", int64(len(r.Reason)), MaxReasonBytes)
	case r.AppealPeriodSeconds > MaxPeriodSeconds:
		return overLimit("payload.payload.appealPeriodSeconds", r.AppealPeriodSeconds, MaxPeriodSeconds)
	case r.Restrictions != nil && len(r.Restrictions.AllowedRecipients) > MaxAllowedRecipients:
		return overLimit("payload.payload.restrictions.allowedRecipients", int64(len(r.Restrictions.AllowedRecipients)), MaxAllowedRecipients)
	case r.Cancels != "" && p.ScheduledExecution != nil:
		return malformed("payload.scheduledExecution", "cannot defer a cancellation")
	}
	return nil
}

func (p *Governance) checkProfile() error {
	if !p.Proposes() {
		return nil
	}
	d := p.ProposalDetails
	switch {
	case d == nil:
		return malformed("payload.proposalDetails", "is required: %s takes effect only through a vote", p.GovernanceType)
	case p.GovernanceType != GovernanceProposal && p.GovernanceType != d.ProposalKind:
		return malformed("payload.proposalDetails.proposalKind", "must match governanceType %s", p.GovernanceType)
	case d.VotingPeriodSeconds > MaxPeriodSeconds:
		return overLimit("payload.proposalDetails.votingPeriodSeconds", d.VotingPeriodSeconds, MaxPeriodSeconds)
	case d.ExecutionDelaySeconds > MaxPeriodSeconds:
		return overLimit("payload.proposalDetails.executionDelaySeconds", d.ExecutionDelaySeconds, MaxPeriodSeconds)
	}
	_, err := d.Changes()
	return err
}

func checkSize(path string, v any, limit int) error {
	data, err := Canonical(v)
	if err != nil {
		return malformed(path, "%v", err)
	}
	if len(data) > limit {
		return ErrMessageTooLarge.Errorf(path, "has %d bytes, the limit is %d", len(data), limit)
	}
	return nil
}

func overLimit(path string, got, limit int64) error {
	return ErrLimitExceeded.Errorf(path, "got %d, the limit is %d", got, limit)
}
