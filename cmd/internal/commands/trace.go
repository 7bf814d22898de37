package commands

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"time"

	"github.com/cosmos/cosmos-sdk/client/flags"
	"github.com/pelletier/go-toml/v2"
	"github.com/spf13/cast"
	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/client/transfer"
	"github.com/missive-zone/missive/cmd/internal/cli"
	"github.com/missive-zone/missive/networks"
	"github.com/missive-zone/missive/pkg/textfile"
	"github.com/missive-zone/missive/services/relayer"
	"github.com/missive-zone/missive/services/service"
)

// maxTraced is how many packets of one transaction are shown.
const maxTraced = 20

// traceSources are the flags that tell `trace` where the chains are.
type traceSources struct {
	dir, home, config string
	rpc               []string
}

func traceCmd() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "trace TX-HASH | FROM/TO/SEQUENCE",
		Short: "Follow a packet over every hop, and show where it is waiting",
		Long: `Follow a packet over every hop, and show where it is waiting.

Name the transaction that sent it, or its place in a queue. The trace goes as
far as the nodes that it is given. The home of a local network's chain gives it
the whole network.`,
		Example: "missived trace east-1/hub-1/7 --dir .localnet\nmissived trace 9F3A… --node https://rpc.east.example --node https://rpc.hub.example",
		Args:    cobra.ExactArgs(1),
	}
	var from traceSources
	cmd.Flags().StringVar(&from.dir, "dir", "", "ask the chains of the local network in this folder")
	cmd.Flags().StringVar(&from.config, "config", "", "ask the chains in this relayer configuration")
	cmd.Flags().StringArrayVar(&from.rpc, "node", nil, "ask the node at this RPC URL; repeat it for each chain")
	cmd.Flags().StringVar(&from.home, flags.FlagHome, "", "ask the node in this home's client.toml (default: the usual home, if no other flag is given)")
	output := cli.AddOutputFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		ctx, stop := cli.Interruptible(cmd)
		defer stop()
		if _, err := (transfer.Chains{}).Find(ctx, args[0]); errors.Is(err, transfer.ErrBadQuery) {
			return err
		}
		chains := transfer.Chains{}
		defer func() {
			for _, c := range chains {
				c.Close()
			}
		}()
		if err := from.open(ctx, chains); err != nil {
			return err
		}
		refs, err := chains.Find(ctx, args[0])
		if err != nil {
			return err
		}
		var (
			traces []*transfer.Trace
			text   []string
		)
		for _, ref := range refs[:min(len(refs), maxTraced)] {
			trace, err := chains.Trace(ctx, ref)
			if err != nil {
				return err
			}
			traces, text = append(traces, trace), append(text, trace.String())
		}
		if len(refs) > maxTraced {
			text = append(text, fmt.Sprintf("The transaction sent more packets, from %s on. Trace each by that name.", refs[maxTraced]))
		}
		return output.Print(cmd, map[string]any{"traces": traces, "packets": refs}, strings.Join(text, "\n\n"))
	}
	return cmd
}

// open adds a client for each chain that the flags lead to.
func (s traceSources) open(ctx context.Context, chains transfer.Chains) error {
	configs, err := s.configs()
	if err != nil {
		return err
	}
	for _, cfg := range configs {
		var c *chain.Client
		if cfg.ChainID == "" {
			c, err = chain.Dial(ctx, cfg)
		} else {
			c, err = chain.New(cfg) // one that is down is part of the answer
		}
		if err != nil {
			return err
		}
		name := chainName(ctx, c)
		if chains[name] != nil {
			c.Close()
			continue
		}
		chains[name] = c
	}
	return nil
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
