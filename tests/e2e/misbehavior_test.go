package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"iter"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/client/messaging"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/misbehavior"
	"github.com/missive-zone/missive/pkg/topic"
	"github.com/missive-zone/missive/services/council"
	"github.com/missive-zone/missive/testutil/livenet"
	"github.com/missive-zone/missive/testutil/payloads"
	"github.com/missive-zone/missive/testutil/rogue"
	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

// join registers a dishonest node, which is disabled again when the test ends.
func (n chatNetwork) join(t *testing.T) *rogue.Node {
	admin := n.Signer("hub-1", "admin")
	node, err := rogue.Join(t.Context(), admin)
	require.NoError(t, err)
	t.Cleanup(func() {
		_, _ = admin.Send(context.Background(), &registrytypes.MsgDisableNode{Authority: admin.Address(), NodeId: node.ID}) // it may be disabled already
		node.Stop()
	})
	return node
}

// awaitVerdict waits until the council's account of a node holds the given text.
func (n chatNetwork) awaitVerdict(t *testing.T, nodeID uint32, pattern string) {
	t.Helper()
	livenet.Eventually(t, func(ctx context.Context) error {
		verdicts, err := council.Gather(ctx, council.Config{Chain: n.Client("hub-1")})
		var printed strings.Builder
		council.Print(&printed, slices.DeleteFunc(verdicts, func(v *council.Verdict) bool { return v.NodeID != nodeID }))
		if err == nil && !regexp.MustCompile("(?s)"+pattern).MatchString(printed.String()) {
			err = fmt.Errorf("the verdict does not match %q:\n%s", pattern, &printed)
		}
		return err
	})
}

func TestMisbehavior(t *testing.T) {
	n := startChatNetwork(t)
	group := payloads.Group("witnesses")
	honest := publishOne(t, n.messenger(t, messaging.Config{}), payloads.Message(group, []byte("true"), nil))
	commit := publishOne(t, n.messenger(t, messaging.Config{}), payloads.Commit(group, []byte("true"), nil))
	// bodies reads a group, starting at the given node.
	bodies := func(t *testing.T, cfg messaging.Config, group topic.Topic) (texts []string) {
		all, err := n.messenger(t, cfg).QueryAll(t.Context(), messaging.Filter{Topics: []topic.Topic{group}})
		require.NoError(t, err)
		for _, o := range all {
			texts = append(texts, string(payloads.Body(o)))
		}
		return texts
	}
	truth := []string{"true", "true"}

	t.Run("unresponsive", func(t *testing.T) {
		node := n.join(t)
		node.Stop()
		require.Equal(t, truth, bodies(t, messaging.Config{Node: node.ID}, group))
		n.awaitVerdict(t, node.ID, `hearsay  unresponsive-node: [^\n]* 1 from clients`)
	})

	t.Run("slow", func(t *testing.T) {
		node := n.join(t)
		node.Behave(rogue.Conduct{Delay: time.Second})
		bodies(t, messaging.Config{Node: node.ID, SlowAfter: 50 * time.Millisecond}, group)
		n.awaitVerdict(t, node.ID, `unproven.*hearsay  slow-node: [^\n]* 1 from clients`)
	})

	t.Run("failed request", func(t *testing.T) {
		node := n.join(t)
		node.Behave(rogue.Conduct{Fail: status.Error(codes.Internal, "no")})
		require.Equal(t, truth, bodies(t, messaging.Config{Node: node.ID}, group))
		n.awaitVerdict(t, node.ID, `hearsay  failed-request: [^\n]* 1 from clients`)
	})

	t.Run("a forged envelope is not believed", func(t *testing.T) {
		node := n.join(t)
		node.Show(node.Sign(honest.Header, payloads.Message(group, []byte("false"), nil)))
		require.Equal(t, truth, bodies(t, messaging.Config{Node: node.ID}, group))
	})

	t.Run("out of order", func(t *testing.T) {
		node, own := n.join(t), payloads.Group("order")
		first, _, third := node.Next(), node.Next(), node.Next()
		node.Show(node.Sign(first, payloads.Message(own, nil, nil)), node.Sign(third, payloads.Message(own, nil, nil)))
		n.awaitVerdict(t, node.ID, `suspected.*hearsay  out-of-order: 3 from nodes \[100 200 300\]`)

		fourth := node.Next()
		fourth.TimeNS = first.TimeNS
		node.Show(node.Sign(fourth, payloads.Message(own, nil, nil)))
		n.awaitVerdict(t, node.ID, `faulty.*proven   out-of-order: stamped envelope 4 earlier than envelope 3`)
	})

	t.Run("duplicate sequence id", func(t *testing.T) {
		node := n.join(t)
		node.Behave(rogue.Conduct{Censor: true})
		alice := n.messenger(t, messaging.Config{Payer: payloads.Key("alice")})
		_, err := alice.Confirm(t.Context(), publishOne(t, alice, payloads.Message(groupPreferring(3, 4), nil, nil)))
		require.ErrorIs(t, err, messaging.ErrEquivocation)
		n.awaitVerdict(t, node.ID, `\(enabled\): faulty.*proven   duplicate-sequence-id`)

		livenet.Run(t, "council", "--dir", n.Dir, "--submit", n.KeyFile("bob"))
		n.awaitVerdict(t, node.ID, `\(disabled\): faulty`)
	})

	t.Run("causal ordering", func(t *testing.T) {
		a, b, own := n.join(t), n.join(t), payloads.Group("cycle")
		first := a.Sign(a.Next(), payloads.Message(own, []byte("a"), envelope.Cursor{b.ID: 1}))
		second := b.Sign(b.Next(), payloads.Message(own, []byte("b"), envelope.Cursor{a.ID: 1}))
		a.Show(first)
		b.Show(first, second)
		require.Equal(t, []string{"a", "b"}, bodies(t, messaging.Config{Node: b.ID}, own))
		n.awaitVerdict(t, a.ID, `suspected.*shared   causal-ordering`)
		n.awaitVerdict(t, b.ID, `suspected.*shared   causal-ordering`)

		a.Show(a.Sign(a.Next(), payloads.Message(own, nil, envelope.Cursor{a.ID: 2})))
		n.awaitVerdict(t, a.ID, `faulty.*proven   causal-ordering`)
	})

	t.Run("invalid payload", func(t *testing.T) {
		node, own := n.join(t), payloads.Group("invalid")
		node.Show(node.Sign(node.Next(), payloads.Commit(own, []byte("around the chain"), nil)), node.Sign(node.Next(), payloads.Message(own, []byte("valid"), nil)))
		n.awaitVerdict(t, node.ID, `faulty.*proven   invalid-payload: [^\n]*cannot hold a commit`)
		require.Equal(t, []string{"valid"}, bodies(t, messaging.Config{Node: node.ID}, own))
	})

	t.Run("blockchain inconsistency", func(t *testing.T) {
		node := n.join(t)
		node.Show(node.Sign(commit.Header, payloads.Commit(group, []byte("false"), nil)))
		require.Equal(t, truth, bodies(t, messaging.Config{Node: node.ID, Audit: true}, group))
		n.awaitVerdict(t, node.ID, `faulty.*proven   blockchain-inconsistency: [^\n]*another payload`)
	})

	t.Run("the gateway and a reader go past a node that refuses", func(t *testing.T) {
		node := n.join(t)
		everything := envelope.Cursor{0: 1e9, 1: 1e9}
		for id := uint32(100); id < node.ID; id += 100 {
			everything[id] = 1e9
		}
		node.Behave(rogue.Conduct{Claim: everything, Fail: status.Error(codes.InvalidArgument, "not from you")})
		n.awaitListed(t, n.Gateway, 100, 200, 300, node.ID)
		require.NotEqual(t, node.ID, publishOne(t, n.messenger(t, messaging.Config{}), payloads.Message(groupPreferring(3, 4), nil, nil)).NodeID)
		require.Equal(t, truth, bodies(t, messaging.Config{Node: node.ID}, group))
	})

	t.Run("a subscription leaves a node that is disabled", func(t *testing.T) {
		node, own, admin := n.join(t), payloads.Group("abandoned"), n.Signer("hub-1", "admin")
		node.Show(node.Sign(node.Next(), payloads.Message(own, []byte("before"), nil)))
		node.Behave(rogue.Conduct{Quiet: true})
		// This ends before the client would give up on a stream for its silence.
		ctx, cancel := context.WithTimeout(t.Context(), 70*time.Second)
		defer cancel()
		next, stop := iter.Pull2(n.messenger(t, messaging.Config{Node: node.ID}).Subscribe(ctx, messaging.Filter{Topics: []topic.Topic{own}}))
		defer stop()
		expect := func(text string) {
			received, err, _ := next()
			require.NoError(t, err)
			require.Equal(t, text, string(payloads.Body(received)))
		}
		expect("before")
		_, err := admin.Send(ctx, &registrytypes.MsgDisableNode{Authority: admin.Address(), NodeId: node.ID})
		require.NoError(t, err)
		publishOne(t, n.messenger(t, messaging.Config{}), payloads.Message(own, []byte("after"), nil))
		expect("after")
	})

	t.Run("no honest node is harmed", func(t *testing.T) {
		forged := payloads.Originated(payloads.Key("framer"), honest.Header, payloads.Message(group, []byte("false"), nil))
		err := n.messenger(t, messaging.Config{}).Report(t.Context(), misbehavior.CheckDuplicate(honest, forged))
		require.ErrorContains(t, err, "forged report")

		var printed struct{ Nodes []council.Verdict }
		require.NoError(t, json.Unmarshal([]byte(livenet.Run(t, "council", "--dir", n.Dir, "--json")), &printed))
		for _, v := range printed.Nodes[:3] {
			require.True(t, v.Enabled)
			require.Empty(t, slices.Concat(v.Proven, v.Shared), v.NodeID)
			require.Positive(t, v.Hosted)
			require.Zero(t, v.Discarded)
		}
	})

	t.Run("reports are served as JSON", func(t *testing.T) {
		res, err := http.Post(n.Nodes[0].URL+"/mls/v2/query-misbehavior-reports", "application/json", strings.NewReader("{}"))
		require.NoError(t, err)
		defer res.Body.Close()
		var page struct{ Reports []json.RawMessage }
		require.NoError(t, json.NewDecoder(res.Body).Decode(&page))
		require.NotEmpty(t, page.Reports)
	})
}
