package commands

import (
	"cmp"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/cosmos/cosmos-sdk/crypto/keys/secp256k1"
	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/cmd/internal/cli"
	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/networks"
	"github.com/missive-zone/missive/services/council"
	"github.com/missive-zone/missive/services/service"
)

// broadcastFlags say which broadcast network a command works on.
type broadcastFlags struct{ dir, rpc, caFile string }

// broadcastNetwork is the network that broadcastFlags name.
type broadcastNetwork struct {
	chain   *chain.Client
	tls     *tls.Config
	gateway string // known on a local network only
	close   func() error
}

func (f *broadcastFlags) add(cmd *cobra.Command) {
	flags := cmd.PersistentFlags()
	flags.StringVar(&f.dir, "dir", "", "The folder of a running local network")
	flags.StringVar(&f.rpc, "node", "", "The RPC URL of the chain that registers the nodes, or several with commas, in place of --dir")
	flags.StringVar(&f.caFile, "ca-file", "", "PEM authorities to trust for https URLs, besides the system's")
}

func (f *broadcastFlags) connect(ctx context.Context) (n broadcastNetwork, err error) {
	if (f.dir == "") == (f.rpc == "") {
		return n, errors.New("name the network with either --dir DIR or --node URL")
	}
	if n.tls, err = broadcast.TrustFile(f.caFile); err != nil {
		return n, err
	}
	if f.rpc != "" {
		n.chain, err = chain.Dial(ctx, chain.Config{RPC: f.rpc})
		n.close = n.chain.Close
		return n, err
	}
	info, err := networks.ReadInfo(f.dir)
	if err != nil {
		return n, err
	}
	session, err := info.Connect()
	if err != nil {
		return n, err
	}
	if n.chain, err = session.BroadcastChain(ctx); err != nil {
		return n, errors.Join(err, session.Close())
	}
	n.gateway, n.close = info.Gateway, session.Close
	return n, nil
}

func councilCommand() *cobra.Command {
	var (
		network broadcastFlags
		since   time.Duration
		keyFile string
		output  *cli.Format
	)
	cmd := &cobra.Command{
		Use:   "council",
		Short: "Check every node's misbehavior reports, and print a verdict on each node",
		Long: `Gather the misbehavior reports of every enabled node, check their evidence, and print a verdict on each node:

  faulty     its own signatures prove a fault
  suspected  it shares in a proven fault, or most of its peers complain of it
  unproven   there is only hearsay
  clean      nothing counts against it`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			var key []byte
			if keyFile != "" {
				if key, err = service.ReadKey(keyFile); err != nil {
					return err
				}
			}
			ctx, stop := cli.Interruptible(cmd)
			defer stop()
			n, err := network.connect(ctx)
			if err != nil {
				return err
			}
			defer n.close() //nolint:errcheck // nothing is left to write
			verdicts, err := council.Gather(ctx, council.Config{Chain: n.chain, TLS: n.tls, Since: time.Now().Add(-since)})
			if err != nil {
				return err
			}
			var failed error
			for _, v := range verdicts {
				switch {
				case !v.Enabled || !v.Equivocated():
				case key == nil:
					fmt.Fprintf(cmd.ErrOrStderr(), "Node %d equivocated. Anybody can have the chain disable it: add --submit KEY_FILE.\n", v.NodeID)
				default:
					failed = cmp.Or(v.Disable(ctx, n.chain.NewSigner(&secp256k1.PrivKey{Key: key})), failed)
				}
			}
			if output.IsJSON() {
				return errors.Join(failed, json.NewEncoder(cmd.OutOrStdout()).Encode(map[string]any{"nodes": verdicts}))
			}
			council.Print(cmd.OutOrStdout(), verdicts)
			return failed
		},
	}
	network.add(cmd)
	cmd.Flags().DurationVar(&since, "since", 24*time.Hour, "Leave out hearsay that is older than this; proofs do not age")
	cmd.Flags().StringVar(&keyFile, "submit", "", "Submit proven equivocations to the chain, paying with the key in this file")
	output = cli.AddOutputFlag(cmd)
	return cmd
}
