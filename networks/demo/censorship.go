package demo

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/client/messaging"
	"github.com/missive-zone/missive/networks"
	"github.com/missive-zone/missive/pkg/topic"
	"github.com/missive-zone/missive/services/council"
	"github.com/missive-zone/missive/testutil/payloads"
	"github.com/missive-zone/missive/testutil/rogue"
	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

func init() {
	register("censorship", "A dishonest node hides a message, is caught by its own signatures, and is disabled", censorship)
}

func censorship(ctx context.Context, s *stage) (err error) {
	hub, err := s.BroadcastChain(ctx)
	if err != nil {
		return err
	}
	admin, err := s.Signer(hub.ChainID(), networks.Admin)
	if err != nil {
		return err
	}

	s.step("A dishonest node joins the network")
	censor, err := rogue.Join(ctx, admin)
	if err != nil {
		return err
	}
	defer censor.Stop()
	defer func() {
		if err != nil {
			// Left enabled, it would stay in the network as a node that never answers.
			cleanup, cancel := context.WithTimeout(context.WithoutCancel(ctx), patience)
			defer cancel()
			_, _ = admin.Send(cleanup, &registrytypes.MsgDisableNode{Authority: admin.Address(), NodeId: censor.ID}) // it may be disabled already
		}
	}()
	censor.Behave(rogue.Conduct{Censor: true})
	s.show("node %d at %s, inside this demo's process", censor.ID, censor.URL)

	message, err := s.catch(ctx, censor)
	if err != nil {
		return err
	}
	if err := s.convict(ctx, hub, censor.ID); err != nil {
		return err
	}

	s.step("Alice sends her message again, and the honest nodes carry it")
	alice, _, err := s.messagingClient(ctx, messaging.Config{})
	if err != nil {
		return err
	}
	defer alice.Close()
	_, err = s.publishEverywhere(ctx, alice, message)
	return err
}

// catch has Alice publish to the censor and check on it. It returns her message.
func (s *stage) catch(ctx context.Context, censor *rogue.Node) ([]byte, error) {
	alice, _, err := s.messagingClient(ctx, messaging.Config{Payer: payloads.Key(rand.Text())})
	if err != nil {
		return nil, err
	}
	defer alice.Close() // which waits until her report has been submitted
	nodes, group := alice.Nodes(ctx), topic.Named(rand.Text())
	if !slices.Contains(nodes, censor.ID) {
		return nil, fmt.Errorf("the registry does not list node %d", censor.ID)
	}
	for nodes[group.Preferred(len(nodes))] != censor.ID {
		group = topic.Named(rand.Text())
	}

	s.step("Alice publishes to a group that prefers node %d, and gets a signed receipt", censor.ID)
	message := payloads.Message(group, []byte("the meeting is at noon"), nil)
	receipts, err := alice.Publish(ctx, message)
	if err != nil {
		return nil, err
	}
	s.show("%s", messaging.Summarize(receipts[0]))

	s.step("She asks the other nodes for it. They were given something else under that sequence id")
	holders, err := alice.Confirm(ctx, receipts[0])
	if !errors.Is(err, messaging.ErrEquivocation) {
		return nil, errors.Join(errors.New("the censorship went unnoticed"), err)
	}
	s.show("%v\nHer client reports both envelopes.", err)
	return message, s.expect("nodes that serve her message", len(holders), 0)
}

// convict has the council find the censor faulty, and the chain disable it.
func (s *stage) convict(ctx context.Context, hub *chain.Client, censor uint32) error {
	s.step("The council checks the signatures itself, and submits them to the chain from an account with no privilege")
	printed, err := s.command(ctx, "council", "--dir", s.Dir, "--submit", s.KeyFile("bob"))
	if err != nil {
		return err
	}
	s.show("%s", printed)
	verdicts, err := council.Gather(ctx, council.Config{Chain: hub})
	if err != nil {
		return err
	}
	for _, v := range verdicts {
		honest := slices.ContainsFunc(s.Nodes, func(n networks.NodeInfo) bool { return n.ID == v.NodeID })
		if honest && v.Verdict == council.Faulty {
			return fmt.Errorf("honest node %d was found faulty", v.NodeID)
		}
		if v.NodeID == censor {
			err = cmp.Or(s.expect("the verdict on the censor", v.Verdict, council.Faulty), s.expect("enabled in the registry", v.Enabled, false))
		}
	}
	return err
}
