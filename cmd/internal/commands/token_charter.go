package commands

import (
	"context"
	"fmt"
	"slices"

	"github.com/missive-zone/missive/pkg/oip"
	oiptypes "github.com/missive-zone/missive/x/oip/types"
)

// charterGas is ample for a charter's keys and bytes, in a transaction that is only printed.
func charterGas(msg *oiptypes.MsgRegulateToken) uint64 {
	const perKey, perByte = 3_000_000, 1000
	return perKey*(1+msg.GasItems()) + perByte*uint64(len(msg.Charter))
}

// charter returns the token's charter on a chain, or nil.
func (site *spreadSite) charter(ctx context.Context, denom string) (*oip.Charter, error) {
	if site.create != nil {
		return nil, nil
	}
	res, err := oiptypes.NewQueryClient(site).Token(ctx, &oiptypes.QueryTokenRequest{Denom: denom})
	if err != nil {
		return nil, fmt.Errorf("%s: %w", site.ChainID(), err)
	}
	if res.Charter == nil {
		return nil, nil
	}
	return res.Charter.Decode()
}

// extendCharter has each chain's charter name all of them. A chain that has none gets that of the
// first, along with the token: a holder who came before it would have a week in which no freeze completes.
func extendCharter(ctx context.Context, sites []*spreadSite, admin, denom string) error {
	first, err := sites[0].charter(ctx, denom)
	if err != nil || first == nil {
		return err
	}
	// Chains know each other by names that outlast their chain ids.
	var names []string
	for i, site := range sites {
		for _, remote := range sites[(i+1)%len(sites)].info.Remotes {
			if remote.Eid == site.info.Eid {
				names = append(names, remote.ChainId)
			}
		}
	}
	for _, site := range sites {
		terms, err := site.charter(ctx, denom)
		if err != nil {
			return err
		}
		changed := terms == nil
		if changed {
			terms = new(*first)
			terms.Chains = slices.Clone(first.Chains)
		}
		for _, name := range names {
			if !slices.Contains(terms.Chains, name) {
				terms.Chains, changed = append(terms.Chains, name), true
			}
		}
		if !changed {
			continue
		}
		if site.regulate, err = oiptypes.NewMsgRegulateToken(admin, denom, *terms); err != nil {
			return err
		}
	}
	return nil
}
