package types

import (
	"slices"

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

// CheckSend returns why the regulation stops a send that its asset covers, or nil.
func (r Regulation) CheckSend(from, to sdk.AccAddress, coin sdk.Coin) error {
	stopped := func(format string, args ...any) error {
		return oip.ErrTransferStopped.Errorf("", "%s is bound to asset %q, "+format, append([]any{coin.Denom, r.AssetID}, args...)...)
	}
	switch {
	case r.Settling:
		return stopped("on which an action is being settled")
	case r.Primary == oip.Available, r.Primary == oip.Terminated && from.String() == r.Destination:
		return nil
	case r.Secondary != oip.Conditional:
		return stopped("which is %s", r.Status(false))
	case len(r.AllowedRecipients) > 0 && !slices.Contains(r.AllowedRecipients, to.String()):
		return stopped("whose restrictions do not allow the recipient %s", to)
	}
	// A limit too large for an Int is above every amount.
	if limit, ok := math.NewIntFromString(r.MaxAmount); ok && coin.Amount.GT(limit) {
		return stopped("whose restrictions allow at most %s in one send", limit)
	}
	return nil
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
