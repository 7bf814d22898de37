package e2e

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/networks"
	"github.com/missive-zone/missive/testutil/livenet"
	"github.com/missive-zone/missive/testutil/payloads"
)

func TestFounderAcceptsOnlyTheLaunchThatItAgreedTo(t *testing.T) {
	p := newPerson(t, "north")
	refuses := func(cause, script string) {
		t.Helper()
		_, err := networks.Exec(t.Context(), "env", append(p.env, "bash", "-euc", script)...)
		require.ErrorContains(t, err, cause, script)
	}
	read := func(name string) string { return string(payloads.Must(os.ReadFile(filepath.Join(p.dir, name)))) }
	for i := range 3 {
		p.env = append(p.env, fmt.Sprint("OUTSIDE", i+1, "=", sdk.MustBech32ifyAddressBytes(chain.AddressPrefix, payloads.Random(20))))
	}
	const others = `missived network keys $FILE south --dir south --operator $OUTSIDE1
		missived network keys $FILE west --dir west --operator $OUTSIDE2`
	p.do("Describe it", 0)
	p.shell(`printf 'passphrase\npassphrase\n' | missived network keys network.toml north; FILE=network.toml` + "\n" + others)
	require.DirExists(t, filepath.Join(p.dir, "founder", "keyring-file"))
	require.NotRegexp(t, `(?i)priv|mnemonic`, read("north.card.json"))
	// A kill has come between the key and its phrase.
	require.Contains(t, p.shell("rm founder/founder.json; echo passphrase | missived network keys network.toml north 2>&1"), "cannot be shown again")
	refuses("holds the keys of north", "missived network keys network.toml south")
	refuses("there is no card of west", "missived network assemble network.toml north.card.json south.card.json")
	refuses("there are two cards of north", "missived network assemble network.toml north.card.json *.card.json")
	refuses("which north has already", `sed 's/"north"/"west"/; s/"gateway"/"relayer"/' north.card.json >copy.json
		missived network assemble network.toml north.card.json south.card.json copy.json`)
	// An account at a module's address would stop that module at its first use.
	p.env = append(p.env, "MODULE="+sdk.MustBech32ifyAddressBytes(chain.AddressPrefix, authtypes.NewModuleAddress("endpoint")))
	refuses("the account of a module", `sed "s/$OUTSIDE2/$MODULE/" west.card.json >copy.json
		missived network assemble network.toml north.card.json south.card.json copy.json`)
	refuses("the account of a module", `sed "s/# balances = { north/balances = { $MODULE/" network.toml >mine.toml; missived network keys mine.toml north`)
	refuses("no launch is installed", "missived network run")

	// Whoever assembles gives itself a role, and forges north's consent.
	p.shell(`sed 's/# registry = .*/admin = ["west"]/' network.toml >mine.toml; cp -r founder stolen; mkdir forged; cd forged; FILE=../mine.toml
		missived network keys $FILE north --dir ../stolen` + "\n" + others + "\nmissived network assemble $FILE *.card.json")
	refuses("has agreed to another version", "missived network assemble mine.toml *.card.json")
	refuses("has other terms", "missived network install forged/launch/launch.json")
	// Or it puts other keys in north's place.
	p.shell(`mkdir swapped; cd swapped; missived network keys ../network.toml north --operator $OUTSIDE3
		missived network assemble ../network.toml north.card.json ../south.card.json ../west.card.json`)
	refuses("is not the one in founder", "missived network install swapped/launch/launch.json")

	require.Contains(t, p.do("Assemble", 0), "hub-1 halts if any one of its 3 validators stops")
	refuses("does not follow from", `sed -E 's/("hub-1": ")[0-9a-f]{8}/\100000000/' launch/launch.json >other.json; missived network install other.json`)
	p.do("Install", 0)
	require.Equal(t, read("launch/hub-1/genesis.json"), read("founder/chains/hub-1/config/genesis.json"))
	require.Contains(t, read("founder/chains/east-1/config/config.toml"), `external_address = "north.example:26113"`)
	require.Contains(t, read("founder/chains/east-1/config/config.toml"), `laddr = "tcp://127.0.0.1:26110"`)
	require.Contains(t, p.shell("echo passphrase | missived keys list --home founder/chains/east-1"), "operator")

	// No step undoes anything when it is repeated.
	card := read("north.card.json")
	livenet.Replace(t, filepath.Join(p.dir, "founder/services/node/config.toml"), `log_level = 'info'`, `log_level = 'warn'`)
	p.do("Make keys", 0)
	livenet.Replace(t, filepath.Join(p.dir, "launch/hub-1/chain.json"), `rpc.network.example`, "rpc.later.example")
	published := read("launch/hub-1/chain.json") + read("launch/launch.json")
	p.shell("sleep 1") // A genesis time has whole seconds.
	p.do("Assemble", 0)
	require.Equal(t, published, read("launch/hub-1/chain.json")+read("launch/launch.json"))
	p.do("Install", 0)
	require.Equal(t, card, read("north.card.json"))
	require.Contains(t, read("founder/services/node/config.toml"), `log_level = 'warn'`)
	p.shell("mkdir founder/chains/hub-1/data/state.db; missived network assemble network.toml *.card.json --genesis-time 2040-01-01T00:00:00Z --out later")
	p.shell("rm founder/chains/hub-1/config/priv_validator_key.json")
	p.do("Make keys", 0)
	require.Equal(t, card, read("north.card.json"), "a key that has gone to a remote signer is not made again")
	refuses("has started from another launch", "missived network install later/launch.json")

	require.Contains(t, read("launch/hub-1/chain.json"), `"$schema": "../chain.schema.json"`)
	require.Contains(t, read("launch/hub-1/assetlist.json"), `"$schema": "../assetlist.schema.json"`)
	require.Contains(t, read("founder/systemd/missive-example-gateway.service"), "InaccessiblePaths=-"+filepath.Join(p.dir, "founder/chains"))

	const join = "missived network join launch/hub-1/chain.json --home twice --sync blocks --no-start"
	p.shell("missived config set client keyring-backend test --home twice")
	p.shell(join + `; rm twice/config/priv_validator_key.json; sed -i 's|^priv_validator_laddr.*|priv_validator_laddr = "tcp://127.0.0.1:9"|' twice/config/config.toml`)
	require.Contains(t, read("twice/config/client.toml"), `keyring-backend = "test"`)
	edited := read("twice/config/config.toml")
	p.shell(join)
	require.Equal(t, edited, read("twice/config/config.toml"))
	require.NoFileExists(t, filepath.Join(p.dir, "twice/config/priv_validator_key.json"))
	refuses("is a home of east-1", "missived network join launch/hub-1/chain.json --home founder/chains/east-1")
	refuses("not the genesis whose hash", "cp later/hub-1/genesis.json launch/hub-1; missived network join launch/hub-1/chain.json --home joiner --sync blocks")
	require.NoDirExists(t, filepath.Join(p.dir, "joiner"))
}

func TestLaunchWaitsForItsTimeAndCanBePostponed(t *testing.T) {
	p := newPerson(t, "north")
	const launch = `printf 'version = 1\nname = "n"\ntestnet = true\nconnection = [{ zone = "b-1", hub = "a-1" }]
			chain = [{ id = "a-1", denom = "uaa" }, { id = "b-1", denom = "ubb" }]
			founder = [{ name = "north", host = "127.0.0.1", services = [%s] }]' "$SERVICES" >network.toml
		missived network keys network.toml north
		missived network assemble network.toml north.card.json --genesis-time $YEAR-01-01T00:00:00Z
		missived network install launch/launch.json`
	// A kill has left two key files empty.
	p.shell("mkdir -p founder/keys founder/chains/a-1/config; touch founder/keys/relayer.key founder/chains/a-1/config/node_key.json")
	require.Contains(t, p.shell(`SERVICES='"relayer"' YEAR=2140; `+launch), "Its genesis time is 2140-01-01T00:00:00Z")

	waiting := func(args ...string) *networks.Child {
		child := livenet.Background(t, args...)
		livenet.Eventually(t, func(context.Context) error {
			if !strings.Contains(child.Output(), "aiting for the genesis time") {
				return errors.New(child.Output())
			}
			return nil
		})
		return child
	}
	waiting("network", "connect", "--dir", filepath.Join(p.dir, "founder")).Stop(time.Minute)
	node := waiting("start", "--home", filepath.Join(p.dir, "founder/chains/a-1"))
	node.Stop(time.Minute)
	require.NoError(t, node.Err())

	p.shell(`missived comet reset-state --home founder/chains/a-1; SERVICES= YEAR=2141; ` + launch)
	require.NoFileExists(t, filepath.Join(p.dir, "founder/systemd/missive-n-relayer.service"))
}
