package demo

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"iter"
	"strings"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/client/messaging"
	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/topic"
	"github.com/missive-zone/missive/testutil/payloads"
)

func init() {
	register("chat", "A message reaches every node, and the chain orders a commit", chat)
}

// messagingClient returns a client of the network's nodes and gateway, and the chain that registers them.
func (s *stage) messagingClient(ctx context.Context, cfg messaging.Config) (*messaging.Client, *chain.Client, error) {
	if s.Gateway == "" {
		return nil, nil, errors.New("this demo needs a network with a gateway, such as the default one")
	}
	hub, err := s.BroadcastChain(ctx)
	if err != nil {
		return nil, nil, err
	}
	cfg.Chain, cfg.Gateway, cfg.Timeout, cfg.SlowAfter = hub, s.Gateway, patience, patience
	client, err := messaging.New(ctx, cfg)
	return client, hub, err
}

// publishEverywhere publishes one envelope, and checks that every enabled node serves it.
func (s *stage) publishEverywhere(ctx context.Context, client *messaging.Client, clientEnvelope []byte) (*envelope.Originator, error) {
	published, err := client.Publish(ctx, clientEnvelope)
	if err != nil {
		return nil, err
	}
	s.show("%s", messaging.Summarize(published[0]))
	holders, err := client.Confirm(ctx, published[0])
	if err != nil {
		return nil, err
	}
	return published[0], s.expect("nodes that serve it, with a valid signature", holders, client.Nodes(ctx))
}

func chat(ctx context.Context, s *stage) error {
	ctx, cancel := context.WithTimeout(ctx, 2*patience)
	defer cancel()
	alice, hub, err := s.messagingClient(ctx, messaging.Config{})
	if err != nil {
		return err
	}
	defer alice.Close()
	name := "chat-" + rand.Text()[:8]
	group := topic.Named(name)

	s.step("Alice sends a message through the gateway, which pays a node to originate it")
	message, err := s.publishEverywhere(ctx, alice, payloads.Message(group, []byte("hello, Bob"), nil))
	if err != nil {
		return err
	}

	reader := s.Nodes[0].ID
	if reader == message.NodeID {
		reader = s.Nodes[len(s.Nodes)-1].ID
	}
	s.step("Bob subscribes to the group on node %d", reader)
	bob, _, err := s.messagingClient(ctx, messaging.Config{Node: reader, Audit: true})
	if err != nil {
		return err
	}
	defer bob.Close()
	next, stop := iter.Pull2(bob.Subscribe(ctx, messaging.Filter{Topics: []topic.Topic{group}}))
	defer stop()
	receive := func(want *envelope.Originator) error {
		o, err, _ := next()
		if err != nil {
			return err
		}
		return s.expect("Bob receives", fmt.Sprintf("%q", payloads.Body(o)), fmt.Sprintf("%q", payloads.Body(want)))
	}
	if err := receive(message); err != nil {
		return err
	}

	s.step("Alice adds Carol. That is a commit, so %s gives it its place", hub.ChainID())
	commit, err := s.publishEverywhere(ctx, alice, payloads.Commit(group, []byte("add Carol"), nil))
	if err != nil {
		return err
	}
	entry, err := broadcast.ChainEntry(ctx, hub, envelope.CommitOriginator, commit.SequenceID)
	if err != nil {
		return err
	}
	if err := s.expect(fmt.Sprintf("the transaction of commit %d, on the chain", commit.SequenceID), fmt.Sprintf("%X", entry.TxHash), fmt.Sprintf("%X", commit.TxHash)); err != nil {
		return err
	}
	if err := receive(commit); err != nil {
		return err
	}

	s.step("Alice sends a message that depends on the commit")
	last, err := s.publishEverywhere(ctx, alice, payloads.Message(group, []byte("welcome, Carol"), envelope.Cursor{envelope.CommitOriginator: commit.SequenceID}))
	if err != nil {
		return err
	}
	if err := receive(last); err != nil {
		return err
	}

	s.step("Anybody can read the conversation back. A real app would have encrypted it")
	history, err := s.command(ctx, "message", "query", name, "--order", "causal", "--dir", s.Dir)
	if err != nil {
		return err
	}
	s.show("%s", history)
	if want := fmt.Sprintf("%s\n%s\n%s", messaging.Summarize(message), messaging.Summarize(commit), messaging.Summarize(last)); strings.TrimSpace(history) != want {
		return fmt.Errorf("the conversation should be:\n%s", want)
	}
	return nil
}
