package commands

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/client/audit"
	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/client/light"
	"github.com/missive-zone/missive/cmd/internal/cli"
	"github.com/missive-zone/missive/networks"
)

// auditSession holds the flags of `audit`, and the connections that it has opened.
type auditSession struct {
	dir     string
	nodes   []string
	trust   lightSession
	sources []audit.Source
	closers []func()
}

func auditCmd() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "audit",
		Short: "Prove that every token's supply, credit and transfers in flight add up",
		Long: `Prove that every token's supply, credit and transfers in flight add up.

Give a node of each chain, or a local network. With neither, the chains are those
of "missived light trust". It exits non-zero if anything is wrong, or could not be checked.`,
		Example: "missived audit --dir .localnet\nmissived audit --node https://rpc.east.example --node https://rpc.hub.example",
		Args:    cobra.NoArgs,
	}
	var s auditSession
	cmd.Flags().StringVar(&s.dir, "dir", "", "audit the chains of the local network in this folder")
	cmd.Flags().StringArrayVar(&s.nodes, "node", nil, "audit the chain of the node at this RPC URL; repeat it for each chain")
	cmd.Flags().StringVar(&s.trust.file, "trust-file", filepath.Join(cli.DefaultHome(), "light.json"), "where the trusted headers are kept")
	timeout := cmd.Flags().Duration("timeout", 5*time.Minute, "give up after this long")
	cmd.MarkFlagsMutuallyExclusive("dir", "node")
	cmd.MarkFlagsMutuallyExclusive("dir", "trust-file")
	output := cli.AddOutputFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if *timeout <= 0 {
			return errors.New("--timeout must be above zero")
		}
		ctx, stop := cli.Interruptible(cmd)
		defer stop()
		ctx, cancel := context.WithTimeout(ctx, *timeout)
		defer cancel()
		defer func() {
			for _, closeNode := range s.closers {
				closeNode()
			}
		}()
		if err := s.open(ctx, cmd); err != nil {
			return err
		}
		report := audit.Run(ctx, s.sources...)
		if err := output.Print(cmd, report, report.String()); err != nil || report.OK() {
			return err
		}
		if wrong := slices.IndexFunc(report.Findings, func(f audit.Finding) bool { return !f.Unknown }); wrong >= 0 {
			return fmt.Errorf("the books do not add up at %s", report.Findings[wrong].Where())
		}
		return fmt.Errorf("the audit is incomplete at %s", report.Findings[0].Where())
	}
	return cmd
}

func (s *auditSession) open(ctx context.Context, cmd *cobra.Command) error {
	if s.dir != "" {
		return s.openLocal()
	}
	book, err := s.trust.load(cmd.Flags().Changed("trust-file"))
	switch {
	case err != nil:
		return err
	case len(s.nodes) == 0 && len(book) == 0:
		return errors.New("say where the chains are with --dir or --node, or trust them with `missived light trust`")
	case len(s.nodes) == 0:
		for _, id := range book.ChainIDs() {
			if err := s.addTrusted(book, id); err != nil {
				return err
			}
		}
	}
	for _, rpc := range s.nodes {
		node, err := chain.Dial(ctx, chain.Config{RPC: rpc})
		if err != nil {
			return err
		}
		s.closers = append(s.closers, func() { node.Close() })
		entry, trusted := book[node.ChainID()]
		if !trusted {
			cmd.PrintErrf("%s is not in the trust file, so its node chooses the header; `missived light trust` adds it\n", node.ChainID())
			s.sources = append(s.sources, audit.FromNode(node))
			continue
		}
		entry.RPC = rpc
		if err := s.addTrusted(light.Book{node.ChainID(): entry}, node.ChainID()); err != nil {
			return err
		}
	}
	return nil
}

func (s *auditSession) openLocal() error {
	info, err := networks.ReadInfo(s.dir)
	if err != nil {
		return err
	}
	for _, id := range slices.Sorted(maps.Keys(info.Chains)) {
		node, err := chain.New(info.Chains[id].Config()) // One that is down is part of the answer.
		if err != nil {
			return err
		}
		s.sources, s.closers = append(s.sources, audit.FromNode(node)), append(s.closers, func() { node.Close() })
	}
	return nil
}

func (s *auditSession) addTrusted(book light.Book, id string) error {
	client, closeClient, err := book.Open(id, light.Options{})
	if err != nil {
		return err
	}
	s.closers = append(s.closers, closeClient)
	s.sources = append(s.sources, audit.Source{Name: id, Open: func(ctx context.Context) (*light.Client, error) {
		_, err := client.Renew(ctx)
		return client, err
	}})
	return nil
}
