package e2e

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	sdk "github.com/cosmos/cosmos-sdk/types"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	govv1 "github.com/cosmos/cosmos-sdk/x/gov/types/v1"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/networks"
	"github.com/missive-zone/missive/services/relayer"
	"github.com/missive-zone/missive/testutil/livenet"
	"github.com/missive-zone/missive/testutil/payloads"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

// person follows docs/founding.md in a folder of their own.
type person struct {
	*operator
	dir, name, address, phrase string
	base, typed                int
}

func newPerson(t *testing.T, name string) *person {
	p := &person{operator: newOperator(t, networks.ChainInfo{}, ""), dir: t.TempDir(), name: name}
	p.page, p.env = "founding", append([]string{"--chdir=" + p.dir}, append(p.env, "NAME="+name)...)
	return p
}

// script returns a block of the page, and counts its commands as typed.
func (p *person) script(heading string, index int) string {
	block := p.block(heading, index)
	p.typed += strings.Count(strings.TrimSpace(block), "\n") + 1
	return block
}

func (p *person) do(heading string, index int, env ...string) string {
	p.t.Helper()
	p.env = append(p.env, env...)
	return p.shell("exec 2>&1\n" + p.script(heading, index))
}

// hand gives another person a file or a folder.
func (p *person) hand(name string, to *person) {
	p.t.Helper()
	if to != p {
		p.shell(fmt.Sprintf("cp -r %q %q", name, to.dir))
	}
}

func (p *person) chain(i int, id string) *chain.Client {
	client := payloads.Must(chain.New(chain.Config{ChainID: id, RPC: fmt.Sprint("http://127.0.0.1:", p.base+100+10*i)}))
	p.t.Cleanup(func() { client.Close() })
	return client
}

func firstMatch(t *testing.T, pattern, text string) string {
	t.Helper()
	match := regexp.MustCompile(pattern).FindStringSubmatch(text)
	require.NotNil(t, match, "%s has no %s", text, pattern)
	return match[1]
}

func TestThreeFoundersFollowTheManual(t *testing.T) {
	if os.Getenv("MISSIVE_SDK_TESTS") == "" {
		t.Skip("it needs Node and npm: set MISSIVE_SDK_TESTS=1")
	}
	base, ports, err := networks.ReservePorts(payloads.Must(networks.LoadTopology("default")))
	require.NoError(t, err)
	defer ports.Close()
	founders := []*person{newPerson(t, "north"), newPerson(t, "south"), newPerson(t, "west")}
	north, south, west := founders[0], founders[1], founders[2]
	published := httptest.NewServer(http.FileServer(http.Dir(filepath.Join(north.dir, "launch"))))
	defer published.Close()

	north.do("Describe it", 0)
	file := filepath.Join(north.dir, "network.toml")
	for pattern, with := range map[string]string{
		`testnet = false`: "testnet = true\nsnapshot_interval = 20", `https://network.example/launch`: published.URL, `(?m)^rpc = .*`: "",
		`"500ms"`: `"200ms"`, `"48h"`: `"15s"`, `"dashboard"\]`: `"faucet"]`,
	} {
		livenet.Replace(t, file, pattern, with)
	}
	for i, f := range founders {
		f.base = base + 30*i
		livenet.Replace(t, file, `"`+f.name+`.example"`, fmt.Sprintf("\"127.0.0.1\"\nbase_port = %d", f.base))
	}
	for _, f := range founders {
		north.hand("network.toml", f)
		said := f.do("Make keys", 0)
		f.address, f.phrase = firstMatch(t, `operator is (\w+)`, said), firstMatch(t, `once:\s+(.+)`, said)
		f.hand(f.name+".card.json", north)
	}
	fingerprint := firstMatch(t, `fingerprint is (\w+)`, north.do("Assemble", 0))
	var gateway string
	for _, f := range founders {
		north.hand("launch", f)
		said := f.do("Install", 0)
		require.Contains(t, said, fingerprint)
		if f == north {
			gateway = firstMatch(t, `gateway +(\S+)`, said)
		}
		// The last runs its units, each with no more than the paths that it names.
		if f == west {
			units := payloads.Must(filepath.Glob(filepath.Join(f.dir, "founder", "systemd", "*")))
			require.Len(t, units, 4)
			for _, unit := range units {
				runUnit(t, unit, "")
			}
			continue
		}
		livenet.BackgroundProgram(t, "env", append(f.env, "bash", "-euc", "exec "+f.script("Run", 0))...)
	}

	// Somebody with a little stake proposes a client that would take any clock.
	hub, east := north.chain(0, "hub-1"), north.chain(1, "east-1")
	for _, c := range []*chain.Client{hub, east} {
		payloads.Must(c.NextBlock(t.Context(), 2))
	}
	cheat := hub.NewSigner(payloads.Must(chain.KeyFromMnemonic(west.phrase)))
	seed := payloads.Must(relayer.Prepare(t.Context(), cheat, east, chain.ClientOptions{MaxClockDrift: 3e12}))
	payloads.Must(cheat.Send(t.Context(), payloads.Must(govv1.NewMsgSubmitProposal([]sdk.Msg{seed.RegisterMsg(sdk.MustBech32ifyAddressBytes(chain.AddressPrefix, authtypes.NewModuleAddress("gov")))},
		sdk.NewCoins(sdk.NewInt64Coin("umsv", 1e9)), cheat.Address(), "", "Connect to east-1", "As agreed.", false))))

	var connecting errgroup.Group
	for _, f := range founders {
		script := f.script("Connect the chains", 0)
		connecting.Go(func() error {
			said, err := networks.Exec(t.Context(), "env", append(f.env, "bash", "-euc", script)...)
			if err == nil && !strings.Contains(said, "NOT voting for proposal 1") {
				err = fmt.Errorf("%s did not object: %s", f.name, said)
			}
			return err
		})
	}
	require.NoError(t, connecting.Wait())
	connection := payloads.Must(queuetypes.NewQueryClient(hub).Status(t.Context(), &queuetypes.QueryStatusRequest{ChainId: "east-1"})).Connection
	require.Less(t, payloads.Must(hub.ClientState(t.Context(), connection.ClientID)).MaxClockDrift.Seconds(), 100.0)

	for _, f := range founders {
		livenet.Eventually(t, func(ctx context.Context) error {
			said, err := networks.Exec(ctx, livenet.Binary(t), "doctor", filepath.Join(f.dir, "founder"))
			return errors.Join(err, map[bool]error{true: errors.New(said)}[err != nil])
		})
	}
	north.do("Try it", 0, "OPERATOR="+north.address, "GATEWAY="+gateway)
	balance := func(address, denom string) int64 {
		return payloads.Must(banktypes.NewQueryClient(hub).Balance(t.Context(), &banktypes.QueryBalanceRequest{Address: address, Denom: denom})).Balance.Amount.Int64()
	}
	require.EqualValues(t, 30, balance(north.address, "uwink"))
	north.shell(fmt.Sprintf("mkdir -p examples/chat && cp %q/*.* examples/chat", payloads.Must(filepath.Abs("../../examples/chat"))))
	require.Contains(t, north.do("Try it", 1), "Bob reads: hello, Bob")
	for _, f := range founders {
		require.LessOrEqual(t, f.typed, 10, f.name)
	}

	// The vote on a further node runs while a newcomer joins.
	newcomer := newPerson(t, "newcomer")
	key := firstMatch(t, `"public_key": "(\w+)"`, newcomer.shell("missived keyfile new node.key"))
	mine := []string{"KEY=operator", "NODE_HOME=founder/chains/hub-1"}
	said := south.do("Govern with no role holder", 0, append(mine, "OWNER="+south.address, "PUBLIC_KEY="+key, fmt.Sprint("URL=http://127.0.0.1:", base+410))...)
	for _, f := range founders[:2] {
		f.do("Govern with no role holder", 1, append(mine, "PROPOSAL="+firstMatch(t, `proposal (\d+)`, said))...)
	}

	t.Run("a newcomer joins from a snapshot", func(t *testing.T) {
		newcomer.base = base + 400
		env := append(newcomer.env, "CHAIN_JSON="+published.URL+"/hub-1/chain.json", "NODE_HOME=node")
		for i, setting := range []string{"RPC_LADDR=tcp://", "GRPC_ADDRESS=", "API_ADDRESS=tcp://", "P2P_LADDR=tcp://"} {
			env = append(env, fmt.Sprintf("MISSIVED_%s127.0.0.1:%d", setting, newcomer.base+100+i))
		}
		script := "exec " + strings.TrimSpace(newcomer.script("Join", 0)) + " --sync snapshot"
		joined := livenet.BackgroundProgram(t, "env", append(env, "MISSIVED_STATESYNC_DISCOVERY_TIME=5s", "bash", "-euc", script)...)
		node := newcomer.chain(0, "hub-1")
		livenet.Eventually(t, func(ctx context.Context) error {
			status, err := node.RPC().Status(ctx)
			if err == nil && (status.SyncInfo.CatchingUp || status.SyncInfo.EarliestBlockHeight <= 20) {
				err = fmt.Errorf("it has blocks %d to %d", status.SyncInfo.EarliestBlockHeight, status.SyncInfo.LatestBlockHeight)
			}
			return err
		})
		require.Contains(t, joined.Output(), "on the word of 3 RPC servers")
	})

	t.Run("and gets tokens once", func(t *testing.T) {
		address := sdk.MustBech32ifyAddressBytes(chain.AddressPrefix, payloads.Random(20))
		require.Contains(t, newcomer.do("A faucet", 0, fmt.Sprint("FAUCET=http://127.0.0.1:", north.base+4), "ADDRESS="+address), "Received 10000000umsv")
		require.EqualValues(t, 10_000_000, balance(address, "umsv"))
		requireOneLineError(t, "ask again at", "faucet", "request", fmt.Sprint("http://127.0.0.1:", north.base+4), address)
	})

	t.Run("a node is added with no role holder", func(t *testing.T) {
		livenet.Eventually(t, func(ctx context.Context) error {
			if nodes, err := broadcast.Registry(ctx, hub); len(nodes) < 4 {
				return errors.Join(err, errors.New("the node is not registered"))
			}
			return nil
		})
	})
}

func TestChainsAreConnectedWithNoRoleHolder(t *testing.T) {
	t.Parallel()
	n := livenet.Start(t, `
		voting_period = "12s"
		chain = [{ id = "hub-1", denom = "umsv" }, { id = "east-1", denom = "uwink" }]`)
	p := newPerson(t, "voter")
	config := fmt.Sprintf("key_file = 'bob.key'\nchain = [{ id = 'hub-1', rpc = %q }, { id = 'east-1', rpc = %q }]", n.Chains["hub-1"].RPC, n.Chains["east-1"].RPC)
	for name, text := range map[string]string{"relayer.toml": config, "bob.key": n.Accounts["bob"].Mnemonic} {
		require.NoError(t, os.WriteFile(filepath.Join(p.dir, name), []byte(text), 0o600))
	}
	relaying := *p.operator
	relaying.page = "relayers"
	printed := p.shell(relaying.block("Connect two chains", 0))

	sides := map[string]string{"hub-1": "east-1", "east-1": "hub-1"}
	for host, other := range sides {
		n.Tx(host, "admin", "roles", "revoke-all")
		client, checkpoint, _ := strings.Cut(firstMatch(t, `register `+other+` (\S+ \S+)`, printed), " ")
		said := p.do("Govern with no role holder", 2, "KEY=validator", "NODE_HOME="+n.Home(host), "OTHER="+other, "CLIENT="+client, "CHECKPOINT="+checkpoint)
		p.do("Govern with no role holder", 1, "PROPOSAL="+firstMatch(t, `proposal (\d+)`, said))
	}
	for host, other := range sides {
		livenet.Eventually(t, func(ctx context.Context) error {
			_, err := queuetypes.NewQueryClient(n.Client(host)).Status(ctx, &queuetypes.QueryStatusRequest{ChainId: other})
			return err
		})
	}
}
