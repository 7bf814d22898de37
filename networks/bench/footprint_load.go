package bench

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	"golang.org/x/sync/errgroup"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/networks"
	"github.com/missive-zone/missive/pkg/endpoint/options"
	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/testutil/payloads"
	credittypes "github.com/missive-zone/missive/x/credit/types"
	endpointtypes "github.com/missive-zone/missive/x/endpoint/types"
	oiptypes "github.com/missive-zone/missive/x/oip/types"
	orderingtypes "github.com/missive-zone/missive/x/ordering/types"
)

const (
	// footprintBytes is the size of each endpoint message and asset.
	footprintBytes = 2000
	// footprintCommitBytes makes the data large beside the 10 MB by which the consensus log rises and falls.
	footprintCommitBytes = 8000
)

// footprintLoad is the traffic. It leaves out what must grow: it opens no account, inbox, path or asset after its first.
type footprintLoad struct {
	*footprint
	hub *chain.Client
	// alice has the endpoint messages, on the hub and on the zone. bob has the
	// commits and bank sends, carol the transfers, and dave the OIP messages.
	alice             [2]*chain.Signer
	bob, carol, dave  *chain.Signer
	issuer, regulator *oip.Key
	eids              [2]uint32
	// first is the hub's height when it begins.
	first int64

	// Each count belongs to one goroutine until run returns.
	commits, transfers, syncs, actions int
	packets                            [2]int
	frozen                             bool
}

func (f *footprint) newLoad(ctx context.Context) (*footprintLoad, error) {
	var errs error
	signer := func(chainID, name string) *chain.Signer {
		s, err := f.Signer(chainID, name)
		errs = errors.Join(errs, err)
		return s
	}
	key := func(node string) *oip.Key {
		text, readErr := os.ReadFile(networks.OIPKeyFile(f.Spawned.Dir, node))
		k, err := oip.ParseKey(text)
		errs = errors.Join(errs, readErr, err)
		return k
	}
	l := &footprintLoad{
		footprint: f, alice: [2]*chain.Signer{signer(footprintHub, "alice"), signer(footprintZone, "alice")},
		bob: signer(footprintHub, "bob"), carol: signer(footprintZone, "carol"), dave: signer(footprintHub, "dave"),
		issuer: key(networks.OIPIssuer), regulator: key(networks.OIPRegulator),
	}
	if errs != nil {
		return nil, errs
	}
	l.hub = l.bob.Client()
	for i, alice := range l.alice {
		info, err := endpointtypes.NewQueryClient(alice.Client()).Info(ctx, &endpointtypes.QueryInfoRequest{})
		if err != nil {
			return nil, err
		}
		l.eids[i] = info.Remotes[0].Eid
		if _, err := alice.Send(ctx, &endpointtypes.MsgSetPeer{Signer: alice.Address(), Eid: l.eids[i], Peer: alice.Address()}); err != nil {
			return nil, err
		}
	}
	l.first, errs = l.hub.Height(ctx)
	return l, errs
}

// run sends each kind of traffic once in so many of the hub's blocks, up to a height. A kind that falls behind catches up.
func (l *footprintLoad) run(ctx context.Context, last int64) error {
	group, ctx := errgroup.WithContext(ctx)
	every := func(blocks int64, what string, send func(context.Context) error) {
		group.Go(func() error {
			for height := l.first; height < last; height += blocks {
				turn, cancel := context.WithTimeout(ctx, footprintPatience)
				_, err := l.hub.NextBlock(turn, height)
				if err == nil {
					err = send(turn)
				}
				if cancel(); err != nil {
					return fmt.Errorf("%s: %w", what, err)
				}
			}
			return nil
		})
	}
	every(10, "commits", l.sendCommits)
	every(10, "an OIP sync", l.sendSync)
	every(50, "transfers", l.sendTransfers)
	every(50, "endpoint messages from the hub", func(ctx context.Context) error { return l.sendPackets(ctx, 0) })
	every(50, "endpoint messages to the hub", func(ctx context.Context) error { return l.sendPackets(ctx, 1) })
	every(250, "an OIP action", l.sendAction)
	return group.Wait()
}

func (l *footprintLoad) sendCommits(ctx context.Context) error {
	submit := &orderingtypes.MsgSubmit{Submitter: l.bob.Address(), TimeNs: time.Now().UnixNano()}
	for range 10 * l.Scale {
		commit := payloads.Commit(payloads.Group(l.commits), payloads.Random(footprintCommitBytes), nil)
		submit.Batches = append(submit.Batches, orderingtypes.Batch{Payloads: []orderingtypes.Payload{{ClientEnvelope: commit}}})
		l.commits++
	}
	_, err := l.bob.Send(ctx, submit,
		&banktypes.MsgSend{FromAddress: l.bob.Address(), ToAddress: l.dave.Address(), Amount: sdk.NewCoins(sdk.NewInt64Coin(l.Chains[footprintHub].Denom, 1))})
	return err
}

func (l *footprintLoad) sendTransfers(ctx context.Context) error {
	msg := &credittypes.MsgMultiSend{Sender: l.carol.Address(), Destination: footprintHub}
	for range 10 {
		msg.Outputs = append(msg.Outputs, credittypes.Output{Recipient: l.carol.Address(), Amount: sdk.NewInt64Coin(l.Chains[footprintZone].Denom, 1)})
		l.transfers++
	}
	_, err := l.carol.Send(ctx, msg)
	return err
}

// sendPackets has alice write to herself on the other chain, and empty her inbox on this one.
func (l *footprintLoad) sendPackets(ctx context.Context, from int) error {
	alice := l.alice[from]
	msgs := []sdk.Msg{&endpointtypes.MsgDiscardInbox{App: alice.Address(), ThroughId: 1 << 62}}
	for range 10 {
		msgs = append(msgs, &endpointtypes.MsgSend{
			Sender: alice.Address(), DstEid: l.eids[from], Message: payloads.Random(footprintBytes), Options: options.ForGas(endpointtypes.InboxGas(footprintBytes)),
			MaxFee: sdk.NewCoins(sdk.NewInt64Coin(l.Chains[alice.Client().ChainID()].Denom, 1_000_000)),
		})
		l.packets[from]++
	}
	// More may reach the inbox between a simulation and its block.
	_, err := alice.SendTx(ctx, chain.Tx{Msgs: msgs, Gas: 50_000_000})
	return err
}

// submit dates a message almost an hour back. The chain remembers each for an
// hour from its timestamp, and that is the one retention which no setting scales.
func (l *footprintLoad) submit(ctx context.Context, key *oip.Key, node string, payload oip.Payload, timeout time.Duration, chains ...string) (string, error) {
	message := oip.NewMessage(footprintHub, node, payload, time.Now().Add(l.fresh-oip.ExpiryWindow))
	message.Header.Routing.TTLSeconds = int64(oip.ExpiryWindow / time.Second)
	message.SetScope(oip.CrossChainScope{
		TargetChains: chains, Atomicity: oip.AllOrNothing, FallbackPolicy: oip.FallbackAbort, TimeoutSeconds: int64(timeout / time.Second),
	})
	if err := key.Sign(message); err != nil {
		return "", err
	}
	msg, err := oiptypes.NewMsgSubmit(l.dave.Address(), message)
	if err == nil {
		_, err = l.dave.SendTx(ctx, chain.Tx{Msgs: []sdk.Msg{msg}, Gas: 50_000_000})
	}
	return message.Header.MessageID, err
}

// sendSync runs a round on the hub alone.
func (l *footprintLoad) sendSync(ctx context.Context) error {
	asset := oip.Asset{AssetID: "note-1", AssetClass: "BOND", Metadata: oip.Object{"terms": packet.FormatHex(payloads.Random(footprintBytes / 2))}}
	sync := &oip.StateSync{SyncType: oip.FullResync, Asset: asset}
	if l.syncs++; l.syncs == 1 {
		sync.SyncType = oip.InitialSync
	}
	_, err := l.submit(ctx, l.issuer, networks.OIPIssuer, sync, time.Second, footprintHub)
	return err
}

// sendAction freezes or frees the bond on both chains, and waits for the round's end.
func (l *footprintLoad) sendAction(ctx context.Context) error {
	action := oip.RegulatoryPayload{ActionType: oip.Freeze, TargetAssetID: networks.OIPAsset, Authority: oip.AuthorityClaim{AuthorityID: networks.OIPRegulator}}
	if l.frozen {
		action.ActionType = oip.Recover
	}
	if _, err := l.submit(ctx, l.regulator, networks.OIPRegulator, &oip.RegulatoryAction{Payload: action}, 2*l.fresh, footprintHub, footprintZone); err != nil {
		return err
	}
	l.actions, l.frozen = l.actions+1, !l.frozen
	// The asset is asked and not the round, which may expire before it is seen to end.
	return networks.Until(ctx, footprintPatience, func(ctx context.Context) error {
		for _, alice := range l.alice {
			res, err := oiptypes.NewQueryClient(alice.Client()).Asset(ctx, &oiptypes.QueryAssetRequest{AssetId: networks.OIPAsset})
			if err != nil {
				return err
			}
			if view := res.Asset; len(view.PendingRounds) > 0 || (view.State == oip.Restricted) != l.frozen {
				return fmt.Errorf("the asset is %s on %s, under %d rounds", view.State, alice.Client().ChainID(), len(view.PendingRounds))
			}
		}
		return nil
	})
}

// verify checks that every commit, transfer and endpoint message arrived once.
func (l *footprintLoad) verify(ctx context.Context) error {
	logs, logsErr := orderingtypes.NewQueryClient(l.hub).Status(ctx, &orderingtypes.QueryStatusRequest{})
	balance, balanceErr := banktypes.NewQueryClient(l.hub).Balance(ctx, &banktypes.QueryBalanceRequest{Address: l.carol.Address(), Denom: l.Chains[footprintZone].Denom})
	if err := errors.Join(logsErr, balanceErr); err != nil {
		return err
	}
	if got := int(logs.Commits.LastSequence); got != l.commits {
		return fmt.Errorf("%d commits were ordered, and %d sent", got, l.commits)
	}
	if got := int(balance.Balance.Amount.Int64()); got != l.transfers {
		return fmt.Errorf("%d transfers arrived, and %d were sent", got, l.transfers)
	}
	for i, alice := range l.alice {
		inbox, err := endpointtypes.NewQueryClient(alice.Client()).Inbox(ctx, &endpointtypes.QueryInboxRequest{App: alice.Address()})
		if err != nil {
			return err
		}
		if got := int(inbox.LastId); got != l.packets[1-i] {
			return fmt.Errorf("%d endpoint messages reached %s, and %d were sent", got, alice.Client().ChainID(), l.packets[1-i])
		}
	}
	return nil
}
