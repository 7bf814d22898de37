package types

import (
	"cmp"
	"errors"
	"fmt"

	"cosmossdk.io/math"

	endpointtypes "github.com/missive-zone/missive/x/endpoint/types"
)

// DefaultGenesis has no tokens and the default fee.
func DefaultGenesis() *GenesisState { return &GenesisState{} }

// totals are what a token's peers and claims add up to.
type totals struct {
	sent, received, claimable math.Int
	peers                     map[uint32]bool
}

// Validate checks each record, and that a token's totals are those of its peers and claims.
func (g *GenesisState) Validate() error {
	if err := g.Params.Validate(); err != nil {
		return err
	}
	sums := map[string]*totals{}
	for _, token := range g.Tokens {
		if err := token.validate(); err != nil {
			return fmt.Errorf("token %.140s: %w", token.Denom, err)
		}
		if sums[token.Denom] != nil {
			return fmt.Errorf("token %s is listed twice", token.Denom)
		}
		sums[token.Denom] = &totals{math.ZeroInt(), math.ZeroInt(), math.ZeroInt(), map[uint32]bool{}}
	}
	for _, peer := range g.Peers {
		sum := sums[peer.Denom]
		if sum == nil || sum.peers[peer.Eid] {
			return fmt.Errorf("peer %d of %.140s has no token, or is listed twice", peer.Eid, peer.Denom)
		}
		if err := cmp.Or(endpointtypes.ValidateEID(peer.Eid), peer.Outbound.validate(), peer.Inbound.validate()); err != nil {
			return fmt.Errorf("peer %d of %s: %w", peer.Eid, peer.Denom, err)
		}
		sum.peers[peer.Eid] = true
		sum.sent, sum.received = sum.sent.Add(peer.Outbound.Total), sum.received.Add(peer.Inbound.Total)
	}
	ids := map[string]bool{}
	for _, claim := range g.Claims {
		sum := sums[claim.Denom]
		if sum == nil || !sum.peers[claim.SrcEid] || ids[claim.Id] {
			return fmt.Errorf("claim %.70s has no token or no peer, or is listed twice", claim.Id)
		}
		if err := claim.validate(); err != nil {
			return fmt.Errorf("claim %.70s: %w", claim.Id, err)
		}
		ids[claim.Id], sum.claimable = true, sum.claimable.Add(claim.Remaining())
	}
	for _, token := range g.Tokens {
		if sum := sums[token.Denom]; !sum.sent.Equal(token.Sent) || !sum.received.Equal(token.Received) || !sum.claimable.Equal(token.Claimable) {
			return fmt.Errorf("token %s: its peers and claims come to %s sent, %s received and %s claimable, and its own totals differ",
				token.Denom, sum.sent, sum.received, sum.claimable)
		}
	}
	return nil
}

// validateTotals leaves room to add running totals up.
func validateTotals(numbers ...math.Int) error {
	const maxBits = 200
	for _, n := range numbers {
		if n.IsNil() || n.IsNegative() || n.BigIntMut().BitLen() > maxBits {
			return ErrInvalidAmount.Wrapf("every total must be given, and from 0 to below 2^%d", maxBits)
		}
	}
	return nil
}

func (t *Token) validate() error {
	name, nameErr := ParseDenom(t.Denom)
	_, adminErr := endpointtypes.ParseOptionalAddress(t.Admin)
	if err := cmp.Or(nameErr, adminErr, t.Terms.Validate(), validateTotals(t.Minted, t.Burned, t.Sent, t.Received, t.Claimable)); err != nil {
		return err
	}
	switch {
	case name.HomeEID != t.Terms.HomeEid || name.Symbol != t.Terms.Symbol || t.App != endpointtypes.FormatAddress(t.Address()):
		return errors.New("its name or its app does not follow from its terms")
	case t.Terms.Cap.IsPositive() && t.Minted.Sub(t.Burned).GT(t.Terms.Cap):
		return ErrCap
	}
	return nil
}

func (f *Flow) validate() error {
	if f.UsedAt < 0 {
		return errors.New("used_at is negative")
	}
	return cmp.Or(validateTotals(f.Total, f.Used), f.Limit.Validate())
}

func (c *Claim) validate() error {
	id, idErr := endpointtypes.ParseHash(c.Id)
	_, senderErr := endpointtypes.ParseOptionalAddress(c.Sender)
	_, recipientErr := ParseAccount("recipient", c.Recipient)
	err := cmp.Or(idErr, senderErr, recipientErr, ValidateAmount("amount", c.Amount), ValidateAmount("paid", c.Paid), ValidateText("memo", c.Memo, MaxMemoBytes))
	if err == nil && (id.String() != c.Id || !c.Remaining().IsPositive()) {
		return errors.New("its id is not in lower case after 0x, or nothing is left to pay")
	}
	return err
}
