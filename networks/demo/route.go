package demo

import (
	"context"

	credittypes "github.com/missive-zone/missive/x/credit/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

func init() {
	register("route", "Tokens pass between two zones that have never met, with the hub as their clearing house", playRoute)
}

// playRoute tells the story of the IBC draft's §5.5.3.
func playRoute(ctx context.Context, s *stage) error {
	c, err := newCashier(s, hubChain, eastChain, westChain)
	if err != nil {
		return err
	}
	s.step("Alice sends 100 winks from %s to Bob on %s. Her zone hands them to its gateway, the hub, which checks the credit and vouches for them.", eastChain, westChain)
	err = c.expectChanges(ctx, func() error { return c.send(ctx, eastChain, "alice", westChain, "bob", 100, wink) },
		c.balance(westChain, "bob", wink).by(100), c.supply(eastChain, wink).by(-100), c.supply(hubChain, wink).by(0),
		c.credit(hubChain, eastChain, wink).by(-100), c.credit(hubChain, westChain, wink).by(100))
	if err != nil {
		return err
	}

	s.step("The trace shows both hops, and the result coming back the same way.")
	trace, err := s.command(ctx, "trace", c.lastPacket, "--dir", s.Dir)
	if err != nil {
		return err
	}
	s.show("%s", trace)

	s.step("Bob sends 50 of them back. %s issues no winks, but the hub's books show that it was sent at least that many.", westChain)
	err = c.expectChanges(ctx, func() error { return c.send(ctx, westChain, "bob", eastChain, "alice", 50, wink) },
		c.balance(eastChain, "alice", wink).by(50), c.supply(westChain, wink).by(-50),
		c.credit(hubChain, westChain, wink).by(-50), c.credit(hubChain, eastChain, wink).by(50))
	if err != nil {
		return err
	}

	s.step("The hub does not vouch for play money, so none reaches %s.", westChain)
	err = c.expectChanges(ctx, func() error {
		return c.refused(c.send(ctx, eastChain, "alice", westChain, "bob", 30, playMoney), credittypes.ErrInsufficientCredit)
	}, c.balance(eastChain, "alice", playMoney).by(0), c.supply(westChain, playMoney).by(0))
	if err != nil {
		return err
	}

	s.step("Winks for a chain that the hub does not know come back as well.")
	err = c.expectChanges(ctx, func() error {
		return c.refused(c.send(ctx, eastChain, "alice", "nowhere-1", "bob", 30, wink), queuetypes.ErrNoRoute)
	}, c.supply(eastChain, wink).by(0), c.credit(hubChain, eastChain, wink).by(0))
	if err != nil {
		return err
	}

	s.step("Every queue drains.")
	return c.drained(ctx, eastChain, westChain)
}
