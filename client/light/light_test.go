package light_test

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"math"
	"strings"
	"testing"
	"time"

	sdkmath "cosmossdk.io/math"
	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/crypto/tmhash"
	core "github.com/cometbft/cometbft/rpc/core/types"
	cmttypes "github.com/cometbft/cometbft/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	clienttypes "github.com/cosmos/ibc-go/v8/modules/core/02-client/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/client/light"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/identity/identitytest"
	"github.com/missive-zone/missive/testutil/payloads"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testnode"
	"github.com/missive-zone/missive/testutil/testrelay"
	credittypes "github.com/missive-zone/missive/x/credit/types"
	orderingtypes "github.com/missive-zone/missive/x/ordering/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

var (
	alice   = testchain.Alice.String()
	admin   = testchain.Admin.String()
	nobody  = testchain.NewAccount("nobody").String()
	patient = light.Options{MaxAge: time.Hour}
)

// fixture is a hub that makes blocks only when the test does, and trust in it.
type fixture struct {
	*testnode.Network
	t     *testing.T
	ctx   context.Context
	hub   *testnode.Node
	trust light.Trust
}

func newFixture(t *testing.T) *fixture {
	t.Parallel()
	f := &fixture{Network: testnode.NewNetwork(t), t: t, ctx: t.Context()}
	f.hub = f.start(testchain.Config{ID: "hub-1", Validators: 2})
	header, err := f.hub.Client().SignedHeader(f.ctx, 0)
	require.NoError(t, err)
	f.trust, err = light.Start(f.ctx, f.hub.Client(), header.Height, header.Hash(), 0)
	require.NoError(t, err)
	f.Do(func() { require.NoError(t, f.hub.Commit()) })
	return f
}

func (f *fixture) start(config testchain.Config) *testnode.Node {
	node := f.Start(config)
	f.Do(func() { node.Halted = true })
	return node
}

func (f *fixture) open(rpc string, trust light.Trust, opts light.Options) *light.Client {
	client, closeClient, err := light.Book{trust.ChainID: {Trust: trust, RPC: rpc}}.Open(trust.ChainID, opts)
	require.NoError(f.t, err)
	f.t.Cleanup(closeClient)
	return client
}

func (f *fixture) client() *light.Client { return f.open(f.hub.URL, f.trust, patient) }

// replaceValidators leaves the hub none of the validators that the trust names.
func (f *fixture) replaceValidators(t *testing.T) {
	f.Do(func() {
		for _, old := range f.hub.Operators()[:2] {
			_, err := f.hub.AddValidator(testchain.ValidatorPower)
			require.NoError(t, err)
			require.NoError(t, f.hub.RemoveValidator(old))
		}
	})
}

// deliver commits messages and the block whose header covers them.
func (f *fixture) deliver(node *testnode.Node, signer testchain.Account, msgs ...sdk.Msg) {
	f.Do(func() {
		_, err := node.Deliver(signer, msgs...)
		require.NoError(f.t, err)
		require.NoError(f.t, node.Commit())
	})
}

// lieAbout changes the answers of one type.
func lieAbout[T any](lie func(*T)) func(any) {
	return func(answer any) {
		if res, ok := answer.(*T); ok {
			lie(res)
		}
	}
}

func TestAnswersAreProvenPresentOrAbsent(t *testing.T) {
	f := newFixture(t)
	none, err := f.client().Node(f.ctx, 100)
	require.NoError(t, err, "in a store that is empty")
	require.Nil(t, none.Value)

	east := f.start(testchain.Config{ID: "east-1", Denom: "uwink"})
	f.Connect(f.hub, east)
	f.deliver(east, testchain.Alice, &credittypes.MsgSend{Sender: alice, Destination: "hub-1", Recipient: alice, Amount: east.Coin(30)})
	f.Do(func() {
		_, err := testrelay.Relay(east.Chain, f.hub.Chain, testrelay.Packets, 0)
		require.NoError(t, err)
	})
	inbox, registration := identitytest.Register("alice")
	update := envelope.NewIdentityUpdate(payloads.Must(hex.DecodeString(inbox.ID)), payloads.Must(registration.MarshalVT()))
	f.deliver(f.hub, testchain.Admin,
		&credittypes.MsgSend{Sender: admin, Destination: "east-1", Recipient: alice, Amount: f.hub.Coin(5)},
		&registrytypes.MsgAddNode{Authority: admin, Owner: alice, PublicKey: payloads.PublicKey(payloads.Key("node")), Url: "http://127.0.0.1:5050"},
		&orderingtypes.MsgSubmit{Submitter: admin, Batches: []orderingtypes.Batch{{Payloads: []orderingtypes.Payload{{ClientEnvelope: update}}}}})
	c := f.client()

	for denom, want := range map[string]string{"uwink": "30uwink", "unone": "0unone"} {
		balance, err := c.Balance(f.ctx, alice, denom)
		require.NoError(t, err)
		require.Equal(t, want, balance.Value.String())
		require.Equal(t, c.Trust().Height, balance.Height)
	}
	for n, present := range map[uint64]bool{1: true, 2: false} {
		out, outErr := c.OutEntry(f.ctx, "east-1", n)
		in, inErr := c.InEntry(f.ctx, "east-1", n)
		node, nodeErr := c.Node(f.ctx, uint32(100*n))
		entry, entryErr := c.LogEntry(f.ctx, orderingtypes.KindIdentity, n)
		require.NoError(t, errors.Join(outErr, inErr, nodeErr, entryErr))
		require.Equal(t, []bool{present, present, present, present}, []bool{out.Value != nil, in.Value != nil, node.Value != nil, entry.Value != nil})
		if present {
			require.Equal(t, "east-1", out.Value.Packet.Destination)
			require.True(t, in.Value.Receipt.Result.OK())
			require.Equal(t, "http://127.0.0.1:5050", node.Value.Url)
			require.Equal(t, update, entry.Value.ClientEnvelope)
		}
	}
	// The key after the last balance is an index entry, whose value is empty.
	last, err := c.Balance(f.ctx, sdk.AccAddress(bytes.Repeat([]byte{0xff}, 32)).String(), "umsv")
	require.NoError(t, err)
	require.True(t, last.Value.IsZero())

	_, err = c.Balance(f.ctx, "msv1nonsense", "umsv")
	require.ErrorContains(t, err, "not an account address")
}

func TestLyingNodeIsRefused(t *testing.T) {
	f := newFixture(t)
	f.deliver(f.hub, testchain.Alice, banktypes.NewMsgSend(testchain.Alice.Address, testchain.Bob.Address, sdk.NewCoins(f.hub.Coin(1))))
	// Genuine answers to other questions: the balances of others, and Alice's before she paid.
	record := func(address string, trust light.Trust) (recorded core.ResultABCIQuery) {
		f.Do(func() { f.hub.Lie = lieAbout(func(res *core.ResultABCIQuery) { recorded = *res }) })
		key := append(append([]byte{2, 20}, sdk.MustAccAddressFromBech32(address)...), "umsv"...)
		value, err := f.client().GetAt(f.ctx, trust, banktypes.StoreKey, key)
		require.NoError(t, err)
		require.Equal(t, address == nobody, value == nil)
		return recorded
	}
	latest, err := f.client().Update(f.ctx)
	require.NoError(t, err)
	bobs, nobodys, earlier := record(testchain.Bob.String(), latest), record(nobody, latest), record(alice, f.trust)
	richer, err := sdkmath.NewInt(2 * testchain.InitialBalance).Marshal()
	require.NoError(t, err)

	for name, lie := range map[string]func(*core.ResultABCIQuery){
		"another value":       func(res *core.ResultABCIQuery) { res.Response.Value = richer },
		"a false absence":     func(res *core.ResultABCIQuery) { res.Response.Value = nil },
		"another key's proof": func(res *core.ResultABCIQuery) { *res = bobs },
		"another's absence":   func(res *core.ResultABCIQuery) { *res = nobodys },
		"an earlier state":    func(res *core.ResultABCIQuery) { *res = earlier },
		"half of the proof":   func(res *core.ResultABCIQuery) { res.Response.ProofOps.Ops = res.Response.ProofOps.Ops[:1] },
	} {
		f.Do(func() { f.hub.Lie = lieAbout(lie) })
		_, err := f.client().Balance(f.ctx, alice, "umsv")
		require.ErrorIs(t, err, light.ErrUnproven, name)
	}
}

func TestHeaderWithoutTheValidatorsSignaturesIsRefused(t *testing.T) {
	f := newFixture(t)
	for name, lie := range map[string]func(*core.ResultCommit){
		"another state": func(res *core.ResultCommit) {
			res.AppHash = tmhash.Sum(nil)
			res.Commit.BlockID.Hash = res.Hash()
		},
		"half of the signatures": func(res *core.ResultCommit) { res.Commit.Signatures[1] = cmttypes.NewCommitSigAbsent() },
	} {
		f.Do(func() { f.hub.Lie = lieAbout(lie) })
		c := f.client()
		_, err := c.Update(f.ctx)
		require.ErrorIs(t, err, light.ErrUnproven, name)
		require.Equal(t, f.trust, c.Trust())
	}

	// A whole chain of the same name, with validators of its own.
	shadow := f.start(testchain.Config{ID: "hub-1", Validators: 1})
	f.Do(func() {
		for shadow.Height() < f.trust.Height+5 {
			require.NoError(t, shadow.Commit())
		}
	})
	_, err := f.open(shadow.URL, f.trust, patient).Update(f.ctx)
	require.ErrorContains(t, err, "sent validators for height")
	_, err = light.Start(f.ctx, shadow.Client(), f.trust.Height, tmhash.Sum(nil), 0)
	require.ErrorIs(t, err, light.ErrUnproven)
}

// CometBFT panics on each of these.
func TestMalformedHeadersAndValidatorsAreRefused(t *testing.T) {
	f := newFixture(t)
	for name, lie := range map[string]func(any){
		"a repeated validator": lieAbout(func(res *core.ResultValidators) { res.Validators[1] = res.Validators[0] }),
		"a short key":          lieAbout(func(res *core.ResultValidators) { res.Validators[0].PubKey = ed25519.PubKey{1} }),
		"too much power":       lieAbout(func(res *core.ResultValidators) { res.Validators[0].VotingPower = math.MaxInt64 }),
		"a vote in year 0":     lieAbout(func(res *core.ResultCommit) { res.Commit.Signatures[0].Timestamp = time.Time{}.Add(-time.Hour) }),
		"a short hash":         lieAbout(func(res *core.ResultCommit) { res.Commit.BlockID.PartSetHeader.Hash = []byte{1} }),
	} {
		f.Do(func() { f.hub.Lie = lie })
		_, err := f.client().Update(f.ctx)
		require.Regexp(t, "sent (a )?bad (header|validators)", err, name)
	}
}

func TestEmptyHashTrustsNothing(t *testing.T) {
	f := newFixture(t)
	f.Do(func() {
		f.hub.Lie = lieAbout(func(res *core.ResultCommit) { res.ValidatorsHash, res.Commit.BlockID.Hash = nil, nil })
	})
	_, err := light.Start(f.ctx, f.hub.Client(), f.trust.Height, nil, 0)
	require.ErrorContains(t, err, "has 0 bytes")
}

func TestOldTrustAndOldNodesAreRefused(t *testing.T) {
	f := newFixture(t) // its clock is five minutes late
	_, err := f.open(f.hub.URL, f.trust, light.Options{MaxAge: time.Minute}).Balance(f.ctx, alice, "umsv")
	require.ErrorIs(t, err, light.ErrStale)

	f.trust.Period = time.Minute
	_, err = f.client().Balance(f.ctx, alice, "umsv")
	require.ErrorIs(t, err, light.ErrExpired)
}

func TestWitnessExposesAFork(t *testing.T) {
	f := newFixture(t)
	fork := f.hub.Fork(func(h *cmttypes.Header) { h.AppHash = tmhash.Sum(nil) })
	f.Do(func() { require.NoError(t, f.hub.Commit()) })
	opts := patient
	opts.Witnesses = []*chain.Client{f.hub.Client()}

	_, err := f.open(fork, f.trust, opts).Update(f.ctx)
	require.ErrorIs(t, err, light.ErrFork)
	_, err = f.open(f.hub.URL, f.trust, opts).Update(f.ctx)
	require.NoError(t, err)
}

func TestLightClientFollowsACompleteChangeOfValidators(t *testing.T) {
	f := newFixture(t)
	f.replaceValidators(t)
	balance, err := f.client().Balance(f.ctx, alice, "umsv")
	require.NoError(t, err)
	require.Equal(t, f.hub.Coin(testchain.InitialBalance), *balance.Value)
}

func TestDiscoverExtendsTrustThroughTheHub(t *testing.T) {
	f := newFixture(t)
	east, west := f.start(testchain.Config{ID: "east-1", Denom: "uwink"}), f.start(testchain.Config{ID: "west-1", Denom: "ublink"})
	f.Connect(f.hub, east)
	f.Connect(f.hub, west)
	f.Do(func() { require.NoError(t, f.hub.Commit()) })

	// From the hub to a zone, and from that zone back to the hub.
	trust, err := f.client().Discover(f.ctx, "east-1")
	require.NoError(t, err)
	zone := f.open(east.URL, trust, patient)
	balance, err := zone.Balance(f.ctx, alice, "uwink")
	require.NoError(t, err)
	require.Equal(t, east.Coin(testchain.InitialBalance), *balance.Value)
	trust, err = zone.Discover(f.ctx, "hub-1")
	require.NoError(t, err)
	_, err = f.open(f.hub.URL, trust, patient).Update(f.ctx)
	require.NoError(t, err)

	refused := func(chainID, why string) {
		_, err := f.client().Discover(f.ctx, chainID)
		require.ErrorIs(t, err, light.ErrNotIntroduced)
		require.ErrorContains(t, err, why)
	}
	refused("north-1", "not registered")

	f.deliver(f.hub, testchain.Admin, &queuetypes.MsgDisconnect{Authority: admin, ChainID: "west-1"})
	refused("west-1", "closing")

	var conflicting sdk.Msg
	f.Do(func() {
		connection, err := testrelay.Connection(f.hub.Chain, east.Chain)
		require.NoError(t, err)
		common, err := f.hub.ClientHeight(connection.ClientID)
		require.NoError(t, err)
		require.NoError(t, f.hub.UpdateClient(connection.ClientID, east.Chain))
		header, err := east.Header(east.Height(), common, func(h *cmttypes.Header) { h.AppHash = tmhash.Sum(nil) })
		require.NoError(t, err)
		conflicting, err = clienttypes.NewMsgUpdateClient(connection.ClientID, header, alice)
		require.NoError(t, err)
	})
	f.deliver(f.hub, testchain.Alice, conflicting)
	refused("east-1", "frozen")
}

// storedBook is a trust file of version 1, which every later release must read.
const storedBook = `{
  "version": 1,
  "chains": {
    "east-1": {
      "trust": {
        "chain_id": "east-1",
        "height": 7,
        "time": "2030-01-01T00:00:00Z",
        "app_hash": "0A0B",
        "next_validators_hash": "0C0D",
        "period_ns": 3600000000000
      },
      "rpc": "http://127.0.0.1:26657",
      "via": "hub-1"
    }
  }
}
`

func TestBookFormat(t *testing.T) {
	book, err := light.ParseBook([]byte(storedBook))
	require.NoError(t, err)
	require.Equal(t, time.Date(2030, 1, 1, 1, 0, 0, 0, time.UTC), book["east-1"].Trust.Expires())
	encoded, err := book.Encode()
	require.NoError(t, err)
	require.Equal(t, storedBook, string(encoded))

	for want, text := range map[string]string{
		"upgrade it":           strings.Replace(storedBook, `"version": 1`, `"version": 2`, 1),
		"no header of that":    strings.Replace(storedBook, `"chain_id": "east-1"`, `"chain_id": "hub-1"`, 1),
		"not a light client's": "{}",
	} {
		_, err := light.ParseBook([]byte(text))
		require.ErrorContains(t, err, want)
	}
}

func FuzzParseBook(f *testing.F) {
	f.Add([]byte(storedBook))
	f.Fuzz(func(t *testing.T, data []byte) {
		book, err := light.ParseBook(data)
		if err != nil {
			return
		}
		first, err := book.Encode()
		if err != nil {
			return // a time that JSON reads but will not write
		}
		book, err = light.ParseBook(first)
		require.NoError(t, err)
		second, err := book.Encode()
		require.NoError(t, err)
		require.True(t, bytes.Equal(first, second))
	})
}
