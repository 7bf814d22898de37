package founding

import (
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"time"

	"github.com/cosmos/cosmos-sdk/crypto/keyring"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/query"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	govtypes "github.com/cosmos/cosmos-sdk/x/gov/types"
	govv1 "github.com/cosmos/cosmos-sdk/x/gov/types/v1"
	"github.com/cosmos/gogoproto/proto"
	ibctm "github.com/cosmos/ibc-go/v8/modules/light-clients/07-tendermint"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/services/relayer"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
	rolestypes "github.com/missive-zone/missive/x/roles/types"
)

const (
	lookAgain = 500 * time.Millisecond
	// unreachableFor is how long the founder's own node may take to start.
	unreachableFor = time.Minute
)

// end is one chain's side of a connection, as a founder with nodes of both sees it.
type end struct {
	operator *chain.Signer // on the host
	remote   *chain.Client
	say      func(format string, args ...any)
	// judged holds the proposals that have been looked at, and whether each got the founder's vote.
	judged map[uint64]bool
}

// Connect does the founder's part in registering each of the plan's connections. With the
// queue role it registers them. Otherwise it votes for each proposal to do so whose header
// its own node of the other chain confirms, and makes one if there is none.
// With wait, it goes on doing that until all are registered.
func (f *Folder) Connect(ctx context.Context, wait bool, in io.Reader, out io.Writer) error {
	p := f.Launch.plan
	if len(p.Connections) == 0 {
		_, err := fmt.Fprintln(out, "The network's file has no [[connection]].")
		return err
	}
	key, err := f.operatorKey(in)
	if err != nil {
		return err
	}
	// Until then a node answers nothing.
	if start := f.Launch.GenesisTime; time.Now().Before(start) {
		fmt.Fprintf(out, "Waiting for the genesis time, %s.\n", start.Format(time.RFC3339))
		for time.Now().Before(start) {
			if err := pause(ctx); err != nil {
				return err
			}
		}
	}
	signers := map[string]*chain.Signer{}
	for _, c := range p.chainsOf(f.self) {
		rpc, grpc := f.addresses(c.ID)
		client, err := chain.New(chain.Config{ChainID: c.ID, RPC: rpc, GRPC: grpc}, f.app.Register)
		if err != nil {
			return err
		}
		defer client.Close()
		if err := awaitBlocks(ctx, client, out); err != nil {
			return err
		}
		signers[c.ID] = client.NewSigner(key)
	}
	var open []*end
	for _, c := range p.chainsOf(f.self) {
		for _, remote := range p.connections().Neighbours(c.ID) {
			say := func(format string, args ...any) {
				fmt.Fprintf(out, "%s on %s: %s\n", remote, c.ID, fmt.Sprintf(format, args...))
			}
			if signers[remote] == nil {
				say("you run no node of %s, so check the proposal's header with another source, and vote with `missived tx gov vote`", remote)
				continue
			}
			open = append(open, &end{operator: signers[c.ID], remote: signers[remote].Client(), say: say, judged: map[uint64]bool{}})
		}
	}
	for {
		var left []*end
		for _, e := range open {
			if registered, err := e.advance(ctx); err != nil {
				return fmt.Errorf("%s on %s: %w", e.remote.ChainID(), e.operator.Client().ChainID(), err)
			} else if !registered {
				left = append(left, e)
			}
		}
		if open = left; len(open) == 0 || !wait {
			return nil
		}
		if err := pause(ctx); err != nil {
			return err
		}
	}
}

func pause(ctx context.Context) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(lookAgain):
		return nil
	}
}

func (f *Folder) operatorKey(in io.Reader) (chain.Key, error) {
	p, operator := f.Launch.plan, f.Launch.card(f.self.Name).Operator
	if exists(filepath.Join(f.Dir, p.keyringFolder())) {
		ring, err := keyring.New(sdk.KeyringServiceName(), p.keyringBackend(), f.Dir, in, f.app.Codec)
		if err != nil {
			return nil, err
		}
		if key, err := chain.KeyFromKeyring(ring, operatorKeyName); err != nil || chain.Address(key) == operator {
			return key, err
		}
	}
	return nil, fmt.Errorf("the key of the operator %s is not in %s: use `missived relayer connect`, and sign what it prints with --proposal", operator, f.Dir)
}

// awaitBlocks waits for as long as other founders take to start, but not for a node that is not running.
func awaitBlocks(ctx context.Context, client *chain.Client, out io.Writer) error {
	for began, answered, told := time.Now(), time.Now(), false; ; {
		status, err := client.RPC().Status(ctx)
		if err == nil {
			answered = time.Now()
		}
		switch {
		case err == nil && !status.SyncInfo.CatchingUp && status.SyncInfo.LatestBlockHeight > 2:
			return nil
		case err != nil && time.Since(answered) > unreachableFor:
			return fmt.Errorf("your node of %s does not answer; start it with `missived network run`: %w", client.ChainID(), err)
		case !told && time.Since(began) > 2*time.Second:
			told = true
			fmt.Fprintf(out, "Waiting for blocks on %s. It needs your node, its genesis time, and over two thirds of its validators.\n", client.ChainID())
		}
		if err := pause(ctx); err != nil {
			return err
		}
	}
}

// advance does what is left to do, and reports whether the remote chain is registered.
func (e *end) advance(ctx context.Context) (bool, error) {
	host := e.operator.Client()
	// A proposal that passes in between is then not taken for one that failed.
	proposals, err := e.proposals(ctx)
	if err != nil {
		return false, err
	}
	connections, err := queuetypes.NewQueryClient(host).Connections(ctx, &queuetypes.QueryConnectionsRequest{Pagination: &query.PageRequest{Limit: 1000}})
	if err != nil {
		return false, err
	}
	if slices.ContainsFunc(connections.Connections, func(c queuetypes.Connection) bool { return c.ChainID == e.remote.ChainID() }) {
		e.say("registered")
		return true, nil
	}
	grants, err := rolestypes.NewQueryClient(host).Grants(ctx, &rolestypes.QueryGrantsRequest{})
	if err != nil {
		return false, err
	}
	if slices.Contains(grants.Grants, rolestypes.Grant{Role: queuetypes.ModuleName, Account: e.operator.Address()}) {
		seed, err := relayer.Prepare(ctx, e.operator, e.remote, chain.ClientOptions{})
		if err == nil {
			_, err = e.operator.Send(ctx, seed.RegisterMsg(e.operator.Address()))
		}
		if err == nil {
			e.say("registered by your role")
		}
		return err == nil, err
	}

	pending := false
	for _, proposal := range proposals {
		if _, seen := e.judged[proposal.Id]; !seen {
			if e.judged[proposal.Id], err = e.judge(ctx, proposal); err != nil {
				return false, err
			}
		}
		pending = pending || e.judged[proposal.Id]
	}
	for id, voted := range e.judged {
		if voted && !pending {
			return false, fmt.Errorf("proposal %d did not pass, as `missived query gov proposal %[1]d` shows; all founders should run this again", id)
		}
	}
	if pending {
		return false, nil
	}
	if err := e.propose(ctx); err != nil {
		return false, err
	}
	return e.advance(ctx)
}

// proposals returns those that are open, and would register the remote chain.
func (e *end) proposals(ctx context.Context) (found []*govv1.Proposal, err error) {
	for page := (&query.PageRequest{}); ; {
		res, err := govv1.NewQueryClient(e.operator.Client()).Proposals(ctx, &govv1.QueryProposalsRequest{ProposalStatus: govv1.StatusVotingPeriod, Pagination: page})
		if err != nil {
			return nil, err
		}
		for _, proposal := range res.Proposals {
			if msg := registration(proposal); msg != nil && msg.ChainID == e.remote.ChainID() {
				found = append(found, proposal)
			}
		}
		if page = (&query.PageRequest{Key: res.Pagination.GetNextKey()}); len(page.Key) == 0 {
			return found, nil
		}
	}
}

// registration returns a proposal's message if it does nothing but register a chain.
func registration(proposal *govv1.Proposal) *queuetypes.MsgRegisterChain {
	msg := new(queuetypes.MsgRegisterChain)
	if len(proposal.Messages) != 1 || proposal.Messages[0].TypeUrl != sdk.MsgTypeURL(msg) || msg.Unmarshal(proposal.Messages[0].Value) != nil {
		return nil
	}
	return msg
}

// errDiffers marks a proposal that is not what this founder would have made.
var errDiffers = errors.New("it is not what your own node gives")

// judge votes for a proposal if it is sound, and reports whether it was.
func (e *end) judge(ctx context.Context, proposal *govv1.Proposal) (bool, error) {
	if err := e.confirm(ctx, registration(proposal)); errors.Is(err, errDiffers) {
		e.say("NOT voting for proposal %d: %v", proposal.Id, err)
		return false, nil
	} else if err != nil {
		return false, fmt.Errorf("check proposal %d: %w", proposal.Id, err)
	}
	if _, err := e.operator.Send(ctx, &govv1.MsgVote{ProposalId: proposal.Id, Voter: e.operator.Address(), Option: govv1.OptionYes}); err != nil {
		return false, fmt.Errorf("vote for proposal %d: %w", proposal.Id, err)
	}
	e.say("your node confirms the header in proposal %d, and you voted yes. The vote ends at %s", proposal.Id, proposal.VotingEndTime.UTC().Format(time.RFC3339))
	return true, nil
}

// confirm compares all that a registration takes on faith: the header, and the settings of its client.
func (e *end) confirm(ctx context.Context, msg *queuetypes.MsgRegisterChain) error {
	create, latest, err := e.remote.CreateClientMsg(ctx, e.operator.Address(), chain.ClientOptions{})
	if err != nil {
		return err
	}
	var own ibctm.ClientState
	if err := own.Unmarshal(create.ClientState.Value); err != nil {
		return err
	}
	height, err := queuetypes.CheckpointHeight(msg.Checkpoint)
	if err != nil || msg.AllowLowTrust || msg.HeaderChainID != "" && msg.HeaderChainID != msg.ChainID {
		return fmt.Errorf("%w: it lacks a checkpoint, or allows more than one needs", errDiffers)
	}
	// The proposer's node may be a block or two ahead.
	if height > latest.Height {
		waiting, cancel := context.WithTimeout(ctx, unreachableFor/2)
		defer cancel()
		if _, err := e.remote.NextBlock(waiting, height); err != nil {
			return errors.Join(ctx.Err(), fmt.Errorf("%w: %s has no height %d", errDiffers, msg.ChainID, height))
		}
	}
	header, err := e.remote.SignedHeader(ctx, height)
	if err != nil {
		return err
	}
	if part := queuetypes.CheckpointDifference(msg.Checkpoint, queuetypes.Checkpoint(height, header.Time, header.AppHash, header.NextValidatorsHash, own.TrustingPeriod)); part != "" {
		return fmt.Errorf("%w: its checkpoint has another %s", errDiffers, part)
	}
	proposed, err := e.operator.Client().ClientState(ctx, msg.ClientID)
	if errors.Is(err, chain.ErrUnreachable) {
		return err
	}
	if err == nil {
		proposed.LatestHeight = own.LatestHeight
	}
	if err != nil || proto.CompactTextString(proposed) != proto.CompactTextString(&own) {
		return fmt.Errorf("%w: its client %.60q does not have the usual settings", errDiffers, msg.ClientID)
	}
	return nil
}

func (e *end) propose(ctx context.Context) error {
	host := e.operator.Client()
	params, err := govv1.NewQueryClient(host).Params(ctx, &govv1.QueryParamsRequest{})
	if err != nil {
		return err
	}
	seed, err := relayer.Prepare(ctx, e.operator, e.remote, chain.ClientOptions{})
	if err != nil {
		return err
	}
	msg, err := govv1.NewMsgSubmitProposal([]sdk.Msg{seed.RegisterMsg(authtypes.NewModuleAddress(govtypes.ModuleName).String())},
		params.Params.MinDeposit, e.operator.Address(), "", "Connect to "+seed.Name, fmt.Sprintf("Trust header %s, at height %d of %s.", seed.Hash, seed.Height, seed.ChainID), false)
	if err != nil {
		return err
	}
	result, err := e.operator.Send(ctx, msg)
	if err != nil {
		return fmt.Errorf("propose to register it: %w", err)
	}
	var submitted govv1.MsgSubmitProposalResponse
	if err := result.Response(0, &submitted); err != nil {
		return err
	}
	proposal, err := govv1.NewQueryClient(host).Proposal(ctx, &govv1.QueryProposalRequest{ProposalId: submitted.ProposalId})
	if err != nil {
		return err
	}
	if e.judged[submitted.ProposalId], err = e.judge(ctx, proposal.Proposal); err == nil && !e.judged[submitted.ProposalId] {
		err = fmt.Errorf("your node no longer confirms your own proposal %d", submitted.ProposalId)
	}
	return err
}
