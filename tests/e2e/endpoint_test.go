package e2e

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/networks"
	"github.com/missive-zone/missive/pkg/endpoint/options"
	"github.com/missive-zone/missive/testutil/livenet"
	endpointtypes "github.com/missive-zone/missive/x/endpoint/types"
)

// proofTopology has an executor and no verifier, so its default is the proof library.
const proofTopology = `
extends = "endpoint"
[endpoint]
required_dvns = 0
optional_dvns = 0
optional_threshold = 0
multisig = false
`

// endpointInbox counts how often each text has reached bob on the hub.
func endpointInbox(ctx context.Context, query endpointtypes.QueryClient, bob string) (map[string]int, error) {
	texts := map[string]int{}
	for req := (&endpointtypes.QueryInboxRequest{App: bob}); ; {
		res, err := query.Inbox(ctx, req)
		if err != nil || len(res.Messages) == 0 {
			return texts, err
		}
		for _, message := range res.Messages {
			texts[string(message.Message)]++
			req.AfterId = message.Id
		}
	}
}

// deliverDespiteKills sends 500 messages in five waves. During each, one of the
// victims is killed as soon as the wave's work has begun, and is then restarted.
func deliverDespiteKills(t *testing.T, n *livenet.Network, victims ...string) {
	const waves, perWave = 5, 100
	ctx, alice, bob := t.Context(), n.Address("alice"), n.Address("bob")
	hub := endpointtypes.NewQueryClient(n.Client("hub-1"))
	info, err := hub.Info(ctx, &endpointtypes.QueryInfoRequest{})
	require.NoError(t, err)
	eastEID := info.Remotes[0].Eid
	_, err = n.Signer("hub-1", "bob").Send(ctx, &endpointtypes.MsgSetPeer{Signer: bob, Eid: eastEID, Peer: alice})
	require.NoError(t, err)

	want := map[string]int{}
	send := func(count int) {
		msgs := make([]sdk.Msg, count)
		for i := range msgs {
			text := fmt.Sprint("message ", len(want)+1)
			want[text] = 1
			msgs[i] = &endpointtypes.MsgSend{
				Sender: alice, DstEid: info.Eid, Receiver: bob, Message: []byte(text),
				Options: options.ForGas(endpointtypes.InboxGas(len(text))), MaxFee: sdk.NewCoins(sdk.NewInt64Coin("uwink", 10_000)),
			}
		}
		_, err := n.Signer("east-1", "alice").Send(ctx, msgs...)
		require.NoError(t, err)
	}
	awaitDelivered := func(count int) {
		livenet.Eventually(t, func(ctx context.Context) error {
			res, err := hub.Inbox(ctx, &endpointtypes.QueryInboxRequest{App: bob, AfterId: waves * perWave})
			if err == nil && res.LastId < uint64(count) {
				err = fmt.Errorf("%d of %d messages have arrived", res.LastId, count)
			}
			return err
		})
	}
	for wave := range waves {
		victim := victims[wave%len(victims)]
		for range 4 {
			send(perWave / 5)
		}
		awaitDelivered(wave*perWave + 1)
		n.Kill(victim)
		// Every victim is needed, so these can arrive only through the restarted process.
		send(perWave / 5)
		n.Restart(victim)
	}
	awaitDelivered(waves * perWave)

	got, err := endpointInbox(ctx, hub, bob)
	require.NoError(t, err)
	require.Equal(t, want, got)
	channel, err := hub.Channel(ctx, &endpointtypes.QueryChannelRequest{SrcEid: eastEID, Sender: alice, Receiver: bob})
	require.NoError(t, err)
	require.Equal(t, &endpointtypes.QueryChannelResponse{InboundNonce: waves * perWave, LazyNonce: waves * perWave}, channel)
}

func TestEndpointDeliversOnceWhileWorkersAreKilled(t *testing.T) {
	n := livenet.Start(t, "endpoint")
	// With the other optional DVN gone, every packet also needs the multisig one.
	n.Kill(networks.VerifierName(2))
	deliverDespiteKills(t, n, networks.VerifierName(0), networks.Executor, networks.VerifierName(3), networks.Executor)
}

func TestEndpointDeliversOnceByProofWithNoDVN(t *testing.T) {
	n := livenet.Start(t, proofTopology)
	require.NotContains(t, n.Admin, networks.VerifierName(0))
	deliverDespiteKills(t, n, networks.Executor)
}

func TestEndpointCommandLine(t *testing.T) {
	n := livenet.Start(t, proofTopology)
	east, hub := n.Home("east-1"), n.Home("hub-1")
	n.Tx("east-1", "alice", "endpoint", "set-peer", "hub-1", "bob")
	n.Tx("hub-1", "bob", "endpoint", "set-peer", "east-1", "alice")
	n.Tx("east-1", "alice", "endpoint", "send", "hub-1", "héllo\n\"bob\"", "--value", "5")
	n.Tx("east-1", "alice", "endpoint", "send", "hub-1", "--hex", "0x1b5b324a", "--ordered")
	hubQuery := endpointtypes.NewQueryClient(n.Client("hub-1"))
	livenet.Eventually(t, func(ctx context.Context) error {
		texts, err := endpointInbox(ctx, hubQuery, n.Address("bob"))
		if err == nil && len(texts) < 2 {
			err = fmt.Errorf("%d of 2 messages have arrived", len(texts))
		}
		return err
	})
	type shown struct{ Text, Hex, Value string }
	var inbox struct{ Messages []shown }
	n.Query("hub-1", &inbox, "endpoint", "inbox", "bob")
	require.Equal(t, []shown{{Text: "héllo\n\"bob\"", Value: "5umsv"}, {Hex: "0x1b5b324a"}}, inbox.Messages)

	member := func(key string) string {
		return strings.TrimSpace(livenet.Run(t, "tx", "endpoint", "multisig", "signer", key, "--home", east))
	}
	n.Tx("east-1", "alice", "endpoint", "multisig", "create", "mine", "2", member("alice"), member("bob"))
	creator, err := endpointtypes.ParseAddress(n.Address("alice"))
	require.NoError(t, err)
	dvn, file := endpointtypes.FormatAddress(endpointtypes.MultisigAddress(creator, "mine")), filepath.Join(t.TempDir(), "instruction.json")
	write := func(args ...string) {
		text := livenet.Run(t, append([]string{"tx", "endpoint", "multisig", "--home", east}, args...)...)
		// As an editor on Windows might save it.
		require.NoError(t, os.WriteFile(file, []byte("\ufeff"+strings.ReplaceAll(text, "\n", "\r\n")), 0o600))
	}
	write("draft", dvn, "set-price", "hub-1", "7uwink", "--per-byte", "0.5")
	write("sign", file, "alice")
	requireOneLineError(t, "invalid signatures", "tx", "endpoint", "multisig", "submit", file, "--from", "alice", "--home", east, "-y", "--gas", "300000")
	write("sign", file, "bob")
	n.Tx("east-1", "alice", "endpoint", "multisig", "submit", file)

	n.Tx("east-1", "admin", "endpoint", "set-default-config", "hub-1", "send", "uln", "--required", dvn, "--executor", "alice", "--max-message-size", "10")
	n.Tx("east-1", "alice", "endpoint", "set-library", "hub-1", "send", "uln")
	var quote struct{ Fee sdk.Coins }
	n.Query("east-1", &quote, "endpoint", "quote", "hub-1", "alice", "10")
	require.Equal(t, "12uwink", quote.Fee.String())

	requireOneLineError(t, "11 bytes, the limit is 10", "tx", "endpoint", "send", "hub-1", "12345678901", "--from", "alice", "--home", east, "-y")
	requireOneLineError(t, `knows no chain "mars-1"`, "query", "endpoint", "app", "mars-1", "--home", hub)
	requireOneLineError(t, "malformed packet", "tx", "endpoint", "clear", "0x01", "--from", "bob", "--home", hub, "-y")
}
