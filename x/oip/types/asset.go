package types

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"cosmossdk.io/math"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/oip"
)

// NewDocument returns the stored form of an asset.
func NewDocument(asset oip.Asset, registrar string) (Document, error) {
	asset.LockStatus = nil
	data, err := oip.Canonical(asset)
	if err != nil {
		return Document{}, err
	}
	hash, err := asset.StateHash()
	return Document{AssetID: asset.AssetID, Json: string(data), StateHash: hash, Registrar: registrar}, err
}

// Asset decodes the document.
func (d Document) Asset() (oip.Asset, error) {
	var asset oip.Asset
	err := oip.Decode([]byte(d.Json), &asset)
	return asset, err
}

// Status returns the asset's place in the transition table.
func (r Regulation) Status(locked bool) oip.LockStatus {
	if r.Primary == oip.Available && locked {
		return oip.LockStatus{Primary: oip.Reserved}
	}
	return oip.LockStatus{Primary: r.Primary, Secondary: r.Secondary}
}

// Subject names what the regulation is about: its asset, or one holder of that.
func (r Regulation) Subject() string { return Subject(r.AssetID, r.Holder) }

// Subject joins an asset and a holder, if there is one. No id holds a line break.
func Subject(assetID, holder string) string {
	if holder == "" {
		return assetID
	}
	return assetID + "\n" + holder
}

// InForce reports whether the regulation stops any send.
func (r Regulation) InForce() bool { return r.Primary != oip.Available || r.Settling }

// CheckSend returns why the regulation stops a send that its asset covers, or nil.
// The coin is all that the sender sends in the transaction.
func (r Regulation) CheckSend(from, to sdk.AccAddress, coin sdk.Coin) error {
	stopped := func(format string, args ...any) error {
		what := fmt.Sprintf("%s is bound to asset %q", coin.Denom, r.AssetID)
		if r.Holder != "" {
			what = fmt.Sprintf("%s has a holding of asset %q", r.Holder, r.AssetID)
		}
		return oip.ErrTransferStopped.Errorf("", "%s, %s", what, fmt.Sprintf(format, args...))
	}
	switch {
	case r.Settling:
		return stopped("on which an action is being settled")
	case r.Primary == oip.Available, r.Primary == oip.Terminated && r.Holder == "" && r.FrozenBy == "" && from.String() == r.Destination:
		return nil
	case r.FrozenBy != "":
		return stopped("which is %s, and frozen since", r.Status(false))
	case r.Secondary != oip.Conditional:
		return stopped("which is %s", r.Status(false))
	case len(r.AllowedRecipients) > 0 && !slices.Contains(r.AllowedRecipients, to.String()):
		return stopped("whose restrictions do not allow the recipient %s", to)
	}
	// A limit too large for an Int is above every amount.
	if limit, ok := math.NewIntFromString(r.MaxAmount); ok && coin.Amount.GT(limit) {
		return stopped("whose restrictions allow at most %s in one transaction", limit)
	}
	return nil
}

// Stamp records that an authority of a level changed the regulation at a time.
func (r *Regulation) Stamp(level oip.AuthorityLevel, at time.Time) {
	stamps := make([]int64, oip.LevelInternational.Rank())
	copy(stamps, r.ChangedAt)
	for i := range max(1, level.Rank()) {
		stamps[i] = max(stamps[i], at.UnixMilli())
	}
	r.ChangedAt = stamps
}

// LastChange returns when an authority of a level or above last changed the regulation.
func (r Regulation) LastChange(level oip.AuthorityLevel) time.Time {
	if i := max(1, level.Rank()) - 1; i < len(r.ChangedAt) {
		return time.UnixMilli(r.ChangedAt[i]).UTC()
	}
	return time.Time{}
}

// Regulations returns the new regulations of an action: the asset's, or those of the holders that it names.
func (e *Effect) Regulations() []Regulation {
	if e.Regulation != nil {
		return []Regulation{*e.Regulation}
	}
	return e.Holders
}

// Actor returns the level of the authority that acts. Version 1 kept only the regulation's.
func (e *Effect) Actor() oip.AuthorityLevel {
	if e.Level == "" && e.Regulation != nil {
		return cmp.Or(e.Regulation.Level, oip.LevelInternational)
	}
	return e.Level
}

// Decode reads the charter's terms.
func (c Charter) Decode() (*oip.Charter, error) {
	terms := &oip.Charter{}
	return terms, oip.Decode([]byte(c.Json), terms)
}

// Validate checks the form of a binding.
func (b Binding) Validate() error {
	if err := sdk.ValidateDenom(b.Denom); err != nil {
		return oip.ErrInvalidBinding.Errorf("denom", "%v", err)
	}
	if len(b.Holders) > MaxHolders {
		return oip.ErrLimitExceeded.Errorf("holders", "got %d, the limit is %d", len(b.Holders), MaxHolders)
	}
	for i, holder := range b.Holders {
		if _, err := ParseAccount("holders", holder); err != nil {
			return err
		}
		if slices.Contains(b.Holders[:i], holder) {
			return oip.ErrInvalidBinding.Errorf("holders", "%s is listed twice", holder)
		}
	}
	return nil
}

// ParseAccount reads an address of this chain. It refuses the upper-case
// spelling, so that stored addresses can be compared as text.
func ParseAccount(path, text string) (sdk.AccAddress, error) {
	account, err := sdk.AccAddressFromBech32(text)
	if err != nil || account.String() != text {
		return nil, oip.ErrInvalidAddressFormat.Errorf(path, "%.128q is not a lower-case account address of this chain", text)
	}
	return account, nil
}
