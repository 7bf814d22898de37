package cmd

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/cometbft/cometbft/p2p"
	rpchttp "github.com/cometbft/cometbft/rpc/client/http"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/networks"
	"github.com/missive-zone/missive/testutil/livenet"
)

const chainID = "test-1"

// asProgram, in the environment, makes this test binary the missived of a chain with the module heavy, or if "plain" without.
const asProgram = "MISSIVE_TEST_AS_PROGRAM"

func TestMain(m *testing.M) {
	switch os.Getenv(asProgram) {
	case "":
		m.Run()
	case "plain":
		Main()
	default:
		Main(heavy)
	}
}

// spawn runs a command in a process of its own.
func (h *home) spawn(args ...string) *networks.Child {
	self, err := os.Executable()
	require.NoError(h.t, err)
	return livenet.BackgroundProgram(h.t, "env", slices.Concat([]string{asProgram + "=1", self}, args, []string{"--home", h.dir})...)
}

// try runs a command in this process, and returns all that it printed.
func try(ctx context.Context, modules []app.Module, args ...string) (string, error) {
	var out syncBuffer
	err := Run(ctx, Invocation{Args: args, Stdin: strings.NewReader(""), Stdout: &out, Stderr: &out}, modules...)
	return out.String(), err
}

type syncBuffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (b *syncBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *syncBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}

// home is a chain node's folder, whose servers listen on free loopback ports.
type home struct {
	t                    *testing.T
	dir                  string
	modules              []app.Module
	rpc, grpc, rest, p2p string
}

var portsTaken atomic.Int64

// freeAddress stays free while a node is stopped: its port lies above those of local
// networks, and below those that the system gives to outgoing connections.
func freeAddress(t *testing.T) string {
	const first, count = 32_000, 768
	for range count {
		address := fmt.Sprint("127.0.0.1:", first+(int64(os.Getpid())+portsTaken.Add(1))%count)
		if listener, err := net.Listen("tcp", address); err == nil {
			require.NoError(t, listener.Close())
			return address
		}
	}
	t.Fatal("no port is free")
	return ""
}

func newHome(t *testing.T, modules ...app.Module) *home {
	h := &home{t: t, dir: t.TempDir(), modules: modules}
	for _, address := range []*string{&h.rpc, &h.grpc, &h.rest, &h.p2p} {
		*address = freeAddress(t)
	}
	h.run("init", "node", "--chain-id", chainID)
	h.replace("config.toml", "127.0.0.1:26657", h.rpc)
	h.replace("config.toml", "127.0.0.1:26656", h.p2p)
	h.set("config.toml", "pprof_laddr", `""`)
	h.set("config.toml", "timeout_commit", `"50ms"`)
	h.set("config.toml", "pex", "false")
	h.set("config.toml", "allow_duplicate_ip", "true")
	h.replace("app.toml", "127.0.0.1:1317", h.rest)
	h.replace("app.toml", "127.0.0.1:9090", h.grpc)
	h.set("client.toml", "node", `"tcp://`+h.rpc+`"`)
	h.set("client.toml", "keyring-backend", `"test"`)
	return h
}

// newValidator returns the home of a new chain's only validator, which has the key "alice".
func newValidator(t *testing.T, modules ...app.Module) *home {
	if testing.Short() {
		t.Skip("it runs a node")
	}
	h := newHome(t, modules...)
	h.run("keys", "add", "alice")
	h.run("genesis", "add-genesis-account", "alice", "1000000000000umsv")
	h.run("genesis", "gentx", "alice", "1000000000umsv", "--chain-id", chainID, "--ip", "127.0.0.1")
	h.run("genesis", "collect-gentxs")
	return h
}

// newFollower returns the home of another node of h's chain, with no peer.
func (h *home) newFollower() *home {
	follower := newHome(h.t, h.modules...)
	genesis, err := os.ReadFile(h.path("config", "genesis.json"))
	require.NoError(h.t, err)
	require.NoError(h.t, os.WriteFile(follower.path("config", "genesis.json"), genesis, 0o600))
	return follower
}

// asPeer is the flag with which another node follows this one.
func (h *home) asPeer() string {
	key, err := p2p.LoadNodeKey(h.path("config", "node_key.json"))
	require.NoError(h.t, err)
	return "--p2p.persistent_peers=" + p2p.IDAddressString(key.ID(), h.p2p)
}

// trust sets the light client of [statesync] to a running node's second block.
func (h *home) trust(n *node) {
	height := int64(2)
	n.reach(height + 1)
	header, err := n.client().Header(h.t.Context(), &height)
	require.NoError(h.t, err)
	h.set("config.toml", "rpc_servers", fmt.Sprintf(`"http://%s,http://%[1]s"`, n.rpc))
	h.set("config.toml", "trust_height", fmt.Sprint(height))
	h.set("config.toml", "trust_hash", `"`+header.Header.Hash().String()+`"`)
}

// refuses runs a command that must fail with a cause.
func (h *home) refuses(cause string, args ...string) {
	h.t.Helper()
	_, err := h.try(args...)
	require.ErrorContains(h.t, err, cause, "%v", args)
}

func (h *home) path(parts ...string) string {
	return filepath.Join(append([]string{h.dir}, parts...)...)
}

func (h *home) replace(file, pattern, with string) {
	h.t.Helper()
	livenet.Replace(h.t, h.path("config", file), pattern, with)
}

// set gives a key that a file has once a value in TOML.
func (h *home) set(file, key, value string) {
	h.t.Helper()
	h.replace(file, "(?m)^"+key+" = .*$", key+" = "+value)
}

func (h *home) try(args ...string) (string, error) {
	ctx, cancel := context.WithTimeout(h.t.Context(), livenet.Patience)
	defer cancel()
	return try(ctx, h.modules, append(args, "--home", h.dir)...)
}

func (h *home) run(args ...string) string {
	h.t.Helper()
	out, err := h.try(args...)
	require.NoError(h.t, err, "%v\n%s", args, out)
	return strings.TrimSpace(out)
}

// node is `start` running on a home.
type node struct {
	*home
	log    syncBuffer
	cancel context.CancelFunc
	done   chan struct{}
	err    error
}

// in returns the home for a subtest.
func (h *home) in(t *testing.T) *home {
	same := *h
	same.t = t
	return &same
}

func (h *home) start(flags ...string) *node {
	ctx, cancel := context.WithCancel(context.Background())
	n := &node{home: h, cancel: cancel, done: make(chan struct{})}
	go func() {
		defer close(n.done)
		args := append([]string{"start", "--home", h.dir, "--log_no_color"}, flags...)
		n.err = Run(ctx, Invocation{Args: args, Stdout: &n.log, Stderr: &n.log}, h.modules...)
	}()
	h.t.Cleanup(func() {
		cancel()
		<-n.done
		if text := n.log.String(); h.t.Failed() {
			fmt.Fprintln(os.Stderr, text[max(0, len(text)-3000):])
		}
	})
	return n
}

// stop stops the node, which must not have failed.
func (n *node) stop() {
	n.t.Helper()
	n.cancel()
	<-n.done
	require.NoError(n.t, n.err)
}

// await waits until check passes, while the node runs.
func (n *node) await(check func(context.Context) error) {
	n.t.Helper()
	livenet.Eventually(n.t, func(ctx context.Context) error {
		select {
		case <-n.done:
			n.t.Fatalf("the node exited: %v", n.err)
		default:
		}
		return check(ctx)
	})
}

func (n *node) awaitLog(text string) {
	n.t.Helper()
	n.await(func(context.Context) error {
		if !strings.Contains(n.log.String(), text) {
			return fmt.Errorf("the log lacks %q", text)
		}
		return nil
	})
}

func (h *home) client() *rpchttp.HTTP {
	client, err := rpchttp.New("http://"+h.rpc, "/websocket")
	require.NoError(h.t, err)
	return client
}

// reach waits until the app has committed a height, and returns the one that it is at.
func (n *node) reach(height int64) (at int64) {
	n.t.Helper()
	client := n.client()
	n.await(func(ctx context.Context) error {
		info, err := client.ABCIInfo(ctx)
		if err != nil {
			return err
		}
		if at = info.Response.LastBlockHeight; at < height {
			return fmt.Errorf("at height %d of %d", at, height)
		}
		return nil
	})
	return at
}

// web keeps no connection, which a stopped node in this process would go on serving.
var web = http.Client{Transport: &http.Transport{DisableKeepAlives: true}}

// get waits for a REST route to answer, and returns the body.
func (n *node) get(route string) (body string) {
	n.t.Helper()
	n.await(func(context.Context) error {
		answer, err := web.Get("http://" + n.rest + route)
		if err != nil {
			return err
		}
		defer answer.Body.Close()
		text, err := io.ReadAll(answer.Body)
		if body = string(text); err == nil && answer.StatusCode != http.StatusOK {
			return errors.New(body)
		}
		return err
	})
	return body
}
