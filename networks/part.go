package networks

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"

	"github.com/cosmos/cosmos-sdk/crypto/keys/secp256k1"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/networks/internal/genesis"
	"github.com/missive-zone/missive/services/service"
)

// part is one feature of the local network, such as the relayers or the
// gateway. Each has a table in the topology. Every part is called for every
// network, and does nothing when its table asks for nothing.
type part interface {
	// validate checks the part's table. An error begins with the key at fault.
	validate(t *Topology) error
	// accounts names the keys that the part needs. Each is funded on every chain.
	accounts(t *Topology) []string
	// genesis edits one chain's genesis, when the network is created.
	genesis(n *localnet, g *genesis.Builder) error
	// start runs the part's setup and processes, and returns once they are
	// ready. It is called on every start, beside the other parts, when all
	// chains are making blocks.
	start(ctx context.Context, n *localnet) error
}

func parts() []part {
	return []part{relayPart{}, nodePart{}, payerPart{}, gatewayPart{}, endpointPart{}, oipPart{}, dashboardPart{}}
}

// basePart gives a part the steps that it has no use for.
type basePart struct{}

func (basePart) validate(*Topology) error                  { return nil }
func (basePart) accounts(*Topology) []string               { return nil }
func (basePart) genesis(*localnet, *genesis.Builder) error { return nil }
func (basePart) start(context.Context, *localnet) error    { return nil }

// key returns the key of a user or of an account that a part named.
func (n *localnet) key(name string) *secp256k1.PrivKey {
	key, ok := n.keys[name]
	if !ok {
		panic("no part of the local network names the account " + name)
	}
	return key
}

func (n *localnet) account(name string) sdk.AccAddress {
	return sdk.AccAddress(n.key(name).PubKey().Address())
}

func (n *localnet) address(name string) string { return chain.Address(n.key(name)) }

// keyFile returns the path of an account's key, for service.ReadKey.
func (n *localnet) keyFile(name string) string { return keyFile(n.dir, name) }

func keyFile(dir, name string) string { return filepath.Join(dir, "keys", name+".key") }

// serviceDir returns the folder of a service's configuration and data.
func (n *localnet) serviceDir(name string) string { return filepath.Join(n.dir, "services", name) }

// chain returns the addresses of a chain.
func (n *localnet) chain(id string) ChainInfo { return n.chains[id] }

// client returns the shared connection to a chain. Only start may use it.
func (n *localnet) client(chainID string) *chain.Client { return n.session.clients[chainID] }

// signer returns the shared signer of an account. Only start may use it.
func (n *localnet) signer(chainID, name string) *chain.Signer {
	return n.session.signer(n.client(chainID), n.key(name))
}

// once runs a setup step unless an earlier start finished it. A step that was
// interrupted runs again, so it must tolerate finding some of its work done.
func (n *localnet) once(step string, do func() error) error {
	n.mu.Lock()
	done := slices.Contains(n.state.Steps, step)
	n.mu.Unlock()
	if !done {
		if err := do(); err != nil {
			return fmt.Errorf("%s: %w", step, err)
		}
		if err := n.updateState(func(s *state) { s.Steps = append(s.Steps, step) }); err != nil {
			return err
		}
	}
	n.reach(step)
	return nil
}

// await waits until another part has finished the step, or has the process
// ready, that has this name.
func (n *localnet) await(ctx context.Context, name string) error {
	select {
	case <-n.milestone(name):
		return nil
	case <-ctx.Done():
		return fmt.Errorf("waiting for %s: %w", name, ctx.Err())
	}
}

func (n *localnet) milestone(name string) chan struct{} {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.milestones[name] == nil {
		n.milestones[name] = make(chan struct{})
	}
	return n.milestones[name]
}

func (n *localnet) reach(name string) { close(n.milestone(name)) }

// serviceConfig returns the shared settings of the named service.
func (n *localnet) serviceConfig(name string) service.Config {
	return service.DefaultConfig(n.listenAddress(name + " admin"))
}

// runService starts `missived command --config FILE` as the process name, and
// waits until it is ready. cfg must embed n.serviceConfig(name). The file is
// written once, so a user's edits survive a restart. The flags last for this start.
func (n *localnet) runService(ctx context.Context, name, command string, cfg interface{ Shared() service.Config }, flags ...string) error {
	file := filepath.Join(n.serviceDir(name), "config.toml")
	if _, err := os.Stat(file); errors.Is(err, fs.ErrNotExist) || n.state.Dir != n.dir {
		if err := service.Save(file, cfg); err != nil {
			return err
		}
	}
	admin := "http://" + cfg.Shared().AdminListen
	n.publish(func(info *Info) { info.Admin[name] = admin })
	return n.launch(ctx, &process{
		name: name,
		args: append([]string{command, "--config", file}, flags...),
		ready: func(ctx context.Context) error {
			if err := probe(ctx, admin+"/readyz"); err != nil && !mendedOnChain.MatchString(err.Error()) {
				return err
			}
			return nil
		},
	})
}

// mendedOnChain matches the causes of an unready service that only a transaction
// can mend. They do not hold up a start, as the network must be running for that.
var mendedOnChain = regexp.MustCompile(`^writes: |send (it )?tokens|replace-client|endpoint is paused|unbonding period|client that is not active`)

// publish edits what localnet.json will hold.
func (n *localnet) publish(edit func(*Info)) {
	n.mu.Lock()
	defer n.mu.Unlock()
	edit(&n.info)
}

// suggestCommand adds a command, such as "demo chat --dir $DIR", to those
// printed once the network is ready.
func (n *localnet) suggestCommand(command string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.suggestions = append(n.suggestions, command)
}
