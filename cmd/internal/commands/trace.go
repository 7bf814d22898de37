package commands

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/cosmos/cosmos-sdk/client/flags"
	"github.com/pelletier/go-toml/v2"
	"github.com/spf13/cast"
	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/client/transfer"
	"github.com/missive-zone/missive/cmd/internal/cli"
	"github.com/missive-zone/missive/internal/tracing"
	"github.com/missive-zone/missive/networks"
	"github.com/missive-zone/missive/pkg/textfile"
	"github.com/missive-zone/missive/services/relayer"
	"github.com/missive-zone/missive/services/service"
)

const (
	// maxTraced is how many packets of one transaction are shown, and how many more that have failed.
	maxTraced = 20
	// nameGrace is how far behind the quickest node another may tell its chain's name.
	nameGrace = time.Second
)

// traceSources are the flags that tell `trace` where the chains are.
type traceSources struct {
	dir, home, config string
	rpc               []string
}

func traceCmd() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "trace TX-HASH | FROM/TO/SEQUENCE | MESSAGE-ID | ROUND-ID",
		Short: "Follow a packet over every hop, and show where it is waiting",
		Long: `Follow a packet over every hop, and show where it is waiting.

Name the transaction that sent it, or its place in a queue. An endpoint message,
a token's transfer and an OIP round are named by their transaction or their id.
The trace goes as far as the nodes that it is given. The home of a local
network's chain gives it the whole network.`,
		Example: "missived trace east-1/hub-1/7 --dir .localnet\nmissived trace 9F3A… --node https://rpc.east.example --node https://rpc.hub.example",
		Args:    cobra.ExactArgs(1),
	}
	var from traceSources
	cmd.Flags().StringVar(&from.dir, "dir", "", "ask the chains of the local network in this folder")
	cmd.Flags().StringVar(&from.config, "config", "", "ask the chains in this relayer configuration")
	cmd.Flags().StringArrayVar(&from.rpc, "node", nil, "ask the node at this RPC URL; repeat it for each chain")
	cmd.Flags().StringVar(&from.home, flags.FlagHome, "", "ask the node in this home's client.toml (default: the usual home, if no other flag is given)")
	patience := cmd.Flags().Duration("patience", 5*time.Second, "how long a chain has for one step, before it is shown as not answering")
	output := cli.AddOutputFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		ctx, stop := cli.Interruptible(cmd)
		defer stop()
		search, err := tracing.Parse(args[0])
		if err != nil {
			return err
		}
		if *patience <= 0 {
			return errors.New("--patience must be above zero")
		}
		configs, err := from.configs()
		if err != nil {
			return err
		}
		chains, missing := openChains(ctx, configs, *patience)
		defer func() {
			for _, c := range chains {
				c.Close()
			}
		}()
		if len(chains) == 0 {
			return errors.Join(missing...)
		}
		for _, err := range missing {
			cmd.PrintErrf("going on without a node: %s\n", chain.Reason(err))
		}
		answer, err := search.Run(ctx, transfer.Tracer{Chains: chains, Patience: *patience}, maxTraced, nil)
		if err != nil {
			return err
		}
		return output.Print(cmd, struct {
			*tracing.Answer
			Packets []transfer.Ref `json:"packets"`
		}{answer, append([]transfer.Ref{}, search.Packets()...)}, answer.String())
	}
	return cmd
}

// openChains returns a client for each chain, and why any node of an unknown chain could not be used.
// Once a node has told its chain's name the others have nameGrace, and then go by their chain ids.
func openChains(ctx context.Context, configs []chain.Config, patience time.Duration) (transfer.Chains, []error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	naming, enough := context.WithCancel(ctx)
	defer enough()
	clients, names, failures := make([]*chain.Client, len(configs)), make([]string, len(configs)), make([]error, len(configs))
	var opening sync.WaitGroup
	for i, cfg := range configs {
		opening.Go(func() {
			asking := naming
			if cfg.ChainID == "" {
				asking = ctx
				clients[i], failures[i] = chain.Dial(ctx, cfg)
			} else {
				clients[i], failures[i] = chain.New(cfg) // one that is down is part of the answer
			}
			if failures[i] == nil {
				if names[i], _ = transfer.Name(asking, clients[i]); names[i] != "" {
					time.AfterFunc(nameGrace, enough)
				}
			}
		})
	}
	opening.Wait()
	chains := transfer.Chains{}
	for i, c := range clients {
		if failures[i] != nil {
			continue
		}
		if name := cmp.Or(names[i], c.ChainID()); chains[name] == nil {
			chains[name] = c
		} else {
			c.Close()
		}
	}
	return chains, slices.DeleteFunc(failures, func(err error) bool { return err == nil })
}

// chainName is transfer.Name, or the chain's id if its node does not answer soon.
func chainName(ctx context.Context, c *chain.Client) string {
	ctx, cancel := context.WithTimeout(ctx, 3*time.Second)
	defer cancel()
	name, _ := transfer.Name(ctx, c)
	return cmp.Or(name, c.ChainID())
}

func (s traceSources) configs() (configs []chain.Config, err error) {
	for _, rpc := range s.rpc {
		configs = append(configs, chain.Config{RPC: rpc})
	}
	if s.config != "" {
		cfg := relayer.DefaultConfig()
		if err := service.Load(s.config, &cfg); err != nil {
			return nil, err
		}
		for _, c := range cfg.Chains {
			configs = append(configs, chain.SettingsOf(c).Config())
		}
	}
	if len(configs) == 0 && s.dir == "" && s.home == "" {
		s.home = cli.DefaultHome()
	}
	var info *networks.Info
	if s.home != "" {
		cfg, err := homeNode(s.home)
		if err != nil {
			return nil, err
		}
		configs = append(configs, cfg)
		info = localNetworkOf(s.home)
	}
	if s.dir != "" {
		if info, err = networks.ReadInfo(s.dir); err != nil {
			return nil, err
		}
	}
	if info != nil {
		for _, c := range info.Chains {
			configs = append(configs, c.Config())
		}
	}
	return configs, nil
}

// localNetworkOf returns the local network that a home belongs to, or nil.
func localNetworkOf(home string) *networks.Info {
	// A local network keeps each home at DIR/chains/CHAIN/N. Any other home has no network there.
	info, _ := networks.ReadInfo(filepath.Join(home, "..", "..", ".."))
	return info
}

// homeNode returns the node that a home's client.toml names.
func homeNode(home string) (chain.Config, error) {
	path := filepath.Join(home, "config", "client.toml")
	text, err := textfile.Read(path)
	if err != nil {
		return chain.Config{}, fmt.Errorf("%w; say where the chains are with --dir, --node, --config or --home", err)
	}
	var file struct {
		ChainID string `toml:"chain-id"`
		Node    any    `toml:"node"` // one URL, or a list
	}
	if err := toml.Unmarshal(text, &file); err != nil {
		return chain.Config{}, fmt.Errorf("%s: %w", path, err)
	}
	return chain.Config{ChainID: file.ChainID, RPC: strings.Join(cast.ToStringSlice(file.Node), " ")}, nil
}
