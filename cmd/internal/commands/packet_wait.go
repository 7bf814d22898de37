package commands

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/client/flags"
	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/client/packets"
	"github.com/missive-zone/missive/cmd/internal/cli"
	"github.com/missive-zone/missive/networks"
	endpointtypes "github.com/missive-zone/missive/x/endpoint/types"
)

const flagRemoteNode = "remote-node"

// endpoints are the chains that a command can reach, each with its endpoint's description.
type endpoints struct {
	own     *endpointNode
	configs []chain.Config
	opened  []*endpointNode
}

type endpointNode struct {
	*chain.Client
	info *endpointtypes.QueryInfoResponse
}

func addRemoteNodeFlag(cmd *cobra.Command) {
	cmd.Flags().StringArray(flagRemoteNode, nil, "the RPC URL of another chain's node; repeat it for each (default: those of the home's local network)")
}

// openEndpoints connects to the command's own chain. The others are dialled when they are asked for.
func openEndpoints(cmd *cobra.Command, clientCtx client.Context) (*endpoints, error) {
	remotes, err := cmd.Flags().GetStringArray(flagRemoteNode)
	if err != nil {
		return nil, err
	}
	e := &endpoints{}
	for _, rpc := range remotes {
		e.configs = append(e.configs, chain.Config{RPC: rpc})
	}
	own := chain.Config{ChainID: clientCtx.ChainID, RPC: clientCtx.NodeURI}
	if info := localNetworkOf(clientCtx.HomeDir); info != nil {
		for _, c := range info.Chains {
			if e.configs = append(e.configs, c.Config()); c.ID == own.ChainID {
				own.GasPrice = c.GasPrice
			}
		}
	}
	e.own, err = e.dial(cmd.Context(), own)
	return e, err
}

func (e *endpoints) dial(ctx context.Context, cfg chain.Config) (*endpointNode, error) {
	c, err := chain.Dial(ctx, cfg)
	if err != nil {
		return nil, err
	}
	node := &endpointNode{Client: c}
	if node.info, err = endpointtypes.NewQueryClient(c).Info(ctx, &endpointtypes.QueryInfoRequest{}); err != nil {
		return nil, errors.Join(err, c.Close())
	}
	e.opened = append(e.opened, node)
	return node, nil
}

// find returns the chain that the command's own knows by a name or an endpoint id.
func (e *endpoints) find(ctx context.Context, name string) (*endpointNode, error) {
	eid, err := e.own.info.FindEID(name)
	if err != nil {
		return nil, err
	}
	var failures error
	for {
		if i := slices.IndexFunc(e.opened, func(node *endpointNode) bool { return node.info.Eid == eid }); i >= 0 {
			return e.opened[i], nil
		}
		if len(e.configs) == 0 {
			return nil, errors.Join(fmt.Errorf("no node of %s is known or answers; give one with --%s URL", name, flagRemoteNode), failures)
		}
		next := max(slices.IndexFunc(e.configs, func(cfg chain.Config) bool { return cfg.ChainID == "" || cfg.ChainID == name }), 0)
		_, err := e.dial(ctx, e.configs[next])
		failures, e.configs = errors.Join(failures, err), slices.Delete(e.configs, next, next+1)
	}
}

func (e *endpoints) close() {
	for _, node := range e.opened {
		node.Close()
	}
}

// AddPacketWait gives --wait to a command that sends one endpoint packet, to the chain in its first argument.
func AddPacketWait(cmd *cobra.Command) *cobra.Command {
	wait := cmd.Flags().Bool("wait", false, "follow it to its end, and fail unless it is delivered")
	patience := cmd.Flags().Duration("wait-timeout", 10*time.Minute, "stop waiting after this long")
	addRemoteNodeFlag(cmd)
	send := cmd.RunE
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if !*wait {
			return send(cmd, args)
		}
		clientCtx, err := client.GetClientTxContext(cmd)
		switch {
		case err != nil:
			return err
		case clientCtx.GenerateOnly || clientCtx.Offline || clientCtx.Simulate || clientCtx.IsAux || clientCtx.BroadcastMode != flags.BroadcastSync:
			return errors.New("--wait needs a transaction that is sent: drop it, or drop --generate-only, --offline, --dry-run, --aux and -b async")
		case *patience <= 0:
			return errors.New("--wait-timeout must be above zero")
		}
		chains, err := openEndpoints(cmd, clientCtx)
		if err != nil {
			return err
		}
		defer chains.close()
		destination, err := chains.find(cmd.Context(), args[0])
		if err != nil {
			return err
		}
		node := &notingNode{CometRPC: clientCtx.Client, out: cmd.OutOrStdout()}
		if err := client.SetCmdClientContext(cmd, client.GetClientContextFromCmd(cmd).WithClient(node).WithOutput(node)); err != nil {
			return err
		}
		if err := send(cmd, args); err != nil {
			return err
		}
		if node.hash == nil {
			return errors.New("nothing was sent, so there is nothing to wait for")
		}
		return followPacket(cmd, cli.Format(clientCtx.OutputFormat), chains.own.Client, destination.Client, node.hash, *patience)
	}
	return cmd
}

// packetReport is what --wait prints with --output json.
type packetReport struct {
	TxHash string `json:"txhash"`
	Code   int    `json:"code"`
	ID     string `json:"id"`
	Nonce  uint64 `json:"nonce,string"`
	packets.End
}

func followPacket(cmd *cobra.Command, format cli.Format, source, destination *chain.Client, hash []byte, patience time.Duration) error {
	ctx, stop := cli.Interruptible(cmd)
	defer stop()
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	sent, err := source.WaitTx(ctx, hash)
	if err != nil {
		return fmt.Errorf("transaction %X was sent, but cannot be followed: %w", hash, err)
	}
	header, err := packets.SentBy(ctx, source, sent)
	if err != nil {
		return fmt.Errorf("transaction %X was sent, but cannot be followed: %w", hash, err)
	}

	// With JSON the steps go to standard error, and the output is one object.
	steps, id := cmd.OutOrStdout(), header.GUID().String()
	if format.IsJSON() {
		steps = cmd.ErrOrStderr()
	}
	step := func(name, text string, args ...any) {
		fmt.Fprintf(steps, "%-9s "+text+"\n", append([]any{name}, args...)...)
	}
	step("sent", "on %s at height %d, with id %s (transaction %s)", source.ChainID(), sent.Height, id, sent.Hash)
	began, told, last := time.Now(), "", "the destination has not answered"
	end, err := packets.Wait(ctx, destination, header, func(p packets.Progress) {
		if last = p.WaitsFor; last != told && (p.Stuck || time.Since(began) > slowTransfer) {
			told = last
			step("waiting", "%s", last)
		}
	})
	if ctx.Err() != nil {
		return fmt.Errorf("stopped waiting, and packet %s stays open: %s", id, last)
	}
	if err != nil {
		return err
	}
	step(string(end.Status), "%s", strings.TrimSuffix(fmt.Sprintf("on %s at height %d: %s", destination.ChainID(), end.Height, end.Reason), ": "))
	var failure error
	switch end.Status {
	case packets.Delivered:
	case packets.Claimable:
		failure = fmt.Errorf("the transfer waits on %s; once the cause is gone, anyone can run `%s` there",
			destination.ChainID(), networks.CommandLine("tx", "token", "claim", id))
	default:
		failure = fmt.Errorf("the packet was not seen to be delivered: %s", cmp.Or(end.Reason, "its receiver has "+string(end.Status)+" it"))
	}
	if format.IsJSON() {
		return errors.Join(failure, format.Print(cmd, packetReport{TxHash: sent.Hash.String(), ID: id, Nonce: header.Nonce, End: end}, ""))
	}
	return failure
}
