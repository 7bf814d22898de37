package oip

import (
	"crypto/sha256"
	"maps"
	"slices"
	"strings"
)

// Asset is Missive's form of the specification's OIPAsset.
type Asset struct {
	AssetID    string `json:"assetId" oip:"id"`
	AssetClass string `json:"assetClass" oip:"id"`
	// LockStatus belongs to the chain. It is outside the state hash.
	LockStatus *LockStatus `json:"lockStatus,omitzero"`
	// Jurisdiction limits the authorities that may act. It never changes.
	Jurisdiction string    `json:"jurisdiction,omitzero" oip:"id"`
	ExpiryTime   Timestamp `json:"expiryTime,omitzero" oip:"time"`
	// Maintainers are the nodes that may sync the asset, beside the one that registered it.
	Maintainers  []string      `json:"maintainers,omitzero" oip:"id"`
	Contract     *Contract     `json:"contract,omitzero"`
	AccessPolicy *AccessPolicy `json:"accessPolicy,omitzero"`
	Metadata     Object        `json:"metadata,omitzero"`
}

// LockStatus is an asset's place in the transition table.
type LockStatus struct {
	Primary   LockState      `json:"primary"`
	Secondary SecondaryState `json:"secondary,omitzero"`
}

// Contract is the agreement behind an asset.
type Contract struct {
	ContractID string         `json:"contractId" oip:"id"`
	Status     ContractStatus `json:"status"`
}

// AccessPolicy limits what a QUERY returns. It hides nothing from those who
// read the chain's state.
type AccessPolicy struct {
	// Readers are the OCIDs that may ask for every field.
	Readers []string `json:"readers" oip:"id"`
	// PublicFields are the dot-paths that any node may ask for.
	PublicFields []string `json:"publicFields,omitzero" oip:"id"`
}

// StateHash returns the SHA-256 of the asset's canonical JSON without
// lockStatus. A lock or a freeze on one chain therefore never breaks the
// continuity of syncs.
func (a Asset) StateHash() (string, error) {
	a.LockStatus = nil
	data, err := Canonical(a)
	sum := sha256.Sum256(data)
	return EncodeHex(sum[:]), err
}

// PrimaryStatePath is the dot-path by which a delta changes the lock state.
const PrimaryStatePath = "lockStatus.primary"

// StateDelta lists the changes of an incremental sync. A field that is added
// has no old value, and one that is removed has no new value.
type StateDelta struct {
	ChangedFields []string `json:"changedFields" oip:"id"`
	OldValues     Object   `json:"oldValues"`
	NewValues     Object   `json:"newValues"`
}

func (d *StateDelta) checkProfile() error {
	const path = "payload.delta"
	for _, values := range []struct {
		name   string
		object Object
	}{{"oldValues", d.OldValues}, {"newValues", d.NewValues}} {
		if field, found := firstUnknown(values.object, d.ChangedFields); found {
			return malformed(member(path+"."+values.name, field), "is not in changedFields")
		}
	}
	return checkDistinct(path+".changedFields", d.ChangedFields)
}

// Verify checks that the delta is the whole difference between two states,
// lockStatus aside.
func (d *StateDelta) Verify(before, after Asset) error {
	before.LockStatus, after.LockStatus = nil, nil
	old, err := ToObject(before)
	if err != nil {
		return err
	}
	updated, err := ToObject(after)
	if err != nil {
		return err
	}
	fields := slices.DeleteFunc(slices.Clone(d.ChangedFields), func(f string) bool { return f == PrimaryStatePath })
	for _, field := range fields {
		if value, _ := lookup(old, field); !Equal(value, d.OldValues[field]) {
			return ErrStateHashMismatch.Errorf(member("payload.delta.oldValues", field), "is not the value on this chain")
		}
		if value, _ := lookup(updated, field); !Equal(value, d.NewValues[field]) {
			return malformed(member("payload.delta.newValues", field), "is not the value in payload.asset")
		}
	}
	if field, found := unlistedChange(old, updated, "", fields); found {
		return malformed("payload.delta.changedFields", "leaves out %s, which changed", quote(field))
	}
	return nil
}

// unlistedChange returns the first path at which two values differ and that is
// not within a listed field.
func unlistedChange(a, b any, path string, listed []string) (string, bool) {
	if slices.Contains(listed, path) {
		return "", false
	}
	left, leftIsObject := a.(Object)
	right, rightIsObject := b.(Object)
	if bothObjects := (leftIsObject || a == nil) && (rightIsObject || b == nil); !bothObjects {
		return path, !Equal(a, b)
	}
	names := slices.AppendSeq(slices.Collect(maps.Keys(left)), maps.Keys(right))
	slices.Sort(names)
	for _, name := range slices.Compact(names) {
		child := strings.TrimPrefix(path+"."+name, ".")
		// No dot-path reaches a key with a dot in it, so its parent must be listed.
		if strings.Contains(name, ".") && !Equal(left[name], right[name]) {
			return path, true
		}
		if field, found := unlistedChange(left[name], right[name], child, listed); found {
			return field, true
		}
	}
	return "", false
}

func lookup(object Object, path string) (any, bool) {
	var value any = object
	for name := range strings.SplitSeq(path, ".") {
		parent, _ := value.(Object)
		var found bool
		if value, found = parent[name]; !found {
			return nil, false
		}
	}
	return value, true
}

// Select returns the parts of object that the dot-paths name, nested as they
// were. A path that names nothing is left out.
func Select(object Object, paths []string) Object {
	selected := Object{}
	for _, path := range paths {
		value, found := lookup(object, path)
		if !found {
			continue
		}
		names := strings.Split(path, ".")
		parent := selected
		for _, name := range names[:len(names)-1] {
			child, ok := parent[name].(Object)
			if !ok {
				child = Object{}
				parent[name] = child
			}
			parent = child
		}
		parent[names[len(names)-1]] = value
	}
	return selected
}

// IsPublic reports whether a dot-path lies within one of the public fields.
func (p *AccessPolicy) IsPublic(path string) bool {
	return slices.ContainsFunc(p.PublicFields, func(field string) bool {
		return path == field || strings.HasPrefix(path, field+".")
	})
}

// DriverAttestation is Missive's form of CantonDriverAttestation: a driver's
// word that a ledger transaction led to the state in a sync.
type DriverAttestation struct {
	DriverID        string    `json:"driverId" oip:"id"`
	DriverVersion   string    `json:"driverVersion" oip:"id"`
	DriverSignature string    `json:"driverSignature" oip:"hex"`
	Timestamp       Timestamp `json:"timestamp" oip:"time"`
	TransactionID   string    `json:"transactionId" oip:"id"`
	LedgerOffset    string    `json:"ledgerOffset" oip:"id"`
	WorkflowID      string    `json:"workflowId,omitzero" oip:"id"`
	VerifiedClaims  []string  `json:"verifiedClaims,omitzero"`
	PartyMapping    Object    `json:"partyMapping,omitzero"`
}
