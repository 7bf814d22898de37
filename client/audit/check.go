package audit

import (
	"fmt"
	"maps"
	"slices"

	"cosmossdk.io/math"

	"github.com/missive-zone/missive/pkg/denoms"
	credittypes "github.com/missive-zone/missive/x/credit/types"
)

// auditor gathers a report.
type auditor struct {
	chains   map[string]*Books
	findings []Finding
	issuers  map[string][]string
	// The totals of each Token.
	supply, abroad, inFlight sums
}

// Check audits books that are already read. Run reads them by proof.
func Check(chains ...*Books) *Report {
	a := &auditor{chains: map[string]*Books{}, findings: []Finding{}, issuers: map[string][]string{}, supply: sums{}, abroad: sums{}, inFlight: sums{}}
	report := &Report{Chains: []Chain{}, Tokens: []Token{}}
	for _, b := range chains {
		if a.chains[b.Name] != nil {
			a.findings = append(a.findings, Finding{Chain: b.Name, Unknown: true, Text: "two of the chains go by this name"})
		}
		a.chains[b.Name], report.Chains = b, append(report.Chains, Chain{b.Name, b.Height})
	}
	for _, b := range chains {
		a.checkEscrow(b)
		a.checkSupply(b)
		a.checkTokens(b)
		for i := range b.Queues {
			a.checkConnection(b, &b.Queues[i])
		}
	}
	for _, denom := range slices.Sorted(maps.Keys(a.supply)) {
		a.checkIssuers(denom)
		report.Tokens = append(report.Tokens, Token{denom, append([]string{}, a.issuers[denom]...), a.supply[denom], a.abroad.of(denom), a.inFlight.of(denom)})
	}
	report.Findings = a.findings
	return report
}

func (a *auditor) wrong(chain string, peers []string, denom, format string, args ...any) {
	a.findings = append(a.findings, Finding{Chain: chain, Peers: peers, Denom: denom, Text: fmt.Sprintf(format, args...)})
}

func (a *auditor) unknown(chain, peer, format string, args ...any) {
	a.findings = append(a.findings, Finding{Chain: chain, Peers: []string{peer}, Unknown: true, Text: fmt.Sprintf(format, args...)})
}

// checkEscrow compares each escrow with its transfers, and all of them with the bank.
func (a *auditor) checkEscrow(b *Books) {
	owed, unmatched := sums{}, map[string]sums{}
	for i := range b.Queues {
		waiting := sums{}
		for _, f := range flights(&b.Queues[i]) {
			if f.own {
				waiting.add(f.coin.Denom, f.coin.Amount)
				a.inFlight.add(f.coin.Denom, f.coin.Amount)
			}
		}
		unmatched[b.Queues[i].Connection.ChainID] = waiting
	}
	for _, account := range b.Credit.Accounts {
		owed.add(account.Denom, account.Escrow)
		if unmatched[account.ChainID] == nil {
			unmatched[account.ChainID] = sums{}
			if moved(b, account.ChainID) {
				a.wrong(b.Name, []string{account.ChainID}, "", "%s has books for %s, but no connection", b.Name, account.ChainID)
			}
		}
		unmatched[account.ChainID].add(account.Denom, account.Escrow.Neg())
	}
	for _, peer := range slices.Sorted(maps.Keys(unmatched)) {
		for _, denom := range slices.Sorted(maps.Keys(unmatched[peer])) {
			if gap := unmatched[peer][denom]; gap.IsPositive() {
				a.wrong(b.Name, []string{peer}, denom, "%s%s is in flight with no escrow behind it", gap, denom)
			} else if gap.IsNegative() {
				a.wrong(b.Name, []string{peer}, denom, "%s%s is in escrow for no transfer", gap.Neg(), denom)
			}
		}
	}
	for _, claim := range b.Credit.Claims {
		owed.add(claim.Amount.Denom, claim.Amount.Amount)
	}
	for _, denom := range slices.Sorted(maps.Keys(owed)) {
		if held := b.Escrow.AmountOf(denom); held.LT(owed[denom]) {
			a.wrong(b.Name, nil, denom, "escrow and claims come to %s%s, but their account holds %s", owed[denom], denom, held)
		}
	}
	for _, ledger := range b.Credit.Ledgers {
		if ledger.Breach != "" {
			a.wrong(b.Name, nil, ledger.Denom, "the chain has paused %s: %s", ledger.Denom, ledger.Breach)
		}
	}
}

// checkSupply compares a chain's supply with what its connections brought.
func (a *auditor) checkSupply(b *Books) {
	// arrived is what the chain has minted, less what it has burnt. mintedAgain is the most that rulings added.
	arrived, mintedAgain, peers := sums{}, sums{}, map[string][]string{}
	for _, account := range b.Credit.Accounts {
		net := account.TotalIn.Sub(account.TotalOut)
		arrived.add(account.Denom, net)
		// A chain that is not gone still has those tokens, so minting them again has doubled them.
		if a.chains[account.ChainID] == nil {
			mintedAgain.add(account.Denom, math.MinInt(account.Resolved, math.MaxInt(net.Neg(), math.ZeroInt())))
		}
		peers[account.Denom] = append(peers[account.Denom], account.ChainID)
	}
	for i := range b.Queues {
		for _, f := range flights(&b.Queues[i]) {
			if !f.own {
				arrived.add(f.coin.Denom, f.coin.Amount.Neg())
			}
		}
	}
	for _, coin := range b.Supply {
		arrived.add(coin.Denom, math.ZeroInt())
	}
	origins := map[string]credittypes.Origin{}
	for _, token := range b.Credit.Tokens {
		origins[token.Denom] = token.Origin
	}
	for _, denom := range slices.Sorted(maps.Keys(arrived)) {
		supply, origin := b.Supply.AmountOf(denom), origins[denom]
		if class := denoms.ClassOf(denom); class != denoms.Plain && peers[denom] == nil {
			continue // Another module's.
		}
		a.supply.add(denom, supply)
		if origin == credittypes.OriginNative || origin != credittypes.OriginForeign && supply.IsPositive() {
			a.issuers[denom] = append(a.issuers[denom], b.Name)
			if arrived[denom].IsPositive() {
				a.wrong(b.Name, peers[denom], denom, "%s%s more came back than left", arrived[denom], denom)
			}
			continue
		}
		a.abroad.add(denom, supply)
		if backed := arrived[denom].Add(math.MaxInt(mintedAgain.of(denom), math.ZeroInt())); supply.GT(backed) {
			a.wrong(b.Name, peers[denom], denom, "%s holds %s%s, but its connections account for %s", b.Name, supply, denom, backed)
		}
	}
}

// checkIssuers finds a chain that made up another's token before any reached it.
// Chains may share the name of their staking token, and names that never travel.
func (a *auditor) checkIssuers(denom string) {
	for _, name := range a.issuers[denom] {
		b := a.chains[name]
		for _, other := range a.issuers[denom] {
			if other == name || b.BondDenom == denom || !a.chains[other].claims(denom) {
				continue
			}
			var peers []string
			for _, queue := range b.Queues {
				peers = append(peers, queue.Connection.ChainID)
			}
			a.wrong(name, peers, denom, "%s holds %s%s that no connection brought, but %s issues that token",
				name, b.Supply.AmountOf(denom), denom, other)
			break
		}
	}
}

// claims reports whether the chain stakes a token of its own, or has sent some abroad.
func (b *Books) claims(denom string) bool {
	return b.BondDenom == denom || slices.ContainsFunc(b.Credit.Accounts, func(account credittypes.Account) bool {
		return account.Denom == denom && account.TotalOut.IsPositive()
	})
}
