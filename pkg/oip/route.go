package oip

import (
	"slices"
	"strings"
)

const (
	// MaxNamedHolders bounds the accounts that one action names.
	MaxNamedHolders = 32
	// impliedTimeoutSeconds is the timeout of a round that only the header asks for.
	impliedTimeoutSeconds = 60

	addressesPath = "header.routing.targetScope.targetAddresses"
)

// Escalation returns the state to which a sync or a lock message moves its asset,
// which makes it a regulatory action, or "" for any other message.
func (m *Message) Escalation() LockState {
	switch p := m.Payload.(type) {
	case *LockManagement:
		if p.Operation == LockEscalate {
			return p.NewPrimaryState
		}
	case *StateSync:
		if p.Delta != nil && p.Asset.LockStatus != nil && slices.Contains(p.Delta.ChangedFields, PrimaryStatePath) {
			return p.Asset.LockStatus.Primary
		}
	}
	return ""
}

// Regulates reports whether the message is a regulatory action, or escalates to one.
func (m *Message) Regulates() bool {
	return m.Header.MessageType == TypeRegulatoryAction || m.Escalation() != ""
}

// Forced reports whether the message is a CRITICAL action, which is all or nothing on all of its asset's chains.
func (m *Message) Forced() bool {
	return m.Header.Routing.Priority == PriorityCritical && m.Regulates()
}

// Route returns the terms of the message's round, or nil if it concerns one chain
// only. They are its crossChainScope, or else what its header asks for.
func (m *Message) Route() *CrossChainScope {
	if scope := m.Scope(); scope != nil || !m.changesAsset() {
		return scope
	}
	routing := m.Header.Routing
	chains := routing.TargetScope.TargetChains
	if len(chains) < 2 && !m.Forced() {
		return nil
	}
	if len(chains) == 0 {
		chains = []string{strings.TrimPrefix(m.Header.SourceChainID, "cosmos:")}
	}
	scope := &CrossChainScope{TargetChains: chains, Atomicity: routing.Atomicity, TimeoutSeconds: impliedTimeoutSeconds, FallbackPolicy: FallbackAbort}
	if lock, ok := m.Payload.(*LockManagement); m.Forced() || ok && lock.ConflictPolicy == ConflictWait {
		scope.FallbackPolicy = FallbackRetry
	}
	return scope
}

func (m *Message) changesAsset() bool {
	return slices.Contains([]MessageType{TypeStateSync, TypeRegulatoryAction, TypeLockManagement}, m.Header.MessageType)
}

// Holders returns the accounts that the message names on a chain. On a chain for
// which it names none, those are all that it names elsewhere.
func (m *Message) Holders(chain string) []string {
	var own, all []string
	for _, address := range m.Header.Routing.TargetScope.TargetAddresses {
		name, account, _ := strings.Cut(address, ":")
		if all = append(all, account); name == chain {
			own = append(own, account)
		}
	}
	if len(own) == 0 {
		own = all
	}
	slices.Sort(own)
	return slices.Compact(own)
}

// SetHolders narrows an action to some accounts, on all of its chains.
func (m *Message) SetHolders(accounts ...string) {
	chains := m.Header.Routing.TargetScope.TargetChains
	if scope := m.Route(); scope != nil {
		chains = scope.TargetChains
	}
	var addresses []string
	for _, account := range accounts {
		addresses = append(addresses, strings.Join(append(slices.Clone(chains[:min(1, len(chains))]), account), ":"))
	}
	m.Header.Routing.TargetScope.TargetAddresses = addresses
}

// QueriedAddress returns the ERC-3770 address that a QUERY asks about, or "" if its target does not have that form.
func (m *Message) QueriedAddress() string {
	if query, ok := m.Payload.(*Query); ok && checkAddress("", query.TargetIdentifier) == nil {
		return query.TargetIdentifier
	}
	return ""
}

// checkRouting refuses whatever the header asks for that a chain would not do.
func (m *Message) checkRouting() error {
	routing := m.Header.Routing
	targets, atomic := routing.TargetScope, routing.Atomicity != BestEffort
	switch id := m.AssetID(); {
	case id != "" && len(targets.TargetAssets) > 0 && !slices.Equal(targets.TargetAssets, []string{id}) && m.QueriedAddress() == "":
		return malformed("header.routing.targetScope.targetAssets", "must name only the payload's asset, %q", id)
	case atomic && !m.changesAsset() && len(targets.TargetChains) > 1:
		return malformed("header.routing.atomicity", "a %s runs on one chain at a time: use BEST_EFFORT, and submit it to each", m.Header.MessageType)
	case atomic && m.changesAsset() && m.Route() == nil && len(targets.TargetChains) == 0:
		return malformed("header.routing.targetScope.targetChains", "must name the chains on which the message is %s", routing.Atomicity)
	}
	if err := checkDistinct("header.routing.targetScope.targetChains", targets.TargetChains); err != nil && m.changesAsset() {
		return err
	}
	if err := m.checkAddresses(); err != nil {
		return err
	}
	if about := m.answers(); routing.CorrelationID != "" && len(about) > 0 &&
		!slices.ContainsFunc(about, func(id string) bool { return strings.EqualFold(id, routing.CorrelationID) }) {
		return malformed("header.routing.correlationId", "must be %s, the message that the payload is about", about[0])
	}
	return nil
}

// answers returns the ids of the earlier message that the payload is about.
func (m *Message) answers() []string {
	switch p := m.Payload.(type) {
	case *Ack:
		if p.PhaseContext != nil {
			return []string{p.AcknowledgedMessageID, p.PhaseContext.OriginalMessageID}
		}
		return []string{p.AcknowledgedMessageID}
	case *RegulatoryAction:
		if p.Payload.Cancels != "" {
			return []string{p.Payload.Cancels}
		}
	}
	return nil
}

func (m *Message) checkAddresses() error {
	targets := m.Header.Routing.TargetScope
	switch {
	case len(targets.TargetAddresses) == 0, m.AssetID() == "", slices.Equal(targets.TargetAddresses, []string{m.QueriedAddress()}):
		return nil
	case m.Header.MessageType == TypeQuery:
		return malformed(addressesPath, "cannot narrow a QUERY: give the address as payload.targetIdentifier, and the asset in targetAssets")
	case !m.Regulates():
		return malformed(addressesPath, "can narrow only an action: this %s is about the whole asset", m.Header.MessageType)
	case len(m.Holders("")) > MaxNamedHolders:
		return overLimit(addressesPath, int64(len(m.Holders(""))), MaxNamedHolders)
	}
	return nil
}
