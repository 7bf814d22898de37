package types

import (
	"time"

	"github.com/missive-zone/missive/pkg/oip"
)

// RegistryEntries returns the versions that changes made at a time add to the
// registries. An effectiveAt that has passed means that time, since what was in
// force before cannot change.
func RegistryEntries(changes oip.Changes, now time.Time) ([]RegistryEntry, error) {
	at := now
	if later := changes.EffectiveAt.Time(); later.After(now) {
		at = later
	}
	var entries []RegistryEntry
	var failure error
	set := func(registry Registry, id string, value any) {
		data, err := oip.Canonical(value)
		if err != nil {
			failure = err
		}
		entries = append(entries, RegistryEntry{Registry: registry, EntryID: id, EffectiveAt: at, Json: string(data)})
	}
	remove := func(registry Registry, ids []string) {
		for _, id := range ids {
			entries = append(entries, RegistryEntry{Registry: registry, EntryID: id, EffectiveAt: at})
		}
	}
	for _, chain := range changes.Chains {
		set(RegistryChains, chain.ShortName, chain)
	}
	for _, location := range changes.AssetLocations {
		set(RegistryAssetLocations, location.AssetID, location)
	}
	for _, authority := range changes.Authorities {
		set(RegistryAuthorities, authority.AuthorityID, authority)
	}
	for _, node := range changes.Nodes {
		set(RegistryNodes, node.NodeID, node)
	}
	if r := changes.Remove; r != nil {
		remove(RegistryChains, r.Chains)
		remove(RegistryAssetLocations, r.AssetLocations)
		remove(RegistryAuthorities, r.Authorities)
		remove(RegistryNodes, r.Nodes)
	}
	seen := map[[2]string]bool{}
	for _, entry := range entries {
		key := [2]string{string(entry.Registry), entry.EntryID}
		if seen[key] {
			return nil, oip.ErrInvalidPayloadFormat.Errorf(string(entry.Registry), "%q is changed twice", entry.EntryID)
		}
		seen[key] = true
	}
	return entries, failure
}

// Validate checks that the name is a registry's.
func (r Registry) Validate() error {
	switch r {
	case RegistryChains, RegistryAssetLocations, RegistryAuthorities, RegistryNodes:
		return nil
	}
	return oip.ErrNotFound.Errorf("registry", "must be %s, %s, %s or %s; got %.64q",
		RegistryChains, RegistryAssetLocations, RegistryAuthorities, RegistryNodes, r)
}

// Validate checks the entry's form, and a node's keys.
func (e RegistryEntry) Validate() error {
	if err := e.Registry.Validate(); err != nil || e.Json == "" {
		return err
	}
	var changes oip.Changes
	if err := oip.Decode([]byte(`{"`+string(e.Registry)+`":[`+e.Json+`]}`), &changes); err != nil {
		return err
	}
	entries, err := RegistryEntries(changes, e.EffectiveAt)
	if err != nil {
		return err
	}
	if len(entries) != 1 || entries[0].EntryID != e.EntryID {
		return oip.ErrInvalidPayloadFormat.Errorf(string(e.Registry), "entry %q holds another id", e.EntryID)
	}
	return changes.VerifyKeys()
}
