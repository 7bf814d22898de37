package audit

import (
	"fmt"
	"maps"
	"slices"

	"cosmossdk.io/math"

	tokentypes "github.com/missive-zone/missive/x/token/types"
)

// Link is what a chain has sent of an x/token token to one endpoint.
type Link struct {
	Denom string
	EID   uint32
	// InFlight is the part of Sent whose packets are open in the destination's Books.
	Sent, InFlight math.Int
}

func (b *Books) token(denom string) *tokentypes.Token {
	if i := slices.IndexFunc(b.Token.Tokens, func(t tokentypes.Token) bool { return t.Denom == denom }); i >= 0 {
		return &b.Token.Tokens[i]
	}
	return nil
}

// link returns the chain's record of a token's link. It is empty if there is none, or if the token has other terms here.
func (b *Books) link(token *tokentypes.Token, eid uint32) tokentypes.Peer {
	if own := b.token(token.Denom); own != nil && own.App == token.App {
		for _, peer := range b.Token.Peers {
			if peer.Denom == token.Denom && peer.Eid == eid {
				return peer
			}
		}
	}
	return tokentypes.NewPeer(token.Denom, eid)
}

// checkTokens compares x/token's books with the bank, and each link with its other end.
func (a *auditor) checkTokens(b *Books) {
	locked := sums{}
	for i := range b.Token.Tokens {
		token := &b.Token.Tokens[i]
		supply, accounted := b.Supply.AmountOf(token.Denom), token.Supply()
		a.supply.add(token.Denom, supply)
		a.inFlight.add(token.Denom, token.Claimable)
		if token.Terms.HomeEid == b.EID {
			a.issuers[token.Denom] = append(a.issuers[token.Denom], b.Name)
		} else {
			a.abroad.add(token.Denom, supply)
		}
		if token.Locks(b.EID) {
			locked.add(token.Terms.Underlying, token.Away())
			accounted = math.ZeroInt()
		}
		if !supply.Equal(accounted) {
			a.wrong(b.Name, nil, token.Denom, "%s holds %s%s, but its mints, burns and transfers account for %s", b.Name, supply, token.Denom, accounted)
		}
		if token.Minted.IsPositive() && (token.Terms.HomeEid != b.EID || token.Terms.Underlying != "") {
			a.wrong(b.Name, nil, token.Denom, "%s has minted %s%s, which is not its to mint", b.Name, token.Minted, token.Denom)
		}
	}
	for _, denom := range slices.Sorted(maps.Keys(locked)) {
		if held := b.Locked.AmountOf(denom); held.LT(locked[denom]) {
			a.wrong(b.Name, nil, denom, "%s%s should be locked for tokens on other chains, but their account holds %s", locked[denom], denom, held)
		}
	}
	for _, coin := range b.Supply {
		if _, err := tokentypes.ParseDenom(coin.Denom); err == nil && b.token(coin.Denom) == nil {
			a.wrong(b.Name, nil, coin.Denom, "%s holds %s, but nobody has created that token there", b.Name, coin)
		}
	}
	for _, peer := range b.Token.Peers {
		a.checkLink(b, peer)
	}
}

func (a *auditor) checkLink(from *Books, peer tokentypes.Peer) {
	var to *Books
	for _, name := range slices.Sorted(maps.Keys(a.chains)) {
		if a.chains[name].EID == peer.Eid {
			to = a.chains[name]
		}
	}
	if to == nil {
		if peer.Outbound.Transfers > 0 || peer.Inbound.Transfers > 0 {
			a.unknown(from.Name, fmt.Sprint("endpoint ", peer.Eid), "%s has moved, and that chain was not read", peer.Denom)
		}
		return
	}
	link := Link{Sent: peer.Outbound.Total, InFlight: math.ZeroInt()}
	if i := slices.IndexFunc(from.Links, func(l Link) bool { return l.Denom == peer.Denom && l.EID == peer.Eid }); i >= 0 {
		link = from.Links[i]
	}
	a.inFlight.add(peer.Denom, link.InFlight)
	peers, other := []string{to.Name}, to.link(from.token(peer.Denom), from.EID)
	switch gap := link.Sent.Sub(link.InFlight).Sub(other.Inbound.Total); {
	case gap.IsNegative():
		a.wrong(from.Name, peers, peer.Denom, "%s has received %s%s that %s never sent", to.Name, gap.Neg(), peer.Denom, from.Name)
	case gap.IsPositive():
		a.wrong(from.Name, peers, peer.Denom, "%s%s left %s, and its packets were closed on %s without it", gap, peer.Denom, from.Name, to.Name)
	}
	// The other end is checked in its own turn, unless it has no such link.
	linked := slices.ContainsFunc(to.Token.Peers, func(p tokentypes.Peer) bool { return p.Denom == peer.Denom && p.Eid == from.EID })
	if peer.Inbound.Total.IsPositive() && (!linked || to.token(peer.Denom).App != from.token(peer.Denom).App) {
		a.wrong(from.Name, peers, peer.Denom, "%s has received %s%s that %s never sent", from.Name, peer.Inbound.Total, peer.Denom, to.Name)
	}
}
