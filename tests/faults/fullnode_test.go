//go:build linux

package faults

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"time"

	txtypes "github.com/cosmos/cosmos-sdk/types/tx"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/internal/link"
	"github.com/missive-zone/missive/networks"
	"github.com/missive-zone/missive/pkg/misbehavior"
	"github.com/missive-zone/missive/testutil/livenet"
	"github.com/missive-zone/missive/testutil/payloads"
)

const (
	fullNodeName = "full node"
	// The validators take a unit for gasPerUnit of gas. The full node takes a little less.
	gasPerUnit                     = 1000
	fairPrice, lowPrice, mostPrice = "0.001umsv", "0.00095umsv", "0.004umsv"

	thinBandwidth = 2 * link.Mbit
	// largeBytes takes 6 s over a thin link, and a publish may have to cross three.
	largeBytes = 1_500_000
)

// fullNode follows the hub, and is no validator.
type fullNode struct {
	*networks.Child
	client *chain.Client
}

// startFullNode starts one, and then the services. Each of them prefers it, falls
// back on two validators, and offers a price that only the full node accepts.
func (c *chaos) startFullNode() *fullNode {
	t, hub, home := c.t, c.n.Chains["hub-1"], c.t.TempDir()
	livenet.Run(t, "init", "full", "--chain-id", hub.ID, "--home", home)
	for _, name := range []string{"genesis.json", "config.toml", "app.toml"} {
		text, err := os.ReadFile(filepath.Join(hub.Home, "config", name))
		require.NoError(t, err)
		require.NoError(t, os.WriteFile(filepath.Join(home, "config", name), text, 0o600))
	}
	livenet.Replace(t, filepath.Join(home, "config", "config.toml"), `(?m)^prometheus = true`, "prometheus = false")
	rpc, grpc, hiddenRPC, hiddenGRPC := c.n.FreeAddress(), c.n.FreeAddress(), c.n.FreeAddress(), c.n.FreeAddress()
	c.wires.forward(rpc, hiddenRPC, fullNodeName)
	c.wires.forward(grpc, hiddenGRPC, fullNodeName)
	full := &fullNode{Child: livenet.Background(t, "start", "--home", home, "--log_no_color", "--minimum-gas-prices", lowPrice,
		"--rpc.laddr", "tcp://"+hiddenRPC, "--grpc.address", hiddenGRPC, "--p2p.laddr", "tcp://"+c.n.FreeAddress(), "--api.enable=false")}
	c.wires.adopt(fullNodeName, full.PID())

	var err error
	full.client, err = chain.New(chain.Config{ChainID: hub.ID, RPC: "http://" + rpc})
	require.NoError(t, err)
	t.Cleanup(func() { full.client.Close() })
	livenet.Eventually(t, func(ctx context.Context) error {
		status, err := full.client.RPC().Status(ctx)
		if err == nil && status.SyncInfo.CatchingUp {
			err = errors.New("the full node is catching up")
		}
		return err
	})

	for i, name := range c.services() {
		own, spare := hub.Validators[i%len(hub.Validators)], hub.Validators[(i+1)%len(hub.Validators)]
		c.editHub(name, "rpc", fmt.Sprintf("[%q, %q, %q]", "http://"+rpc, own.RPC, spare.RPC))
		c.editHub(name, "grpc", fmt.Sprintf("[%q, %q, %q]", grpc, own.GRPC, spare.GRPC))
		c.editHub(name, "gas_price", fmt.Sprintf("%q", lowPrice))
		c.editHub(name, "max_gas_price", fmt.Sprintf("%q", mostPrice))
	}
	restart(t, c.n, c.services()...)
	return full
}

// editHub sets a key of the table that describes the hub in a service's file.
func (c *chaos) editHub(name, key, value string) {
	file := c.n.ConfigFile(name)
	text, err := os.ReadFile(file)
	require.NoError(c.t, err)
	at := regexp.MustCompile(`(?ms)^id = .hub-1.$.*?^` + key + ` = ([^\n]*)`).FindSubmatchIndex(text)
	require.NotNil(c.t, at, "%s has no %s for the hub", file, key)
	require.NoError(c.t, os.WriteFile(file, slices.Concat(text[:at[2]], []byte(value), text[at[3]:]), 0o600))
}

// playPoorService applies the faults that the network must work through while they
// last: slow links, and a full node that drops transactions, goes stale and dies.
// No broadcast node fails meanwhile, so none may be reported for failing.
func (c *chaos) playPoorService(full *fullNode, l *load) {
	began := time.Now()
	healLinks := c.slowLinks()
	large := make(chan error, 1)
	go func() {
		ctx, cancel := context.WithTimeout(c.t.Context(), livenet.Patience)
		defer cancel()
		large <- l.publish(ctx, payloads.Message(payloads.Group("large"), payloads.Random(largeBytes), nil))
	}()

	c.t.Log("wait for a transaction that the validators drop")
	livenet.Eventually(c.t, full.holdsDropped)
	// The operator mends the price. A service that is not started again must raise its own.
	for _, name := range c.services() {
		c.editHub(name, "gas_price", fmt.Sprintf("%q", fairPrice))
	}
	mended := c.some(c.relayers, c.random.IntN(len(c.relayers)+1))
	c.t.Log("mend the price of", mended)
	restart(c.t, c.n, mended...)
	require.NoError(c.t, <-large, "a large message, with a thin link")
	l.awaitProgress()
	healLinks()
	l.awaitRelay()

	c.t.Log("let the full node go stale")
	healNode := c.wires.cut([]string{fullNodeName}, false, c.services()...)
	l.awaitProgress()
	l.awaitRelay()
	// On a crowded machine a node may really be slow.
	require.NoError(c.t, l.checkReports(c.t.Context(), began, func(kind misbehavior.Kind) bool { return kind != misbehavior.Slow }))

	c.t.Log("kill the full node for good")
	require.NoError(c.t, full.Signal(syscall.SIGKILL))
	healNode()
}

// holdsDropped succeeds if the node's mempool has a transaction that pays the validators too little.
func (f *fullNode) holdsDropped(ctx context.Context) error {
	waiting, err := f.client.RPC().UnconfirmedTxs(ctx, new(100))
	if err != nil {
		return err
	}
	for _, raw := range waiting.Txs {
		var tx txtypes.Tx
		if err := tx.Unmarshal(raw); err != nil {
			return err
		}
		if fee := tx.AuthInfo.Fee; fee.Amount.AmountOf("umsv").Uint64()*gasPerUnit < fee.GasLimit {
			return nil
		}
	}
	return errors.New("the full node holds no transaction that the validators refuse")
}

// slowLinks puts distance between the services, and between them and the chains.
// One node's links to the other nodes and to the gateway are thin too.
func (c *chaos) slowLinks() (heal func()) {
	rtt, thin := time.Duration(100+c.random.IntN(201))*time.Millisecond, pick(c.random, c.nodes)
	c.t.Log("put", rtt, "between the services, and give", thin, "thin links")
	services := c.services()
	chats := func(name string) bool { return name == "gateway" || strings.HasPrefix(name, "node-") }
	c.wires.links.Set(func(a, b string) (shape link.Shape) {
		// The test's own connections have no name.
		if a != "" && (slices.Contains(services, a) || slices.Contains(services, b)) {
			shape.RTT = rtt
		}
		if (a == thin || b == thin) && chats(a) && chats(b) {
			shape.Bandwidth = thinBandwidth
		}
		return shape
	})
	return func() { c.wires.links.Set(near) }
}
