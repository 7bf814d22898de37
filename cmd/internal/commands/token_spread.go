package commands

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/cosmos/cosmos-sdk/client/flags"
	"github.com/cosmos/cosmos-sdk/client/input"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/query"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	"github.com/spf13/cobra"
	"google.golang.org/grpc"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/cmd/internal/cli"
	"github.com/missive-zone/missive/pkg/endpoint/packet"
	endpointtypes "github.com/missive-zone/missive/x/endpoint/types"
	oiptypes "github.com/missive-zone/missive/x/oip/types"
	"github.com/missive-zone/missive/x/token/types"
)

// spreadGas is ample for each message of a transaction that is only printed.
const spreadGas = 400_000

func nextPage(page *query.PageResponse) *query.PageRequest {
	if len(page.GetNextKey()) == 0 {
		return nil
	}
	return &query.PageRequest{Key: page.NextKey}
}

func tokenPeers(ctx context.Context, conn grpc.ClientConnInterface, denom string) (peers []types.Peer, err error) {
	for req := (&types.QueryPeersRequest{Denom: denom}); ; {
		res, err := types.NewQueryClient(conn).Peers(ctx, req)
		if err != nil {
			return nil, err
		}
		peers = append(peers, res.Peers...)
		if req.Pagination = nextPage(res.Pagination); req.Pagination == nil {
			return peers, nil
		}
	}
}

func addLimitFlags(cmd *cobra.Command) *cobra.Command {
	cmd.Flags().String("limit-out", "", "the most that may leave for a chain, as AMOUNT/WINDOW such as 5000000/24h, or none (default: as it is)")
	cmd.Flags().String("limit-in", "", "the most that is paid out from a chain, likewise; the rest waits as claims")
	return cmd
}

// limit reads a flag, and keeps the present limit if it is not given.
func (in *tokenInput) limit(flag string, present *types.Limit) *types.Limit {
	if !in.has(flag) {
		return present
	}
	if in.flag(flag) == "none" {
		return nil
	}
	amount, span, _ := strings.Cut(in.flag(flag), "/")
	window, err := time.ParseDuration(span)
	if err != nil || amount == "" || window < time.Second || window%time.Second != 0 {
		in.check(fmt.Errorf("--%s must be AMOUNT/WINDOW in whole seconds, such as 5000000/24h, or none; got %.60q", flag, in.flag(flag)))
		return nil
	}
	limit := &types.Limit{Amount: in.number("the amount of --"+flag, amount), WindowSeconds: uint64(window / time.Second)}
	in.check(limit.Validate())
	return limit
}

// setPeer returns the message that gives a link the limits in the flags, and whether the link exists.
func (in *tokenInput) setPeer(denom string, eid uint32, peers []types.Peer) (*types.MsgSetPeer, bool) {
	var present types.Peer
	i := slices.IndexFunc(peers, func(peer types.Peer) bool { return peer.Eid == eid })
	if i >= 0 {
		present = peers[i]
	}
	return &types.MsgSetPeer{
		Admin: in.signer, Denom: denom, Eid: eid, Closed: present.Closed,
		Outbound: in.limit("limit-out", present.Outbound.Limit), Inbound: in.limit("limit-in", present.Inbound.Limit),
	}, i >= 0
}

func tokenSetPeerCmd() *cobra.Command {
	cmd := tokenCommand("set-peer TOKEN CHAIN", "Open, close or limit this chain's side of the token's link to another",
		"set-peer gold east-1 --limit-out 5000000/24h --from alice", func(in *tokenInput) sdk.Msg {
			denom, eid := in.denom(in.args[0]), in.eid(in.args[1])
			var peers []types.Peer
			if (!in.has("limit-out") || !in.has("limit-in") || !in.has("closed")) && in.online("--limit-out, --limit-in and --closed=true or --closed=false") {
				var err error
				peers, err = tokenPeers(in.cmd.Context(), in.client, denom)
				in.check(err)
			}
			msg, _ := in.setPeer(denom, eid, peers)
			if in.has("closed") {
				msg.Closed = in.flag("closed") == "true"
			}
			return msg
		})
	cmd.Flags().Bool("closed", false, "let nothing leave for that chain, and keep what arrives from it as claims; --closed=false opens it again")
	return addLimitFlags(cmd)
}

func tokenSpreadCmd() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "spread TOKEN CHAIN...",
		Short: "Take a token to other chains, and link every one of its chains to every other",
		Long: `Take a token to other chains, and link every one of its chains to every other.

It creates the token where it is missing, for that chain's fee, and then sends one transaction to
each chain. The key needs funds on all of them. Run it again to finish after a failure, to add a
chain, or to change every link's security stack or limits. What no flag names stays as it is.
If the token has an OIP charter here, each chain gets one that names them all.

` + tokenHelp,
		Example: "missived tx token spread gold east-1 west-1 --limit-in 5000000000/24h --from alice",
		Args:    cobra.MinimumNArgs(2),
		RunE:    runSpread,
	}
	f := cmd.Flags()
	f.String(flags.FlagFrom, "", "the name or address of the issuer's key")
	f.String(flags.FlagNode, "", "the RPC URL of a chain that has the token (default: that of client.toml)")
	f.String(flags.FlagChainID, "", "that chain's id")
	flags.AddKeyringFlags(f)
	f.BoolP(flags.FlagSkipConfirmation, "y", false, "do not ask before sending")
	f.Bool(flags.FlagDryRun, false, "show what would be sent, and send nothing")
	f.Bool(flags.FlagGenerateOnly, false, "print one unsigned transaction for each chain, by chain id; send them all before any transfer")
	f.String("library", "", "the library that verifies transfers: uln, or proof between connected chains (default: as it is, or uln with DVNs)")
	f.StringSlice("required", nil, "the DVNs that must all attest")
	f.StringSlice("optional", nil, "the DVNs of which --threshold must attest")
	f.Uint32("threshold", 0, "how many of the optional DVNs must attest")
	f.Uint64("confirmations", 0, "how many blocks must follow a transfer before DVNs attest")
	addRemoteNodeFlag(cmd)
	return addLimitFlags(cmd)
}

// spreadSite is one of the token's chains, and what it still needs.
type spreadSite struct {
	*endpointNode
	peers []types.Peer
	// create is nil where the token exists.
	create *types.MsgCreate
	// regulate is nil unless the token has a charter that is missing here, or lacks a chain.
	regulate *oiptypes.MsgRegulateToken
	links    []sdk.Msg
}

func runSpread(cmd *cobra.Command, args []string) error {
	// The SDK would close the keyring for these, and the key's name is needed.
	mode := map[string]bool{}
	for _, name := range []string{flags.FlagDryRun, flags.FlagGenerateOnly} {
		mode[name], _ = cmd.Flags().GetBool(name) // The command declares both.
		if err := cmd.Flags().Set(name, "false"); err != nil {
			return err
		}
	}
	in, err := newTokenInput(cmd, args)
	if err != nil {
		return err
	}
	denom := in.denom(args[0])
	if in.err != nil {
		return in.err
	}
	chains, err := openEndpoints(cmd, in.client)
	if err != nil {
		return err
	}
	defer chains.close()
	ctx, stop := cli.Interruptible(cmd)
	defer stop()
	found, err := types.NewQueryClient(chains.own).Token(ctx, &types.QueryTokenRequest{Denom: denom})
	if err != nil {
		return err
	}
	sites, err := in.survey(ctx, chains, found.Token)
	if err != nil {
		return err
	}
	for _, site := range sites {
		for _, other := range sites {
			if other != site {
				in.link(ctx, site, other, found.Token)
			}
		}
	}
	if in.err != nil {
		return in.err
	}
	if err := extendCharter(ctx, sites, in.signer, denom); err != nil {
		return err
	}
	if mode[flags.FlagGenerateOnly] {
		return in.printSpread(sites)
	}
	for _, site := range sites {
		what := "has it"
		if site.create != nil {
			what = "create it"
		}
		if site.regulate != nil {
			what += "; give it the charter for these chains"
		}
		cmd.PrintErrf("%s: %s; %d settings to make\n", site.ChainID(), what, len(site.links))
	}
	if mode[flags.FlagDryRun] {
		return nil
	}
	if !in.client.SkipConfirm {
		if agreed, err := input.GetConfirmation("Send these", bufio.NewReader(cmd.InOrStdin()), cmd.ErrOrStderr()); err != nil || !agreed {
			return errors.New("nothing was sent, as nobody confirmed it; give -y to skip the question")
		}
	}
	return in.sendSpread(ctx, sites, denom)
}

// survey reads the chains that were named and all to which they are linked, and refuses before anything is sent.
func (in *tokenInput) survey(ctx context.Context, chains *endpoints, token types.Token) (sites []*spreadSite, err error) {
	name, err := types.ParseDenom(token.Denom)
	if err != nil {
		return nil, err
	}
	wanted := append([]string{fmt.Sprint(chains.own.info.Eid), fmt.Sprint(name.HomeEID)}, in.args[1:]...)
	for i := 0; i < len(wanted); i++ {
		node := chains.own
		if wanted[i] != node.ChainID() {
			if node, err = chains.find(ctx, wanted[i]); err != nil {
				return nil, err
			}
		}
		if slices.ContainsFunc(sites, func(site *spreadSite) bool { return site.endpointNode == node }) {
			continue
		}
		site := &spreadSite{endpointNode: node}
		sites = append(sites, site)
		there, err := types.NewQueryClient(node).Token(ctx, &types.QueryTokenRequest{Denom: token.Denom})
		switch {
		case err != nil && !strings.Contains(err.Error(), types.ErrUnknownToken.Error()):
			return nil, fmt.Errorf("%s: %w", node.ChainID(), err)
		case err != nil && name.Issuer.String() != in.signer:
			return nil, fmt.Errorf("%s lacks the token, and only its issuer %s can create it there", node.ChainID(), name.Issuer)
		case err != nil:
			site.create = &types.MsgCreate{Issuer: in.signer, Terms: token.Terms, Description: describedAs(ctx, chains.own, token)}
			continue
		case there.Token.App != token.App:
			return nil, fmt.Errorf("%s has a token of this name with other terms, which can never be linked to this one", node.ChainID())
		case there.Token.Admin != in.signer:
			return nil, fmt.Errorf("you are not the token's admin on %s", node.ChainID())
		}
		if site.peers, err = tokenPeers(ctx, node, token.Denom); err != nil {
			return nil, err
		}
		for _, peer := range site.peers {
			if !peer.Closed {
				wanted = append(wanted, fmt.Sprint(peer.Eid))
			}
		}
	}
	if len(sites) < 2 {
		return nil, errors.New("name a chain other than this one")
	}
	return sites, nil
}

// describedAs returns the words that a chain's bank has for a token. One that locks has none.
func describedAs(ctx context.Context, node *endpointNode, token types.Token) types.Description {
	res, err := banktypes.NewQueryClient(node).DenomMetadata(ctx, &banktypes.QueryDenomMetadataRequest{Denom: token.Denom})
	if err != nil {
		return types.Description{}
	}
	return types.Description{Name: strings.TrimSuffix(res.Metadata.Name, " ("+token.Denom+")"), Text: res.Metadata.Description, Uri: res.Metadata.URI}
}

// link adds what one chain needs to exchange the token with another. The stack comes first, so nothing is ever verified under the default.
func (in *tokenInput) link(ctx context.Context, site, other *spreadSite, token types.Token) {
	eid, library, stack := other.info.Eid, in.flag("library"), in.stack()
	if !slices.ContainsFunc(site.info.Remotes, func(remote endpointtypes.Remote) bool { return remote.Eid == eid }) {
		in.check(fmt.Errorf("the endpoint of %s does not know %s; its authority must run `missived tx endpoint add-remote`", site.ChainID(), other.ChainID()))
	}
	if stack != nil && library == "" {
		library = endpointtypes.LibraryULN
	}
	present, err := endpointtypes.NewQueryClient(site).App(ctx, &endpointtypes.QueryAppRequest{App: token.App, Eid: eid})
	if in.check(err); err != nil {
		return
	}
	if library == "" && (present.SendLibrary == "" || present.ReceiveLibrary == "") {
		in.check(fmt.Errorf("%s has no default library for %s; choose one with --library", site.ChainID(), other.ChainID()))
	}
	chosen := []string{present.Choice.SendLibrary, present.Choice.ReceiveLibrary}
	for i, side := range []endpointtypes.Side{endpointtypes.SideSend, endpointtypes.SideReceive} {
		if stack != nil {
			site.links = append(site.links, &endpointtypes.MsgSetConfig{Signer: in.signer, App: token.App, Eid: eid, Side: side, Library: library, Uln: stack})
		}
		if library != "" && library != chosen[i] {
			site.links = append(site.links, &endpointtypes.MsgSetLibrary{Signer: in.signer, App: token.App, Eid: eid, Side: side, Library: library})
		}
	}
	if msg, exists := in.setPeer(token.Denom, eid, site.peers); !exists || in.has("limit-out") || in.has("limit-in") {
		site.links = append(site.links, msg)
	}
}

// stack returns the DVNs in the flags, or nil. It inherits nothing, so no later default can weaken it.
func (in *tokenInput) stack() *endpointtypes.UlnConfig {
	if !in.has("required") && !in.has("optional") {
		if in.has("threshold") || in.has("confirmations") {
			in.check(errors.New("--threshold and --confirmations need --required or --optional"))
		}
		return nil
	}
	dvns := func(flag string) (addresses []packet.Address) {
		names, err := in.cmd.Flags().GetStringSlice(flag)
		in.check(err)
		for _, name := range names {
			addresses = append(addresses, in.address(name))
		}
		return addresses
	}
	threshold, _ := in.cmd.Flags().GetUint32("threshold")         // The command declares it.
	confirmations, _ := in.cmd.Flags().GetUint64("confirmations") // Likewise.
	stack := endpointtypes.NewUlnConfig(confirmations, dvns("required"), dvns("optional"), threshold)
	if stack.RequiredCount == 0 {
		stack.RequiredCount = endpointtypes.NoDVNs
	}
	if stack.OptionalCount == 0 {
		stack.OptionalCount = endpointtypes.NoDVNs
	}
	if confirmations == 0 {
		stack.Confirmations = endpointtypes.NoConfirmations
	}
	return &stack
}

func (site *spreadSite) all() []sdk.Msg {
	var msgs []sdk.Msg
	if site.create != nil {
		msgs = append(msgs, site.create)
	}
	if site.regulate != nil {
		msgs = append(msgs, site.regulate)
	}
	return append(msgs, site.links...)
}

func (in *tokenInput) printSpread(sites []*spreadSite) error {
	key, err := chain.KeyFromKeyring(in.client.Keyring, in.client.FromName)
	if err != nil {
		return fmt.Errorf("--from must name a key, which may be an offline or multisig one: %w", err)
	}
	txs := map[string]json.RawMessage{}
	for _, site := range sites {
		msgs, builder := site.all(), in.client.TxConfig.NewTxBuilder()
		if len(msgs) == 0 {
			continue
		}
		gas := spreadGas * uint64(len(msgs))
		if site.regulate != nil {
			gas += charterGas(site.regulate)
		}
		fee, err := site.NewSigner(key).Fee(in.cmd.Context(), gas)
		builder.SetGasLimit(gas)
		builder.SetFeeAmount(fee)
		if err = errors.Join(err, builder.SetMsgs(msgs...)); err == nil {
			txs[site.ChainID()], err = in.client.TxConfig.TxJSONEncoder()(builder.GetTx())
		}
		if err != nil {
			return fmt.Errorf("%s: %w", site.ChainID(), err)
		}
	}
	return json.NewEncoder(in.cmd.OutOrStdout()).Encode(txs)
}

// sendSpread rehearses every chain, and then has the token exist everywhere before any chain can send it.
func (in *tokenInput) sendSpread(ctx context.Context, sites []*spreadSite, denom string) error {
	key, err := chain.KeyFromKeyring(in.client.Keyring, in.client.FromName)
	if err != nil {
		return err
	}
	signers := map[*spreadSite]*chain.Signer{}
	for _, site := range sites {
		if signers[site] = site.NewSigner(key); len(site.all()) > 0 {
			if _, err := signers[site].Simulate(ctx, site.all()...); err != nil {
				return fmt.Errorf("nothing was sent, as %s would refuse: %s", site.ChainID(), chain.Reason(err))
			}
		}
	}
	var names []string
	// The chains that lack it go first. They hold none, so they cannot send before the others are linked.
	for _, isNew := range []bool{true, false} {
		for _, site := range sites {
			if isNew != (site.create != nil) || len(site.all()) == 0 {
				continue
			}
			if _, err := signers[site].Send(ctx, site.all()...); err != nil {
				return fmt.Errorf("%s: %s; run the command again to finish", site.ChainID(), chain.Reason(err))
			}
		}
	}
	for _, site := range sites {
		names = append(names, site.ChainID())
	}
	_, err = fmt.Fprintf(in.cmd.OutOrStdout(), "%s is on %s, each linked to the others.\n", denom, strings.Join(names, ", "))
	return err
}
