package demo

import (
	"cmp"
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
	"github.com/missive-zone/missive/pkg/textfile"
	oiptypes "github.com/missive-zone/missive/x/oip/types"
)

func init() {
	register("oip", "A regulator freezes a token on every chain at once, and then releases it", playOIP)
}

func playOIP(ctx context.Context, s *stage) error {
	r, err := newRegulator(s)
	if err != nil {
		return err
	}
	if err := r.tidy(ctx); err != nil {
		return err
	}

	s.step("Asset %s is bound to the token %s on %s. Alice can send it on each.", networks.OIPAsset, networks.OIPDenom, strings.Join(r.chains, ", "))
	if err := r.trySends(ctx, oip.Available); err != nil {
		return err
	}

	s.step("Two of the regulator's nodes sign one FREEZE, all or nothing, and %s coordinates it.", r.coordinator)
	if err := r.act(ctx, oip.Freeze); err != nil {
		return err
	}

	s.step("Now the same send fails on every chain.")
	if err := r.trySends(ctx, oip.Restricted); err != nil {
		return err
	}

	s.step("The regulator sends RECOVER.")
	if err := r.act(ctx, oip.Recover); err != nil {
		return err
	}

	s.step("The token moves again.")
	return r.trySends(ctx, oip.Available)
}

// regulator acts on the local network's asset with the keys of both its nodes.
type regulator struct {
	*stage
	keys        []*oip.Key
	chains      []string
	coordinator string
}

func newRegulator(s *stage) (*regulator, error) {
	r := &regulator{stage: s, chains: slices.Sorted(maps.Keys(s.Chains))}
	r.coordinator = r.chains[0]
	if slices.Contains(r.chains, "hub-1") {
		r.coordinator = "hub-1"
	}
	if s.Accounts["alice"].Address == "" || s.Accounts["bob"].Address == "" {
		return nil, errors.New("this demo needs the accounts alice and bob, as the default network has")
	}
	for _, node := range []string{networks.OIPRegulator, networks.OIPDeputy} {
		data, err := textfile.Read(networks.OIPKeyFile(s.Dir, node))
		if err != nil {
			return nil, fmt.Errorf("this demo needs a topology with [oip] enabled: %w", err)
		}
		key, err := oip.ParseKey(data)
		if err != nil {
			return nil, err
		}
		r.keys = append(r.keys, key)
	}
	return r, nil
}

func (r *regulator) asset(ctx context.Context, chainID string) (oiptypes.AssetView, error) {
	node, err := r.Client(chainID)
	if err != nil {
		return oiptypes.AssetView{}, err
	}
	response, err := oiptypes.NewQueryClient(node).Asset(ctx, &oiptypes.QueryAssetRequest{AssetId: networks.OIPAsset})
	if err != nil {
		return oiptypes.AssetView{}, err
	}
	return response.Asset, nil
}

// tidy lifts a freeze that an interrupted run left behind.
func (r *regulator) tidy(ctx context.Context) error {
	var asset oiptypes.AssetView
	for _, chainID := range r.chains {
		err := r.until(ctx, func(ctx context.Context) (err error) {
			if asset, err = r.asset(ctx, chainID); err == nil && len(asset.PendingRounds) > 0 {
				err = fmt.Errorf("round %s still holds the asset on %s", asset.PendingRounds[0], chainID)
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	if asset.Regulation.Primary == oip.Available {
		return nil
	}
	r.step("The asset is still %s from earlier, so the regulator first releases it.", asset.State)
	return r.act(ctx, oip.Recover)
}

// trySends checks the asset's state on each chain, and that a send fares accordingly.
func (r *regulator) trySends(ctx context.Context, want oip.LockState) error {
	for _, chainID := range r.chains {
		asset, err := r.asset(ctx, chainID)
		if err != nil {
			return err
		}
		if asset.Regulation.Primary != want {
			return fmt.Errorf("the asset is %s on %s, and should be %s", asset.State, chainID, want)
		}
		alice, err := r.Signer(chainID, "alice")
		if err != nil {
			return err
		}
		coins := sdk.NewCoins(sdk.NewInt64Coin(networks.OIPDenom, 5))
		_, err = alice.Send(ctx, &banktypes.MsgSend{FromAddress: alice.Address(), ToAddress: r.Accounts["bob"].Address, Amount: coins})
		switch {
		case want == oip.Available && err == nil:
			r.show("%s: Alice sent Bob %s", chainID, coins)
		case want != oip.Available && err == nil:
			return fmt.Errorf("a frozen token was sent on %s", chainID)
		case want != oip.Available && strings.Contains(err.Error(), string(oip.ErrTransferStopped)):
			r.show("%s: refused: %s", chainID, chain.Reason(err))
		default:
			return fmt.Errorf("sending on %s: %w", chainID, err)
		}
	}
	return nil
}

// act signs an action and follows its round to the end.
func (r *regulator) act(ctx context.Context, action oip.Action) error {
	alice, err := r.Signer(r.coordinator, "alice")
	if err != nil {
		return err
	}
	message, err := r.sign(action)
	if err != nil {
		return err
	}
	return r.runRound(ctx, alice, message)
}

// runRound submits a signed message to its coordinator, and waits until it has taken effect on every chain.
func (s *stage) runRound(ctx context.Context, payer *chain.Signer, message *oip.Message) error {
	msg, err := oiptypes.NewMsgSubmit(payer.Address(), message)
	if err != nil {
		return err
	}
	// A busy machine's block time can lag its clock by more than the protocol allows.
	var refusal error
	err = s.until(ctx, func(ctx context.Context) error {
		if _, refusal = payer.Send(ctx, msg); refusal != nil && strings.Contains(refusal.Error(), string(oip.ErrTimestampInFuture)) {
			return refusal
		}
		return nil
	})
	if err := cmp.Or(err, refusal); err != nil {
		return err
	}
	var round oiptypes.Round
	err = s.until(ctx, func(ctx context.Context) error {
		response, err := oiptypes.NewQueryClient(payer.Client()).Round(ctx, &oiptypes.QueryRoundRequest{MessageId: message.Header.MessageID})
		if err != nil {
			return err
		}
		if response.Round.State != round.State {
			s.show("round %s: %s", message.Header.MessageID, response.Round.State)
		}
		if round = *response.Round; !round.State.Final() {
			return fmt.Errorf("the round is still %s", round.State)
		}
		return nil
	})
	if err != nil {
		return err
	}
	if round.State != oiptypes.RoundCompleted {
		return fmt.Errorf("the round ended %s: %s", round.State, string(round.Error))
	}
	for _, leg := range round.Legs {
		if err := s.expect("last answer of "+leg.ChainID, leg.AckType, oip.AckPhaseFinalizeOK); err != nil {
			return err
		}
	}
	return nil
}

func (r *regulator) sign(action oip.Action) (*oip.Message, error) {
	message := oip.NewMessage(r.coordinator, networks.OIPRegulator, &oip.RegulatoryAction{
		Payload: oip.RegulatoryPayload{
			ActionType: action, TargetAssetID: networks.OIPAsset, Authority: oip.AuthorityClaim{AuthorityID: networks.OIPRegulator},
		},
		CrossChainScope: oip.CrossChainScope{
			TargetChains: r.chains, Atomicity: oip.AllOrNothing, TimeoutSeconds: 60, FallbackPolicy: oip.FallbackRetry,
		},
	}, time.Now())
	message.SetSigners(networks.OIPRegulator, networks.OIPDeputy)
	shares := make([]*oip.Message, len(r.keys))
	for i, key := range r.keys {
		shares[i] = new(*message)
		if err := key.Sign(shares[i]); err != nil {
			return nil, err
		}
	}
	return oip.Aggregate(shares...)
}
