package types

import (
	"fmt"
	"slices"

	"github.com/missive-zone/missive/pkg/oip"
)

// DefaultGenesis returns a state with empty registries, which takes no message
// until the oip role or governance registers a node.
func DefaultGenesis() *GenesisState { return &GenesisState{Params: DefaultParams()} }

// Validate checks what can be checked without the rest of the chain's state.
func (s *GenesisState) Validate() error {
	for _, check := range []func() error{s.Params.Validate, s.validateAssets, s.validateCharters, s.validateRounds, s.validateNetwork} {
		if err := check(); err != nil {
			return err
		}
	}
	return nil
}

func (s *GenesisState) validateAssets() error {
	assets := map[string]bool{}
	for _, document := range s.Documents {
		asset, err := document.Asset()
		if err != nil {
			return fmt.Errorf("asset %q: %w", document.AssetID, err)
		}
		if want, err := NewDocument(asset, document.Registrar); err != nil || want != document {
			return fmt.Errorf("asset %q: its id, canonical JSON and state hash do not agree", document.AssetID)
		}
		if assets[document.AssetID] {
			return fmt.Errorf("asset %q is listed twice", document.AssetID)
		}
		assets[document.AssetID] = true
	}
	for _, regulation := range s.Regulations {
		states := []oip.LockState{oip.Available, oip.Restricted, oip.Seized, oip.Terminated}
		if !assets[regulation.AssetID] || !slices.Contains(states, regulation.Primary) {
			return fmt.Errorf("regulation of %q: unknown asset or state", regulation.AssetID)
		}
		if _, err := ParseAccount("regulations", regulation.Holder); err != nil && regulation.Holder != "" {
			return err
		}
	}
	for _, lock := range s.Locks {
		if !assets[lock.AssetID] {
			return fmt.Errorf("lock on %q: unknown asset", lock.AssetID)
		}
	}
	bound := map[string]bool{}
	for _, binding := range s.Bindings {
		if !assets[binding.AssetID] || bound[binding.AssetID] {
			return fmt.Errorf("binding of %q: the asset is unknown or bound twice", binding.AssetID)
		}
		if err := binding.Validate(); err != nil {
			return fmt.Errorf("binding of %q: %w", binding.AssetID, err)
		}
		bound[binding.AssetID] = true
	}
	for _, custody := range s.Custody {
		if _, err := ParseAccount("custody", custody.Holder); err != nil {
			return err
		}
		if !bound[custody.AssetID] || custody.Amount.IsNil() || !custody.Amount.IsPositive() {
			return fmt.Errorf("custody under %q: the asset is not bound or the amount is not positive", custody.AssetID)
		}
	}
	return nil
}

func (s *GenesisState) validateCharters() error {
	own := map[string]bool{}
	for _, binding := range s.Bindings {
		own[binding.AssetID] = binding.AssetID == binding.Denom && len(binding.Holders) == 0
	}
	for _, charter := range s.Charters {
		terms, err := charter.Decode()
		if err == nil {
			err = terms.VerifyKeys()
		}
		if err != nil {
			return fmt.Errorf("charter of %q: %w", charter.Denom, err)
		}
		if !own[charter.Denom] {
			return fmt.Errorf("charter of %q: it is listed twice, or no asset of that id is bound to the whole token", charter.Denom)
		}
		own[charter.Denom] = false
	}
	return nil
}

func (s *GenesisState) validateRounds() error {
	messages := map[string]bool{}
	for _, message := range s.RoundMessages {
		if _, err := oip.Parse([]byte(message.Message)); err != nil {
			return fmt.Errorf("round %s: %w", message.MessageID, err)
		}
		messages[message.MessageID] = true
	}
	for _, round := range s.Rounds {
		if !messages[round.MessageID] {
			return fmt.Errorf("round %s has no message", round.MessageID)
		}
	}
	for _, part := range s.Participations {
		if part.Open() != (part.Effect != nil) {
			return fmt.Errorf("participation in %s: it must hold an effect exactly while it is open", part.MessageID)
		}
	}
	return nil
}

func (s *GenesisState) validateNetwork() error {
	for _, entry := range s.Registry {
		if err := entry.Validate(); err != nil {
			return fmt.Errorf("registry entry %q: %w", entry.EntryID, err)
		}
	}
	for _, timer := range s.Timers {
		if !slices.Contains(TimerKinds(), timer.Kind) {
			return fmt.Errorf("timer of unknown kind %q", timer.Kind)
		}
	}
	for _, account := range s.ProtectedAccounts {
		if _, err := ParseAccount("protected_accounts", account); err != nil {
			return err
		}
	}
	return nil
}
