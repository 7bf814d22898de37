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
	"github.com/missive-zone/missive/pkg/endpoint/packet"
	endpointtypes "github.com/missive-zone/missive/x/endpoint/types"
)

const (
	flagRemoteNode  = "remote-node"
	flagWaitTimeout = "wait-timeout"
)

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
	addWaitFlags(cmd)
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
		sent, err := chains.own.WaitTx(cmd.Context(), node.hash)
		var header packet.Header
		if err == nil {
			header, err = packets.SentBy(cmd.Context(), chains.own.Client, sent)
		}
		if err != nil {
			return fmt.Errorf("transaction %X was sent, but cannot be followed: %w", node.hash, err)
		}
		return followPacket(cmd, clientCtx, destination.Client, header, sent)
	}
	return cmd
}

func addWaitFlags(cmd *cobra.Command) {
	cmd.Flags().Duration(flagWaitTimeout, 10*time.Minute, "stop waiting after this long")
	addRemoteNodeFlag(cmd)
}

// PacketWaitCmd returns `query endpoint wait`.
func PacketWaitCmd() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "wait GUID",
		Short:   "Follow a packet or a token transfer that this chain has sent to its end, and fail unless it is delivered",
		Example: "missived query endpoint wait 0x" + strings.Repeat("5e", 32),
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			clientCtx, err := client.GetClientQueryContext(cmd)
			if err != nil {
				return err
			}
			chains, err := openEndpoints(cmd, clientCtx)
			if err != nil {
				return err
			}
			defer chains.close()
			header, err := packets.Find(cmd.Context(), chains.own.Client, args[0])
			if err != nil {
				return err
			}
			destination, err := chains.find(cmd.Context(), fmt.Sprint(header.DstEID))
			if err != nil {
				return err
			}
			return followPacket(cmd, clientCtx, destination.Client, header, nil)
		},
	}
	flags.AddQueryFlagsToCmd(cmd)
	addWaitFlags(cmd)
	return cmd
}

// packetReport is what --wait prints with --output json.
type packetReport struct {
	*txReport
	Code  int    `json:"code"`
	ID    string `json:"id"`
	Nonce uint64 `json:"nonce,string"`
	packets.End
}

// followPacket reports a packet's steps. sent is its transaction, or nil if this command has not sent it.
func followPacket(cmd *cobra.Command, clientCtx client.Context, destination *chain.Client, header packet.Header, sent *chain.Result) error {
	ctx, stop := cli.Interruptible(cmd)
	defer stop()
	patience, _ := cmd.Flags().GetDuration(flagWaitTimeout) // addWaitFlags declares it.
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	format, report := cli.Format(clientCtx.OutputFormat), packetReport{ID: header.GUID().String(), Nonce: header.Nonce}

	// With JSON the steps go to standard error, and the output is one object.
	steps, id := cmd.OutOrStdout(), report.ID
	if format.IsJSON() {
		steps = cmd.ErrOrStderr()
	}
	step := func(name, text string, args ...any) {
		fmt.Fprintf(steps, "%-9s "+text+"\n", append([]any{name}, args...)...)
	}
	if sent != nil {
		report.txReport = new(reportOf(sent))
		step("sent", "on %s at height %d, with id %s (transaction %s, %d gas)", clientCtx.ChainID, sent.Height, id, sent.Hash, sent.GasUsed)
	}
	began, told, last := time.Now(), "", "for the destination's node"
	end, err := packets.Wait(ctx, destination, header, func(p packets.Progress) {
		if last = p.WaitsFor; last != told && (p.Stuck || time.Since(began) > slowTransfer) {
			told = last
			step("waiting", "%s", last)
		}
	})
	if ctx.Err() != nil {
		return fmt.Errorf("stopped waiting, and packet %s is still waiting %s; follow it with `%s`",
			id, last, networks.CommandLine("query", "endpoint", "wait", id, "--home", clientCtx.HomeDir))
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
	if report.End = end; format.IsJSON() {
		return errors.Join(failure, format.Print(cmd, report, ""))
	}
	return failure
}
