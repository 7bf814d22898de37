package audit

import (
	"fmt"
	"strings"
	"text/tabwriter"

	"cosmossdk.io/math"
)

// Report is the result of an audit.
type Report struct {
	// Chains are those that were read.
	Chains []Chain `json:"chains"`
	Tokens []Token `json:"tokens"`
	// Findings is empty if, and only if, everything was read and adds up.
	Findings []Finding `json:"findings"`
}

// Chain names the header under which a chain was read.
type Chain struct {
	Name   string `json:"name"`
	Height int64  `json:"height"`
}

// Token is one denomination's totals over the chains that were read.
type Token struct {
	Denom string `json:"denom"`
	// Issuers are the chains to which it is native.
	Issuers []string `json:"issuers"`
	// Supply is the sum of the banks'. A transfer is in it twice from its delivery until its result.
	Supply math.Int `json:"supply"`
	// Abroad is the part of it on chains that did not issue it.
	Abroad math.Int `json:"abroad"`
	// InFlight is in transfers that have no result yet, or wait for a claim.
	InFlight math.Int `json:"in_flight"`
}

// Finding is something that does not add up, or could not be checked.
type Finding struct {
	Chain string `json:"chain"`
	// Peers are the other ends of the connections concerned.
	Peers []string `json:"peers,omitempty"`
	Denom string   `json:"denom,omitempty"`
	// Unknown is set if it could not be checked.
	Unknown bool   `json:"unknown,omitempty"`
	Text    string `json:"text"`
}

// OK reports whether everything was read and adds up.
func (r *Report) OK() bool { return len(r.Findings) == 0 }

// Where names the chain, and the other ends of its connections.
func (f Finding) Where() string {
	if len(f.Peers) == 0 {
		return f.Chain
	}
	return f.Chain + " ⇄ " + strings.Join(f.Peers, ", ")
}

func (f Finding) String() string {
	if f.Unknown {
		return fmt.Sprintf("unknown: %s: %s", f.Where(), f.Text)
	}
	return fmt.Sprintf("wrong: %s: %s", f.Where(), f.Text)
}

func (r *Report) String() string {
	var text strings.Builder
	for _, chain := range r.Chains {
		fmt.Fprintf(&text, "%s is proven at height %d\n", chain.Name, chain.Height)
	}
	if len(r.Tokens) > 0 {
		table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
		fmt.Fprintln(table, "\nTOKEN\tISSUER\tSUPPLY\tABROAD\tIN FLIGHT")
		for _, token := range r.Tokens {
			fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\n", token.Denom, strings.Join(token.Issuers, ","), token.Supply, token.Abroad, token.InFlight)
		}
		table.Flush()
		text.WriteByte('\n')
	}
	for _, finding := range r.Findings {
		fmt.Fprintln(&text, finding)
	}
	if r.OK() {
		fmt.Fprintln(&text, "Every token adds up.")
	}
	return strings.TrimSuffix(text.String(), "\n")
}
