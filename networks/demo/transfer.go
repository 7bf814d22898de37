package demo

import (
	"context"
	"errors"
	"fmt"
	"strings"

	sdkmath "cosmossdk.io/math"
	sdk "github.com/cosmos/cosmos-sdk/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"

	"github.com/missive-zone/missive/client/chain"
	credittypes "github.com/missive-zone/missive/x/credit/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

func init() {
	register("transfer", "Alice sends winks from her zone to Bob on the hub, under light-client proofs", playTransfer)
}

// The chains and tokens of the default network.
const (
	hubChain, eastChain, westChain = "hub-1", "east-1", "west-1"
	wink, playMoney                = "uwink", "uplay"
)

// playTransfer tells the story of the IBC draft's §2.
func playTransfer(ctx context.Context, s *stage) error {
	c, err := newCashier(s, hubChain, eastChain)
	if err != nil {
		return err
	}
	s.step("Alice sends 30 winks from %s to Bob on %s. Her zone issues winks, so it has credit for them there.", eastChain, hubChain)
	err = c.expectChanges(ctx, func() error { return c.send(ctx, eastChain, "alice", hubChain, "bob", 30, wink) },
		c.balance(hubChain, "bob", wink).by(30), c.supply(hubChain, wink).by(30), c.supply(eastChain, wink).by(-30))
	if err != nil {
		return err
	}

	s.step("She sends 30 of her play money. Nobody granted credit for it, so the hub refuses and her zone refunds her.")
	err = c.expectChanges(ctx, func() error {
		return c.refused(c.send(ctx, eastChain, "alice", hubChain, "bob", 30, playMoney), credittypes.ErrInsufficientCredit)
	}, c.balance(eastChain, "alice", playMoney).by(0), c.balance(hubChain, "bob", playMoney).by(0))
	if err != nil {
		return err
	}

	s.step("Bob sends 10 winks back. The hub's credit on %s is what went there, and no more.", eastChain)
	err = c.expectChanges(ctx, func() error { return c.send(ctx, hubChain, "bob", eastChain, "alice", 10, wink) },
		c.balance(eastChain, "alice", wink).by(10), c.supply(hubChain, wink).by(-10), c.credit(eastChain, hubChain, wink).by(-10))
	if err != nil {
		return err
	}

	s.step("With every receipt in, the relayer proves that each queue can shrink to nothing.")
	return c.drained(ctx, eastChain)
}

// cashier moves tokens for a demo, with the commands that a user would type, and checks the books.
type cashier struct {
	*stage
	// lastPacket names the packet of the latest send.
	lastPacket string
}

func newCashier(s *stage, chains ...string) (*cashier, error) {
	for _, id := range chains {
		if _, err := s.Chain(id); err != nil {
			return nil, fmt.Errorf("this demo needs the default network: %w", err)
		}
	}
	for _, name := range []string{"alice", "bob"} {
		if _, ok := s.Accounts[name]; !ok {
			return nil, fmt.Errorf("this demo needs the default network: there is no account %q", name)
		}
	}
	return &cashier{stage: s}, nil
}

func (c *cashier) send(ctx context.Context, from, sender, to, recipient string, amount int64, denom string) error {
	output, err := c.command(ctx, "tx", "credit", "send", to, c.Accounts[recipient].Address, sdk.NewInt64Coin(denom, amount).String(),
		"--from", sender, "--home", c.Chains[from].Home, "-y", "--wait")
	c.show("%s", output)
	_, rest, _ := strings.Cut(output, "as packet ")
	c.lastPacket, _, _ = strings.Cut(rest, " ")
	return err
}

// refused turns a send's failure into success, if it was a refund for the given reason.
func (c *cashier) refused(err, reason error) error {
	if err == nil {
		return errors.New("the transfer was accepted, and should have been refunded")
	}
	if !strings.Contains(err.Error(), "refunded: "+reason.Error()) {
		return err
	}
	return nil
}

// figure is a number on a chain, and how much a step should change it.
type figure struct {
	name    string
	chainID string
	read    func(context.Context, *chain.Client) (sdkmath.Int, error)
	change  int64
}

func (f figure) by(change int64) figure {
	f.change = change
	return f
}

func (c *cashier) balance(chainID, account, denom string) figure {
	return figure{name: fmt.Sprintf("%s's %s on %s", account, denom, chainID), chainID: chainID, read: func(ctx context.Context, node *chain.Client) (sdkmath.Int, error) {
		res, err := banktypes.NewQueryClient(node).Balance(ctx, &banktypes.QueryBalanceRequest{Address: c.Accounts[account].Address, Denom: denom})
		if err != nil {
			return sdkmath.Int{}, err
		}
		return res.Balance.Amount, nil
	}}
}

func (c *cashier) supply(chainID, denom string) figure {
	return figure{name: fmt.Sprintf("the supply of %s on %s", denom, chainID), chainID: chainID, read: func(ctx context.Context, node *chain.Client) (sdkmath.Int, error) {
		res, err := banktypes.NewQueryClient(node).SupplyOf(ctx, &banktypes.QuerySupplyOfRequest{Denom: denom})
		return res.GetAmount().Amount, err
	}}
}

// credit is how much of a token the holder may send to the chain that keeps the books.
func (c *cashier) credit(keeper, holder, denom string) figure {
	return figure{name: fmt.Sprintf("%s's credit for %s on %s", holder, denom, keeper), chainID: keeper, read: func(ctx context.Context, node *chain.Client) (sdkmath.Int, error) {
		res, err := credittypes.NewQueryClient(node).Credit(ctx, &credittypes.QueryCreditRequest{ChainId: holder, Denom: denom})
		if err != nil {
			return sdkmath.Int{}, err
		}
		return res.Credit.Available, nil
	}}
}

// expectChanges runs act, and checks and shows how each figure moved.
func (c *cashier) expectChanges(ctx context.Context, act func() error, figures ...figure) error {
	readAll := func() (values []sdkmath.Int, err error) {
		for _, f := range figures {
			node, err := c.Client(f.chainID)
			if err != nil {
				return nil, err
			}
			value, err := f.read(ctx, node)
			if err != nil {
				return nil, fmt.Errorf("read %s: %w", f.name, err)
			}
			values = append(values, value)
		}
		return values, nil
	}
	before, err := readAll()
	if err != nil {
		return err
	}
	if err := act(); err != nil {
		return err
	}
	after, err := readAll()
	if err != nil {
		return err
	}
	for i, f := range figures {
		// Fees are paid in the chain's own token, but only by a sender, whose balance no step checks.
		if change := after[i].Sub(before[i]); !change.Equal(sdkmath.NewInt(f.change)) {
			return fmt.Errorf("%s changed by %s, and should have by %d", f.name, change, f.change)
		}
		c.show("%s: %s (%+d)", f.name, after[i], f.change)
	}
	return nil
}

// drained waits until the queues between the hub and each zone are empty.
func (c *cashier) drained(ctx context.Context, zones ...string) error {
	for _, zone := range zones {
		for _, ends := range [][2]string{{zone, hubChain}, {hubChain, zone}} {
			node, err := c.Client(ends[0])
			if err != nil {
				return err
			}
			err = c.until(ctx, func(ctx context.Context) error {
				status, err := queuetypes.NewQueryClient(node).Status(ctx, &queuetypes.QueryStatusRequest{ChainId: ends[1]})
				if err == nil && status.OutLength+status.InLength > 0 {
					err = fmt.Errorf("%s still holds %d packets and %d receipts for %s", ends[0], status.OutLength, status.InLength, ends[1])
				}
				return err
			})
			if err != nil {
				return err
			}
			c.show("%s holds no packet and no receipt for %s", ends[0], ends[1])
		}
	}
	return nil
}
