package demo

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/networks"
	"github.com/missive-zone/missive/pkg/oip"
	endpointtypes "github.com/missive-zone/missive/x/endpoint/types"
	oiptypes "github.com/missive-zone/missive/x/oip/types"
	rolestypes "github.com/missive-zone/missive/x/roles/types"
	"github.com/missive-zone/missive/x/token/types"
)

func init() {
	register("token", "An account with no role issues a token on every chain, and freezes one holder everywhere", playToken)
}

const tokenAuthority = "compliance"

// tokenScene is alice's token, of which bob is the holder to be frozen.
type tokenScene struct {
	*stage
	// chains starts with the token's home.
	chains     []string
	eids       map[string]uint32
	alice, bob string
	denom      string
	key        *oip.Key
}

func playToken(ctx context.Context, s *stage) error {
	t := &tokenScene{
		stage: s, chains: slices.Sorted(maps.Keys(s.Chains)), eids: map[string]uint32{},
		alice: s.Accounts["alice"].Address, bob: s.Accounts["bob"].Address,
	}
	if len(t.chains) < 2 || t.alice == "" || t.bob == "" || s.Admin[networks.Executor] == "" {
		return errors.New("this demo needs alice, bob, an executor and two chains at least, as the default network has")
	}
	for _, act := range []func(context.Context) error{t.issue, t.regulate, t.sendRound, t.freeze, t.tryBob, t.trade, t.audit} {
		if err := act(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (t *tokenScene) tx(ctx context.Context, chainID, signer string, args ...string) (string, error) {
	return t.command(ctx, slices.Concat([]string{"tx", "token"}, args, []string{"--from", signer, "--home", t.Chains[chainID].Home, "-y"})...)
}

func (t *tokenScene) next(i int) string { return t.chains[(i+1)%len(t.chains)] }

func (t *tokenScene) coin(amount int64) sdk.Coin { return sdk.NewInt64Coin(t.denom, amount) }

func (t *tokenScene) expectBalance(ctx context.Context, chainID, name string, want int64) error {
	node, err := t.Client(chainID)
	if err != nil {
		return err
	}
	res, err := banktypes.NewQueryClient(node).Balance(ctx, &banktypes.QueryBalanceRequest{Address: t.Accounts[name].Address, Denom: t.denom})
	if err != nil {
		return err
	}
	return t.expect(fmt.Sprintf("%s's balance on %s", name, chainID), res.Balance.Amount, want)
}

func (t *tokenScene) issue(ctx context.Context) error {
	home := t.chains[0]
	t.step("Alice, who holds no role, issues a token on %s and takes it to %s.", home, strings.Join(t.chains[1:], " and "))
	for _, chainID := range t.chains {
		node, err := t.Client(chainID)
		if err != nil {
			return err
		}
		info, infoErr := endpointtypes.NewQueryClient(node).Info(ctx, &endpointtypes.QueryInfoRequest{})
		roles, rolesErr := rolestypes.NewQueryClient(node).Grants(ctx, &rolestypes.QueryGrantsRequest{})
		if err := errors.Join(infoErr, rolesErr); err != nil {
			return err
		}
		if slices.ContainsFunc(roles.Grants, func(grant rolestypes.Grant) bool { return grant.Account == t.alice }) {
			return fmt.Errorf("alice holds a role on %s", chainID)
		}
		t.eids[chainID] = info.Eid
	}
	issuer, err := endpointtypes.ParseAddress(t.alice)
	if err != nil {
		return err
	}
	// Each run has a token of its own.
	name := types.Name{HomeEID: t.eids[home], Issuer: issuer.Account(), Symbol: fmt.Sprint("demo", time.Now().Unix())}
	t.denom = name.String()
	if _, err := t.tx(ctx, home, "alice", "create", name.Symbol, "--cap", "1000"); err != nil {
		return err
	}
	output, err := t.tx(ctx, home, "alice", append([]string{"spread", name.Symbol}, t.chains[1:]...)...)
	t.show("%s", output)
	return err
}

func (t *tokenScene) regulate(ctx context.Context) (err error) {
	t.step("Before anyone holds it, she names an authority that may freeze it. Holders can see that.")
	if t.key, err = oip.GenerateKey(tokenAuthority, oip.KeyEd25519); err != nil {
		return err
	}
	msg, err := oiptypes.NewMsgRegulateToken(t.alice, t.denom, oip.NewCharter(t.chains, tokenAuthority, t.key.Node()))
	if err != nil {
		return err
	}
	for _, chainID := range t.chains {
		alice, err := t.Signer(chainID, "alice")
		if err != nil {
			return err
		}
		if _, err := alice.Send(ctx, msg); err != nil {
			return err
		}
		seen, err := oiptypes.NewQueryClient(alice.Client()).Token(ctx, &oiptypes.QueryTokenRequest{Denom: t.denom})
		if err != nil {
			return err
		}
		if err := t.expect("regulated on "+chainID, seen.Regulated, true); err != nil {
			return err
		}
	}
	return nil
}

func (t *tokenScene) cross(ctx context.Context, from, to, recipient string, amount int64) (string, error) {
	output, err := t.tx(ctx, from, "alice", "send", to, recipient, t.coin(amount).String(), "--memo", "from "+from, "--wait")
	t.show("%s", output)
	return output, err
}

func (t *tokenScene) pay(ctx context.Context, chainID, from, to string, amount int64) error {
	signer, err := t.Signer(chainID, from)
	if err == nil {
		_, err = signer.Send(ctx, &banktypes.MsgSend{FromAddress: signer.Address(), ToAddress: to, Amount: sdk.NewCoins(t.coin(amount))})
	}
	return err
}

func (t *tokenScene) sendRound(ctx context.Context) error {
	t.step("She mints 1000 and sends them round. On each chain she keeps 50, and gives Bob 10.")
	if _, err := t.tx(ctx, t.chains[0], "alice", "mint", t.coin(1000).String()); err != nil {
		return err
	}
	left := int64(1000)
	for i, chainID := range t.chains {
		left -= 60
		if err := t.pay(ctx, chainID, "alice", t.bob, 10); err != nil {
			return err
		}
		if _, err := t.cross(ctx, chainID, t.next(i), "alice", left); err != nil {
			return err
		}
	}
	return t.expectBalance(ctx, t.chains[0], "alice", left+50)
}

func (t *tokenScene) freeze(ctx context.Context) error {
	t.step("The authority freezes Bob, on every chain or none.")
	message := oip.NewMessage(t.chains[0], tokenAuthority, &oip.RegulatoryAction{
		Payload: oip.RegulatoryPayload{ActionType: oip.Freeze, TargetAssetID: t.denom, Authority: oip.AuthorityClaim{AuthorityID: tokenAuthority}},
		CrossChainScope: oip.CrossChainScope{
			TargetChains: t.chains, Atomicity: oip.AllOrNothing, TimeoutSeconds: 60, FallbackPolicy: oip.FallbackRetry,
		},
	}, time.Now())
	message.SetHolders(t.bob)
	alice, err := t.Signer(t.chains[0], "alice")
	if err := errors.Join(err, t.key.Sign(message)); err != nil {
		return err
	}
	return t.runRound(ctx, alice, message)
}

func (t *tokenScene) tryBob(ctx context.Context) error {
	t.step("On each chain Bob tries to pay, to leave for another chain, and to burn.")
	for i, chainID := range t.chains {
		bob, err := t.Signer(chainID, "bob")
		if err != nil {
			return err
		}
		coin := t.coin(1)
		for _, msg := range []sdk.Msg{
			&banktypes.MsgSend{FromAddress: t.bob, ToAddress: t.alice, Amount: sdk.NewCoins(coin)},
			&types.MsgSend{
				Sender: t.bob, Denom: t.denom, DstEid: t.eids[t.next(i)], Recipient: t.alice, Amount: coin.Amount,
				MaxFee: sdk.NewCoins(sdk.NewInt64Coin(t.Chains[chainID].Denom, 1_000_000)),
			},
			&types.MsgBurn{Holder: t.bob, Amount: coin},
		} {
			_, err := bob.Send(ctx, msg)
			if err == nil {
				return fmt.Errorf("%s took Bob's %s", chainID, sdk.MsgTypeURL(msg))
			}
			if !strings.Contains(err.Error(), string(oip.ErrTransferStopped)) {
				return fmt.Errorf("%s on %s: %s", sdk.MsgTypeURL(msg), chainID, chain.Reason(err))
			}
			t.show("%s: %s: %s", chainID, sdk.MsgTypeURL(msg), oip.ErrTransferStopped)
		}
		if err := t.expectBalance(ctx, chainID, "bob", 10); err != nil {
			return err
		}
	}
	return nil
}

func (t *tokenScene) trade(ctx context.Context) error {
	t.step("Others trade on. What is sent to Bob from another chain waits as a claim.")
	other, err := t.Key(networks.Executor)
	if err != nil {
		return err
	}
	for _, chainID := range t.chains {
		if err := t.pay(ctx, chainID, "alice", chain.Address(other), 5); err != nil {
			return err
		}
		t.show("%s: Alice paid another account 5", chainID)
	}
	from, to := t.chains[0], t.chains[1]
	if _, err := t.cross(ctx, from, to, "alice", 7); err != nil {
		return err
	}
	if output, err := t.cross(ctx, from, to, "bob", 3); err == nil || !strings.Contains(output, "claimable") {
		return errors.Join(errors.New("the transfer to Bob did not end claimable"), err)
	}
	return errors.Join(t.expectBalance(ctx, to, "alice", 52), t.expectBalance(ctx, to, "bob", 10))
}

func (t *tokenScene) audit(ctx context.Context) error {
	t.step("The audit proves that every token adds up. This one has 997 in balances and 3 waiting.")
	output, err := t.command(ctx, "audit", "--dir", t.Dir)
	if err != nil {
		t.show("%s", output)
		return err
	}
	for line := range strings.Lines(output) {
		if row := strings.Fields(line); len(row) == 5 && row[0] == t.denom {
			return errors.Join(t.expect("its supply over all chains", row[2], 997), t.expect("in flight", row[4], 3))
		}
	}
	return fmt.Errorf("the audit does not list %s", t.denom)
}
