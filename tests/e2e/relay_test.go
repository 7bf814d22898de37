package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/cometbft/cometbft/crypto/tmhash"
	"github.com/cometbft/cometbft/privval"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	cmttypes "github.com/cometbft/cometbft/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	clienttypes "github.com/cosmos/ibc-go/v8/modules/core/02-client/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/client/transfer"
	"github.com/missive-zone/missive/services/relayer"
	"github.com/missive-zone/missive/services/service"
	"github.com/missive-zone/missive/testutil/livenet"
	credittypes "github.com/missive-zone/missive/x/credit/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

// relayNet is a live network, and what its tests do over and over.
type relayNet struct {
	*livenet.Network
	t *testing.T
}

// sendArgs is the command by which Alice or Bob sends a coin to the other.
func (n relayNet) sendArgs(sender, from, to, coin string, more ...string) []string {
	recipient := map[string]string{"alice": "bob", "bob": "alice"}[sender]
	return append([]string{"tx", "credit", "send", to, n.Address(recipient), coin, "--from", sender, "--home", n.Home(from), "-y"}, more...)
}

// send has Alice send winks to Bob from east-1, without waiting for the result.
func (n relayNet) send(to string, amount int64, deadline time.Time) transfer.Ref {
	msg := &credittypes.MsgSend{Sender: n.Address("alice"), Destination: to, Recipient: n.Address("bob"), Amount: sdk.NewInt64Coin("uwink", amount)}
	if !deadline.IsZero() {
		msg.TimeoutTimestamp = uint64(deadline.UnixNano())
	}
	return transfer.Sent("east-1", n.commit(n.Signer("east-1", "alice"), msg))[0]
}

func (n relayNet) commit(signer *chain.Signer, msgs ...sdk.Msg) *chain.Result {
	n.t.Helper()
	ctx, cancel := context.WithTimeout(n.t.Context(), livenet.Patience)
	defer cancel()
	result, err := signer.Send(ctx, msgs...)
	require.NoError(n.t, err)
	return result
}

func (n relayNet) result(ref transfer.Ref) queuetypes.Result {
	n.t.Helper()
	ctx, cancel := context.WithTimeout(n.t.Context(), livenet.Patience)
	defer cancel()
	final, err := transfer.Wait(ctx, n.Client(ref.From), ref.ID(), nil)
	require.NoError(n.t, err)
	return final.Result
}

// awaitStatus waits until one chain's record of another passes a check, and returns it.
func (n relayNet) awaitStatus(host, remote string, check func(*queuetypes.QueryStatusResponse) bool) (status *queuetypes.QueryStatusResponse) {
	n.t.Helper()
	queue := queuetypes.NewQueryClient(n.Client(host))
	livenet.Eventually(n.t, func(ctx context.Context) (err error) {
		if status, err = queue.Status(ctx, &queuetypes.QueryStatusRequest{ChainId: remote}); err == nil && !check(status) {
			err = fmt.Errorf("%s has for %s: %v", host, remote, status)
		}
		return err
	})
	return status
}

func (n relayNet) awaitDrained(zones ...string) {
	n.t.Helper()
	empty := func(s *queuetypes.QueryStatusResponse) bool { return s.Connection.Drained() && s.InLength == 0 }
	for _, zone := range zones {
		n.awaitStatus(zone, "hub-1", empty)
		n.awaitStatus("hub-1", zone, empty)
	}
}

func (n relayNet) winks(chainID string) int64 {
	res, err := banktypes.NewQueryClient(n.Client(chainID)).SupplyOf(n.t.Context(), &banktypes.QuerySupplyOfRequest{Denom: "uwink"})
	require.NoError(n.t, err)
	return res.Amount.Amount.Int64()
}

// TestRelayBetweenLiveChains runs its steps in order on one network, with two competing relayers and fees.
func TestRelayBetweenLiveChains(t *testing.T) {
	n := relayNet{t: t, Network: livenet.Start(t, `
block_time = "100ms"
chain = [
  { id = "hub-1", denom = "umsv", gas_price = 0.001 },
  { id = "east-1", denom = "uwink", gas_price = 0.001, balances = { alice = "1000uplay" } },
  { id = "west-1", denom = "ublink" },
]
relay = { relayers = 2, connection = [{ zone = "east-1", hub = "hub-1" }, { zone = "west-1", hub = "hub-1" }] }
`)}
	issued := n.winks("east-1")
	for _, step := range []func(relayNet){
		sendsAndRefundsFromTheCommandLine, refusesBadTransfers, deliversOnceDespiteTakenSequences,
		resumesAfterTheHubIsKilled, carriesOnWhileWestIsStopped, readsThroughALightClient, introducesTheZones,
	} {
		step(n)
	}
	n.awaitDrained("east-1", "west-1")
	require.Equal(t, issued, n.winks("east-1")+n.winks("hub-1")+n.winks("west-1"))
}

func sendsAndRefundsFromTheCommandLine(n relayNet) {
	t, before := n.t, n.winks("east-1")
	output := livenet.Run(t, n.sendArgs("alice", "east-1", "hub-1", "30uwink", "--wait")...)
	require.Regexp(t, `^escrowed .*\nreceived .*\nsettled .*\n$`, output)
	require.EqualValues(t, 30, bankBalance(t, n.Network, "hub-1", "bob", "uwink"))
	require.Equal(t, before-30, n.winks("east-1"))
	hash := regexp.MustCompile(`[0-9A-F]{64}`).FindString(output)
	require.Contains(t, livenet.Run(t, "trace", hash, "--home", n.Home("east-1")), "received  on hub-1 at height")

	output, err := livenet.Try(t, n.sendArgs("alice", "east-1", "west-1", "5uplay", "--wait", "-o", "json")...)
	require.ErrorContains(t, err, "refunded: "+credittypes.ErrInsufficientCredit.Error())
	var report struct{ Status, Reason string }
	require.NoError(t, json.Unmarshal([]byte(output), &report), output)
	require.Equal(t, "refunded", report.Status)
	require.EqualValues(t, 1000, bankBalance(t, n.Network, "east-1", "alice", "uplay"))

	requireOneLineError(t, "insufficient funds", n.sendArgs("bob", "hub-1", "east-1", "31uwink", "--wait")...)
	livenet.Run(t, n.sendArgs("bob", "hub-1", "east-1", "30uwink", "--wait")...)
	require.Equal(t, before, n.winks("east-1"))
}

func refusesBadTransfers(n relayNet) {
	for want, args := range map[string][]string{
		"not a whole amount": n.sendArgs("alice", "east-1", "hub-1", "1.5uwink"),
		"is not positive":    n.sendArgs("alice", "east-1", "hub-1", "0uwink"),
		"no route":           n.sendArgs("alice", "hub-1", "north-1", "1umsv", "--wait"),
		"in the future":      n.sendArgs("alice", "east-1", "hub-1", "1uwink", "--deadline", "2001-01-01T00:00:00Z"),
		"invalid address":    {"tx", "credit", "send", "hub-1", "msv1bob", "1uwink", "--from", "alice", "--home", n.Home("east-1"), "-y"},
		"FROM/TO/SEQUENCE":   {"trace", "7", "--dir", n.Dir},
	} {
		requireOneLineError(n.t, want, args...)
	}
}

func deliversOnceDespiteTakenSequences(n relayNet) {
	var last transfer.Ref
	for range 5 {
		last = n.send("hub-1", 1, time.Time{})
		for _, name := range []string{"relayer", "relayer-2"} {
			n.commit(n.Signer("hub-1", name), &banktypes.MsgSend{
				FromAddress: n.Address(name), ToAddress: n.Address("bob"), Amount: sdk.NewCoins(sdk.NewInt64Coin("umsv", 1)),
			})
		}
	}
	require.True(n.t, n.result(last).OK())
	require.EqualValues(n.t, 5, bankBalance(n.t, n.Network, "hub-1", "bob", "uwink"))
}

func resumesAfterTheHubIsKilled(n relayNet) {
	before := n.winks("hub-1")
	n.send("hub-1", 10, time.Time{})
	n.Kill("hub-1/0")
	last := n.send("hub-1", 100, time.Time{})
	n.Restart("hub-1/0")
	require.True(n.t, n.result(last).OK())
	n.awaitDrained("east-1")
	require.Equal(n.t, before+110, n.winks("hub-1"))
}

func carriesOnWhileWestIsStopped(n relayNet) {
	t := n.t
	n.Terminate("west-1/0")
	patient := n.send("west-1", 7, time.Time{})
	deadline := time.Now().Add(3 * time.Second)
	hurried := n.send("west-1", 1000, deadline)
	require.True(t, n.result(n.send("hub-1", 1, time.Time{})).OK())
	require.Contains(t, livenet.Run(t, "trace", patient.String(), "--dir", n.Dir), "waiting on hub-1 for a receipt from west-1: west-1 does not answer")

	// A restarted chain's first block bears the time at which it stopped. With
	// no relayer about until that is past, the deadline is sure to be missed.
	n.Terminate("relayer")
	n.Terminate("relayer-2")
	n.Restart("west-1/0")
	west := n.Client("west-1")
	livenet.Eventually(t, func(ctx context.Context) error {
		header, err := west.SignedHeader(ctx, 0)
		if err == nil && header.Time.Before(deadline) {
			err = fmt.Errorf("west-1 is still at %s", header.Time)
		}
		return err
	})
	n.Restart("relayer")
	require.True(t, n.result(patient).OK())
	require.True(t, n.result(hurried).Is(queuetypes.ErrTimeout))
	require.EqualValues(t, 7, bankBalance(t, n.Network, "west-1", "bob", "uwink"))
}

func readsThroughALightClient(n relayNet) {
	t, file := n.t, filepath.Join(n.t.TempDir(), "light.json")
	light := func(args ...string) []string { return append([]string{"light", "--trust-file", file}, args...) }
	header, err := n.Client("east-1").SignedHeader(t.Context(), 0)
	require.NoError(t, err)
	requireOneLineError(t, "does not verify", light("trust", "east-1", fmt.Sprint(header.Height-1), header.Hash().String(), "--rpc", n.Chains["east-1"].RPC)...)
	livenet.Run(t, light("trust", "east-1", fmt.Sprint(header.Height), header.Hash().String(), "--rpc", n.Chains["east-1"].RPC)...)
	livenet.Run(t, light("discover", "hub-1", "--via", "east-1", "--rpc", n.Chains["hub-1"].RPC)...)
	livenet.Run(t, light("discover", "west-1", "--via", "hub-1", "--rpc", n.Chains["west-1"].RPC)...)
	balance := light("balance", "west-1", n.Address("bob"), "uwink", "-o", "json")
	require.Contains(t, livenet.Run(t, balance...), `"value":{"denom":"uwink","amount":"7"}`)
	require.Contains(t, livenet.Run(t, light("node", "hub-1", "100")...), "absent")

	// A node that turns Bob's 7 into 9, in base64, and passes on everything else.
	honest, err := url.Parse(n.Chains["west-1"].RPC)
	require.NoError(t, err)
	proxy := httputil.NewSingleHostReverseProxy(honest)
	proxy.ModifyResponse = func(res *http.Response) error {
		defer res.Body.Close()
		body, err := io.ReadAll(res.Body)
		res.Body = io.NopCloser(strings.NewReader(strings.ReplaceAll(string(body), `"value":"Nw=="`, `"value":"OQ=="`)))
		return err
	}
	liar := httptest.NewServer(proxy)
	defer liar.Close()
	livenet.Run(t, light("discover", "west-1", "--via", "hub-1", "--rpc", liar.URL)...)
	requireOneLineError(t, "does not verify", balance...)
}

func introducesTheZones(n relayNet) {
	livenet.Run(n.t, "relayer", "introduce", "hub-1", "east-1", "west-1", "--config", n.ConfigFile("relayer"))
	introduced := func(s *queuetypes.QueryStatusResponse) bool { return s.Connection.IntroducedBy == "hub-1" }
	n.awaitStatus("east-1", "west-1", introduced)
	n.awaitStatus("west-1", "east-1", introduced)
	// The local network keeps its routes, so the hub's books still cover the winks on west-1.
	output := livenet.Run(n.t, n.sendArgs("bob", "west-1", "east-1", "7uwink", "--wait")...)
	require.Contains(n.t, output, "as packet west-1/hub-1/")
}

// TestRelayerManual follows docs/relayers.md on two chains that have never met, then forks one.
func TestRelayerManual(t *testing.T) {
	n := relayNet{t: t, Network: livenet.Start(t, `
block_time = "100ms"
accounts = ["alice", "bob", "operator"]
chain = [{ id = "hub-1", denom = "umsv" }, { id = "east-1", denom = "uwink" }]
`)}
	cfg, file := n.RelayerConfig("operator"), filepath.Join(t.TempDir(), "relayer.toml")
	cfg.AdminListen, cfg.RefreshAfter = n.FreeAddress(), time.Second
	require.NoError(t, service.Save(file, cfg))
	livenet.Background(t, "relayer", "--config", file)

	var prepared struct{ Clients []relayer.Seed }
	require.NoError(t, json.Unmarshal([]byte(livenet.Run(t, "relayer", "connect", "hub-1", "east-1", "--config", file, "-o", "json")), &prepared))
	require.Len(t, prepared.Clients, 2)
	for _, seed := range prepared.Clients {
		block, err := n.Client(seed.ChainID).RPC().Block(t.Context(), &seed.Height)
		require.NoError(t, err)
		require.Equal(t, block.BlockID.Hash, seed.Hash)
		n.Tx(seed.Host, "admin", "queue", "register", seed.ChainID, seed.ClientID, seed.Checkpoint)
	}
	n.Tx("hub-1", "admin", "credit", "grant", "east-1", "100uwink")
	require.True(t, n.result(n.send("hub-1", 100, time.Time{})).OK())
	n.awaitDrained("east-1")

	// With nothing to carry, the client still moves on.
	quiet := n.awaitStatus("hub-1", "east-1", func(*queuetypes.QueryStatusResponse) bool { return true })
	n.awaitStatus("hub-1", "east-1", func(s *queuetypes.QueryStatusResponse) bool { return s.ClientExpiresAt.After(quiet.ClientExpiresAt) })
	res, err := http.Get("http://" + cfg.AdminListen + "/metrics")
	require.NoError(t, err)
	defer res.Body.Close()
	metrics, err := io.ReadAll(res.Body)
	require.NoError(t, err)
	require.Regexp(t, `missive_relayer_client_expiry_seconds\{from="east-1",to="hub-1"\} 1\.20\d*e\+06`, string(metrics))

	n.commit(n.Signer("hub-1", "bob"), n.forgedUpdate(quiet))
	n.awaitStatus("hub-1", "east-1", func(s *queuetypes.QueryStatusResponse) bool { return s.ClientStatus == "Frozen" })
}

// forgedUpdate signs, with east-1's validator key, a header that the chain will never have.
func (n relayNet) forgedUpdate(trusted *queuetypes.QueryStatusResponse) sdk.Msg {
	t, east, home := n.t, n.Client("east-1"), n.Home("east-1")
	block, err := east.LightBlock(t.Context(), 0)
	require.NoError(t, err)
	// Far ahead, so that the relayer's own updates cannot reach that height first.
	block.Height, block.Time, block.AppHash = block.Height+1_000_000, time.Now().Add(time.Second).UTC(), tmhash.Sum(nil)
	block.Commit.Height, block.Commit.BlockID.Hash = block.Height, block.Hash()

	key := privval.LoadFilePVEmptyState(filepath.Join(home, "config", "priv_validator_key.json"), "").Key.PrivKey
	vote := &cmtproto.Vote{
		Type: cmtproto.PrecommitType, Height: block.Height, Round: block.Commit.Round,
		BlockID: block.Commit.BlockID.ToProto(), Timestamp: block.Commit.Signatures[0].Timestamp,
	}
	block.Commit.Signatures[0].Signature, err = key.Sign(cmttypes.VoteSignBytes("east-1", vote))
	require.NoError(t, err)
	header, err := east.IBCHeader(block, int64(trusted.ClientHeight.RevisionHeight), block.ValidatorSet)
	require.NoError(t, err)
	msg, err := clienttypes.NewMsgUpdateClient(trusted.Connection.ClientID, header, n.Address("bob"))
	require.NoError(t, err)
	return msg
}
