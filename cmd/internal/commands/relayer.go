package commands

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/cmd/internal/cli"
	"github.com/missive-zone/missive/networks"
	"github.com/missive-zone/missive/services/relayer"
	"github.com/missive-zone/missive/services/service"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

// relayerTaskTimeout bounds a one-off command, which takes a few blocks.
const relayerTaskTimeout = 5 * time.Minute

func relayerCmd() *cobra.Command {
	cmd := serviceCommand("relayer", "Carry packets between connected chains", relayer.DefaultConfig, relayer.Run)
	cmd.AddCommand(relayerConnectCmd(), relayerIntroduceCmd())
	return cmd
}

// withRelayerChains gives cmd a --config flag, and runs task with a signer on each of the chains that ids picks.
func withRelayerChains(cmd *cobra.Command, ids func(args []string) []string, task func(context.Context, []string, []*chain.Signer) error) *cobra.Command {
	file := cmd.Flags().String("config", "", "the relayer's configuration file")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if *file == "" {
			return errors.New("name the relayer's configuration file with --config")
		}
		cfg := relayer.DefaultConfig()
		if err := service.Load(*file, &cfg); err != nil {
			return err
		}
		ctx, stop := cli.Interruptible(cmd)
		defer stop()
		ctx, cancel := context.WithTimeout(ctx, relayerTaskTimeout)
		defer cancel()
		var signers []*chain.Signer
		for _, id := range ids(args) {
			signer, err := cfg.Open(id)
			if err != nil {
				return err
			}
			defer signer.Client().Close()
			if err := signer.Client().Ping(ctx); err != nil {
				return err
			}
			signers = append(signers, signer)
		}
		return task(ctx, args, signers)
	}
	return cmd
}

func relayerConnectCmd() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "connect CHAIN-A CHAIN-B",
		Short: "Create each chain's client of the other, and print the headers for a person to check",
		Long: `Create each chain's client of the other, and print the header that each trusts.

Compare each header with a source that you trust, not the node that the relayer
asked: its hash, and the checkpoint (height/time/app hash/next validators hash/
trusting period) in the command shown. Each chain's authority then runs that command.`,
		Args: cobra.ExactArgs(2),
	}
	var opts chain.ClientOptions
	cmd.Flags().DurationVar(&opts.TrustingPeriod, "trusting-period", 0, "how long a header stays trusted (default: 2/3 of the unbonding period)")
	cmd.Flags().DurationVar(&opts.MaxClockDrift, "max-clock-drift", time.Minute, "how far a header may be ahead of the other chain's last block")
	register := cmd.Flags().Bool("register", false, "also register both chains, unchecked; the relayer's keys need the queue role")
	output := cli.AddOutputFlag(cmd)
	return withRelayerChains(cmd, func(args []string) []string { return args }, func(ctx context.Context, args []string, signers []*chain.Signer) error {
		if args[0] == args[1] {
			return errors.New("name two different chains")
		}
		var (
			seeds []relayer.Seed
			text  []string
		)
		for i, signer := range signers {
			seed, err := relayer.Prepare(ctx, signer, signers[1-i].Client(), opts)
			if err != nil {
				return err
			}
			next, err := afterSeed(ctx, signer, seed, *register)
			if err != nil {
				return err
			}
			seeds = append(seeds, seed)
			text = append(text, fmt.Sprintf("Client %s on %s trusts this header of %s:\n  height %d\n  time   %s\n  hash   %s\n%s",
				seed.ClientID, seed.Host, seed.ChainID, seed.Height, seed.Time.UTC().Format(time.RFC3339), seed.Hash, next))
		}
		return output.Print(cmd, map[string]any{"clients": seeds}, strings.Join(text, "\n\n"))
	})
}

// afterSeed says what the host's authority does next with a new client, or registers it if asked to.
func afterSeed(ctx context.Context, signer *chain.Signer, seed relayer.Seed, register bool) (string, error) {
	command := func(verb string) string {
		args := []string{"tx", "queue", verb, seed.Name, seed.ClientID, seed.Checkpoint, "--from", "KEY"}
		if seed.Name != seed.ChainID {
			args = append(args, "--header-chain-id", seed.ChainID)
		}
		return networks.CommandLine(args...)
	}
	status, err := queuetypes.NewQueryClient(signer.Client()).Status(ctx, &queuetypes.QueryStatusRequest{ChainId: seed.Name})
	switch {
	case err == nil && status.Connection.State != queuetypes.StateClosed:
		return fmt.Sprintf("%s has registered %s already. To move that connection to this client, its authority runs:\n  %s",
			seed.Host, seed.Name, command("replace-client")), nil
	case !register:
		return fmt.Sprintf("Once the hash and the checkpoint are checked, the authority of %s runs:\n  %s", seed.Host, command("register")), nil
	}
	if _, err := signer.Send(ctx, seed.RegisterMsg(signer.Address())); err != nil {
		return "", fmt.Errorf("created client %s on %s, but could not register %s: %w", seed.ClientID, seed.Host, seed.Name, err)
	}
	return fmt.Sprintf("Registered %s on %s.", seed.Name, seed.Host), nil
}

func relayerIntroduceCmd() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "introduce HUB CHAIN-A CHAIN-B",
		Short: "Connect two chains from a hub's proven record of each, with no manual trust step",
		Long: `Register each of two chains on the other, from the hub's proven record of it.

Anyone may do this, where each chain's authority has allowed the hub to
introduce the other (missived tx queue set-introducer).`,
		Args: cobra.ExactArgs(3),
	}
	oneWay := cmd.Flags().Bool("one-way", false, "register CHAIN-B on CHAIN-A only; CHAIN-B then need not be in the configuration")
	output := cli.AddOutputFlag(cmd)
	ids := func(args []string) []string {
		if *oneWay {
			return args[:2]
		}
		return args
	}
	return withRelayerChains(cmd, ids, func(ctx context.Context, args []string, signers []*chain.Signer) error {
		if args[0] == args[1] || args[0] == args[2] || args[1] == args[2] {
			return errors.New("name three different chains")
		}
		var (
			clients = map[string]string{}
			text    []string
		)
		for i, signer := range signers[1:] {
			host, other := args[1+i], args[2-i]
			// So that a run which failed on the second chain can be repeated.
			if status, err := queuetypes.NewQueryClient(signer.Client()).Status(ctx, &queuetypes.QueryStatusRequest{ChainId: other}); err == nil {
				clients[host], text = status.Connection.ClientID, append(text, fmt.Sprintf("%s knows %s already.", host, other))
				continue
			}
			clientID, err := relayer.Introduce(ctx, signer, signers[0].Client(), other)
			if err != nil {
				return err
			}
			clients[host], text = clientID, append(text, fmt.Sprintf("Registered %s on %s with client %s, introduced by %s.", other, host, clientID, args[0]))
		}
		return output.Print(cmd, map[string]any{"clients": clients}, strings.Join(text, "\n"))
	})
}
