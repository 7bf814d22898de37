package node

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/client/messaging"
	shaped "github.com/missive-zone/missive/internal/link"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/testutil/payloads"
	orderingtypes "github.com/missive-zone/missive/x/ordering/types"
)

// addStaller adds a peer that never gives its cursor, and is not given up for that, like one that trickles it.
func (c *cluster) addStaller() {
	c.timing.Unresponsive = time.Hour
	staller := c.addImpostor()
	staller.with(func() { staller.delay = time.Hour })
}

// addTrickler adds a peer that answers for the first entry of a log with more than its link carries within patience.
func (c *cluster) addTrickler(log uint32) *shaped.Link {
	trickler := c.addImpostor()
	trickler.hold(&envelope.Originator{Header: envelope.Header{NodeID: log, SequenceID: 1}, Unsigned: make([]byte, 20<<20)})
	l := c.moveAway(trickler.id, trickler.port)
	l.Set(shaped.Shape{Bandwidth: shaped.Mbit})
	return l
}

func TestOnePeerCannotHoldUpTheAuditsOfOthers(t *testing.T) {
	c := newCluster(t)
	c.addStaller()
	origin, witness := c.addImpostor(), c.addImpostor()
	witness.hold(origin.sign(1), origin.sign(2))
	c.add().start().await(envelope.Cursor{origin.id: 2})
}

func TestStartGivesUpAPeerThatBringsNothing(t *testing.T) {
	c := newCluster(t)
	c.timing.newcomer, c.timing.Transit = 100*time.Millisecond, 200*time.Millisecond
	c.addStaller()
	c.addImpostor()
	c.add().start().awaitReady().publish(message())
}

func TestStartIsNotHeldUpByAPeerThatRepeatsItself(t *testing.T) {
	c := newCluster(t)
	c.timing.newcomer, c.timing.Transit = 100*time.Millisecond, time.Hour
	liar := c.addImpostor()
	n := c.startNodes(1)[0]
	signed := n.publish(message())
	n.stop()
	liar.with(func() { liar.repeats = true })
	liar.stream(n.id, signed...)
	liar.hold((&impostor{id: n.id, key: liar.key}).sign(9))
	require.Equal(t, []string{"200:2"}, ids(n.start().awaitReady().publish(message())))
}

func TestBodyOfACommitIsNotLeftToAPeerThatTrickles(t *testing.T) {
	c := newCluster(t)
	c.timing.Unresponsive, c.timing.Standstill, c.timing.CrossCheck = 2*time.Second, 50*time.Millisecond, time.Hour
	c.setOrdering(func(p *orderingtypes.Params) { p.MaxPayloadBytes = 10_000 })
	trickling, holder := c.addTrickler(envelope.CommitOriginator), c.addImpostor()
	n, commit := c.startNodes(1)[0], largeCommit(20_000)
	c.orderUnheld(commit, n)
	c.eventually(func() bool { return served(trickling) > 100_000 })
	h := envelope.Header{NodeID: envelope.CommitOriginator, SequenceID: 1, TimeNS: time.Now().UnixNano()}
	holder.hold(payloads.Must(envelope.ParseHeader(payloads.Must(envelope.Attest(holder.key, h, commit, make([]byte, 32))))))
	require.True(t, n.running.follower.Logs.Held().Await(t.Context(), envelope.Cursor{envelope.CommitOriginator: 1}, patience))
}

func TestConfirmGivesUpANodeThatTrickles(t *testing.T) {
	c := newCluster(t).withoutCrossChecks()
	n := c.startNodes(1)[0]
	published := n.publish(message())[0]
	n.stop()
	c.addTrickler(n.id)
	client := payloads.Must(messaging.New(t.Context(), messaging.Config{Chain: n.link, Timeout: 2 * time.Second}))
	defer client.Close()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	holders, err := client.Confirm(ctx, published)
	require.Error(t, err)
	require.Empty(t, holders)
	require.NoError(t, ctx.Err())
}
