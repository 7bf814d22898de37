package commands

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"strings"
	"time"

	"github.com/cometbft/cometbft/crypto/tmhash"
	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/client/light"
	"github.com/missive-zone/missive/cmd/internal/cli"
	"github.com/missive-zone/missive/pkg/textfile"
	"github.com/missive-zone/missive/services/service"
)

// lightSession holds the flags that every `light` command shares.
type lightSession struct {
	file   string
	maxAge time.Duration
	output *cli.Format
	// nodes are the values of --node.
	nodes []string
}

func lightCmd() *cobra.Command {
	cmd := cli.Group("light", "Read chains without trusting the nodes that answer")
	cmd.Long = `Read chains without trusting the nodes that answer.

Start from one header that you have checked (trust), learn of other chains
through it (discover), and get answers only under a proof of presence or absence.
Every command renews the trust that it uses.`
	s := &lightSession{output: cli.AddOutputFlag(cmd)}
	cmd.PersistentFlags().StringVar(&s.file, "trust-file", filepath.Join(cli.DefaultHome(), "light.json"), "where the trusted headers are kept")
	cmd.PersistentFlags().DurationVar(&s.maxAge, "max-age", light.DefaultMaxAge, "refuse a node whose latest header is older than this")
	cmd.AddCommand(s.trustCmd(), s.discoverCmd(), s.statusCmd())
	cmd.AddCommand(s.queryCmds()...)
	return cmd
}

func (s *lightSession) load(mustExist bool) (light.Book, error) {
	text, err := textfile.Read(s.file)
	if errors.Is(err, fs.ErrNotExist) {
		if mustExist {
			return nil, fmt.Errorf("no chain is trusted in %s yet; start with `missived light trust`", s.file)
		}
		return light.Book{}, nil
	}
	if err != nil {
		return nil, err
	}
	book, err := light.ParseBook(text)
	if err != nil {
		return nil, fmt.Errorf("cannot read %s: %w", s.file, err)
	}
	return book, nil
}

// use renews the trust in one chain of the book, and runs task, if there is one, with its client. If that succeeds, the trust is saved.
func (s *lightSession) use(cmd *cobra.Command, book light.Book, chainID string, task func(context.Context, *light.Client) error) error {
	if s.maxAge <= 0 {
		return errors.New("--max-age must be above zero")
	}
	client, closeClient, err := book.Open(chainID, light.Options{MaxAge: s.maxAge})
	if err != nil {
		return err
	}
	defer closeClient()
	renewed, err := client.Renew(cmd.Context())
	if err != nil {
		return err
	}
	if period := book[chainID].Trust.Period; renewed.Period < period {
		if cmd.Flags().Changed("trusting-period") {
			return fmt.Errorf("--trusting-period %s is not below the unbonding period of %s; two thirds of that is %s", period, chainID, renewed.Period)
		}
		cmd.PrintErrf("A trusting period of %s is not below the unbonding period of %s, so it is cut to %s.\n", period, chainID, renewed.Period)
	}
	if task != nil {
		if err := task(cmd.Context(), client); err != nil {
			return err
		}
	}
	// Read again, to keep what another command saved meanwhile.
	saved, err := s.load(false)
	if err != nil {
		return err
	}
	entry := book[chainID]
	entry.Trust = client.Trust()
	book[chainID], saved[chainID] = entry, entry
	data, err := saved.Encode()
	if err != nil {
		return err
	}
	return service.WriteFile(s.file, data, 0o600)
}

// adopt saves a new entry once its node has shown a verified latest header.
func (s *lightSession) adopt(cmd *cobra.Command, book light.Book, entry light.Entry) error {
	id := entry.Trust.ChainID
	if err := light.CheckWitnesses(cmd.Context(), id, entry.RPC, entry.Witnesses); err != nil {
		return err
	}
	book[id] = entry
	if err := s.use(cmd, book, id, nil); err != nil {
		return err
	}
	return s.output.Print(cmd, book[id], describeTrust(book[id]))
}

func describeTrust(e light.Entry) string {
	source := "from a checked header"
	if e.Via != "" {
		source = "through " + e.Via
	}
	return fmt.Sprintf("%s is trusted %s, verified to height %d; use it again before %s",
		e.Trust.ChainID, source, e.Trust.Height, e.Trust.Expires().UTC().Format(time.RFC3339))
}

func (s *lightSession) addNodeFlags(cmd *cobra.Command, entry *light.Entry) {
	cmd.Flags().StringArrayVar(&s.nodes, "node", nil, "the RPC URL of any node of the chain; repeat it for others to move on to")
	cmd.Flags().StringArrayVar(&entry.Witnesses, "witness", nil, "the RPC URL of another node, which must agree on every header; may be repeated")
	cobra.CheckErr(cmd.MarkFlagRequired("node"))
}

func (s *lightSession) addresses() string {
	return strings.Join(chain.SplitAddresses(strings.Join(s.nodes, " ")), " ")
}

// startTrust takes the header from a witness if the node does not go back that far. Its hash is checked either way.
func startTrust(ctx context.Context, chainID string, entry light.Entry, height int64, hash []byte, period time.Duration) (trust light.Trust, err error) {
	for _, rpc := range append([]string{entry.RPC}, entry.Witnesses...) {
		var node *chain.Client
		if node, err = chain.Dial(ctx, chain.Config{ChainID: chainID, RPC: rpc}); err != nil {
			return trust, err
		}
		trust, err = light.Start(ctx, node, height, hash, period)
		if node.Close(); !errors.Is(err, chain.ErrPruned) {
			break
		}
	}
	return trust, err
}

func (s *lightSession) trustCmd() *cobra.Command {
	var (
		entry  light.Entry
		period time.Duration
	)
	cmd := &cobra.Command{
		Use:   "trust CHAIN-ID HEIGHT HASH",
		Short: "Trust one header, whose hash you have from a source other than the node",
		Args:  cobra.ExactArgs(3),
		RunE: func(cmd *cobra.Command, args []string) error {
			height, err := parsePositive("height", args[1], 63)
			if err != nil {
				return err
			}
			hash, err := hex.DecodeString(strings.TrimPrefix(strings.TrimSpace(args[2]), "0x"))
			if err != nil || len(hash) != tmhash.Size {
				return fmt.Errorf("%.100q is not a header's hash of 64 hex digits", args[2])
			}
			book, err := s.load(false)
			if err != nil {
				return err
			}
			entry.RPC = s.addresses()
			if entry.Trust, err = startTrust(cmd.Context(), args[0], entry, int64(height), hash, period); err != nil {
				return err
			}
			return s.adopt(cmd, book, entry)
		},
	}
	s.addNodeFlags(cmd, &entry)
	cmd.Flags().DurationVar(&period, "trusting-period", light.DefaultTrustingPeriod, "how long a header stays trusted; it must be below the chain's unbonding period")
	return cmd
}

func (s *lightSession) discoverCmd() *cobra.Command {
	var entry light.Entry
	cmd := &cobra.Command{
		Use:   "discover CHAIN-ID",
		Short: "Trust a chain from a trusted chain's proven record of it",
		Args:  cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			book, err := s.load(true)
			if err != nil {
				return err
			}
			err = s.use(cmd, book, entry.Via, func(ctx context.Context, hub *light.Client) (err error) {
				entry.Trust, err = hub.Discover(ctx, args[0])
				return err
			})
			if err != nil {
				return err
			}
			entry.RPC = s.addresses()
			// A chain must not be able to replace the root of trust, or another's introduction.
			if known, ok := book[entry.Trust.ChainID]; ok && known.Via != entry.Via && time.Now().Before(known.Trust.Expires()) {
				return fmt.Errorf("%s; to change that, use `missived light trust` or another --trust-file", describeTrust(known))
			}
			return s.adopt(cmd, book, entry)
		},
	}
	s.addNodeFlags(cmd, &entry)
	cmd.Flags().StringVar(&entry.Via, "via", "", "the trusted chain that has registered it, such as a hub")
	cobra.CheckErr(cmd.MarkFlagRequired("via"))
	return cmd
}

func (s *lightSession) statusCmd() *cobra.Command {
	return &cobra.Command{
		Use:   "status",
		Short: "Renew the trust in every chain, and list them",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			book, err := s.load(true)
			if err != nil {
				return err
			}
			var (
				lines    []string
				failures []error
			)
			for _, id := range book.ChainIDs() {
				if err := s.use(cmd, book, id, nil); err != nil {
					failures = append(failures, fmt.Errorf("%s: %w", id, err))
				}
				lines = append(lines, describeTrust(book[id]))
			}
			return errors.Join(append(failures, s.output.Print(cmd, book, strings.Join(lines, "\n")))...)
		},
	}
}
