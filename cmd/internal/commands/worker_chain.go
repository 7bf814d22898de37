package commands

import (
	"cmp"
	"context"
	"fmt"

	"github.com/cosmos/cosmos-sdk/client/flags"
	stakingtypes "github.com/cosmos/cosmos-sdk/x/staking/types"
	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/cmd/internal/cli"
	endpointtypes "github.com/missive-zone/missive/x/endpoint/types"
)

// withChainTable gives a worker's command a child that prints a [[chain]] table. own returns the keys of that kind of worker.
func withChainTable(worker *cobra.Command, own func(context.Context, *chain.Client) (string, error)) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "chain",
		Short:   "Print a [[chain]] table for the configuration, on the word of a node that you trust",
		Example: fmt.Sprintf("missived %[1]s chain >> %[1]s.toml", worker.Name()),
		Args:    cobra.NoArgs,
	}
	node := cmd.Flags().String(flags.FlagNode, "", "the RPC URL of the node to believe (default: that of the home's client.toml)")
	home := cmd.Flags().String(flags.FlagHome, cli.DefaultHome(), "folder with config/client.toml")
	use := cmd.Flags().String("work-through", "", "the RPC URL that the worker is to use (default: the same node)")
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		ctx, cfg := cmd.Context(), chain.Config{RPC: *node}
		if cfg.RPC == "" {
			if cfg, err = homeNode(*home); err != nil {
				return err
			}
		}
		rpc := cmp.Or(*use, cfg.RPC)
		if err := (chain.Config{RPC: rpc}).Validate(); err != nil {
			return err
		}
		c, err := chain.Dial(ctx, cfg)
		if err != nil {
			return err
		}
		defer c.Close()
		info, err := endpointtypes.NewQueryClient(c).Info(ctx, &endpointtypes.QueryInfoRequest{})
		if err != nil {
			return err
		}
		rest, err := own(ctx, c)
		if err == nil {
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "\n[[chain]]\nid = %q\neid = %d\nrpc = %q\n%s", c.ChainID(), info.Eid, rpc, rest)
		}
		return err
	}
	worker.AddCommand(cmd)
	return worker
}

func trustedHeaderKeys(ctx context.Context, c *chain.Client) (string, error) {
	header, err := c.SignedHeader(ctx, 0)
	if err != nil {
		return "", err
	}
	return fmt.Sprintf("trusted_height = %d\ntrusted_hash = %q\n", header.Height, header.Hash().String()), nil
}

func denomKey(ctx context.Context, c *chain.Client) (string, error) {
	res, err := stakingtypes.NewQueryClient(c).Params(ctx, &stakingtypes.QueryParamsRequest{})
	if err != nil {
		return "", err
	}
	return fmt.Sprintf("denom = %q\n", res.Params.BondDenom), nil
}
