package txflow

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	msgv1 "cosmossdk.io/api/cosmos/msg/v1"
	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cosmos/cosmos-sdk/client/flags"
	sdk "github.com/cosmos/cosmos-sdk/types"
	govtypes "github.com/cosmos/cosmos-sdk/x/gov/types"
	govv1 "github.com/cosmos/cosmos-sdk/x/gov/types/v1"
	gogoproto "github.com/cosmos/gogoproto/proto"
	"github.com/spf13/cobra"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/dynamicpb"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/cmd/internal/cli"
)

const (
	flagProposal  = "proposal"
	flagTitle     = "title"
	flagSummary   = "summary"
	flagDeposit   = "deposit"
	flagExpedited = "expedited"

	// ofProposal marks the flags that mean something only beside --proposal.
	ofProposal = "of-proposal"

	// maxTitleBytes is x/gov's limit. A summary may have 40 times as many.
	maxTitleBytes = 255
)

func addProposalFlags(cmd *cobra.Command) {
	if cmd.Parent().Name() == govtypes.ModuleName {
		return
	}
	set := cmd.Flags()
	set.Bool(flagProposal, false, "have governance send it: submit a proposal in place of the message")
	for name, usage := range map[string]string{
		flagTitle:   "with --proposal: its title (default: this command)",
		flagSummary: "with --proposal: its summary (default: this command)",
		flagDeposit: "with --proposal: its deposit (default: the least that starts the vote)",
	} {
		if set.Lookup(name) == nil {
			set.String(name, "", usage)
			set.Lookup(name).Annotations = map[string][]string{ofProposal: nil}
		}
	}
	if set.Lookup(flagExpedited) == nil {
		set.Bool(flagExpedited, false, "with --proposal: a shorter vote, for a larger deposit and majority")
		set.Lookup(flagExpedited).Annotations = map[string][]string{ofProposal: nil}
	}
}

func (f *flow) proposes() bool { return f.on(flagProposal) }

func (f *flow) checkProposalFlags() error {
	for _, name := range []string{flagTitle, flagSummary, flagDeposit, flagExpedited} {
		if flag := f.cmd.Flag(name); flag != nil && flag.Changed && !f.proposes() {
			if _, ours := flag.Annotations[ofProposal]; ours {
				return fmt.Errorf("--%s needs --%s", name, flagProposal)
			}
		}
	}
	for _, name := range []string{"wait", "no-proposal", flags.FlagAux} {
		if f.proposes() && f.on(name) {
			return fmt.Errorf("--%s and --%s do not go together", flagProposal, name)
		}
	}
	return nil
}

// propose returns the proposal that has governance send the messages. A command
// that makes a proposal anyway gets the same defaults.
func (f *flow) propose(msgs []sdk.Msg) (_ []sdk.Msg, err error) {
	proposal, made := msgs[0].(*govv1.MsgSubmitProposal)
	if !made {
		proposal = &govv1.MsgSubmitProposal{Proposer: f.signer().String()}
		for _, msg := range msgs {
			if err := f.signAsGovernance(msg); err != nil {
				return nil, err
			}
		}
		if err := proposal.SetMsgs(msgs); err != nil {
			return nil, err
		}
	}
	line := strings.Join(slices.Concat(strings.Fields(f.cmd.CommandPath())[2:], f.args), " ")
	proposal.Title = cmp.Or(f.text(flagTitle), cut(line, maxTitleBytes))
	proposal.Summary = cmp.Or(f.text(flagSummary), cut(line, 40*maxTitleBytes))
	proposal.Expedited = f.on(flagExpedited)
	proposal.InitialDeposit, err = f.deposit()
	return []sdk.Msg{proposal}, err
}

func cut(text string, bytes int) string {
	return strings.ToValidUTF8(text[:min(len(text), bytes)], "")
}

func (f *flow) deposit() (sdk.Coins, error) {
	if f.cmd.Flags().Changed(flagDeposit) {
		return sdk.ParseCoinsNormalized(f.text(flagDeposit))
	}
	if f.on(flags.FlagOffline) {
		return nil, errors.New("give --deposit: --offline keeps the chain from being asked for its minimum")
	}
	response, err := govv1.NewQueryClient(f.plain).Params(f.cmd.Context(), &govv1.QueryParamsRequest{})
	if err != nil {
		return nil, fmt.Errorf("asking for the least deposit, as no --deposit is given: %w", err)
	}
	if f.on(flagExpedited) {
		return response.Params.ExpeditedMinDeposit, nil
	}
	return response.Params.MinDeposit, nil
}

// signAsGovernance puts governance's address in the field that names a message's signer.
func (f *flow) signAsGovernance(msg sdk.Msg) error {
	name := gogoproto.MessageName(msg)
	found, err := f.plain.InterfaceRegistry.FindDescriptorByName(protoreflect.FullName(name))
	if err != nil {
		return err
	}
	dynamic := dynamicpb.NewMessage(found.(protoreflect.MessageDescriptor))
	encoded, err := gogoproto.Marshal(msg)
	if err = errors.Join(err, proto.Unmarshal(encoded, dynamic)); err != nil {
		return err
	}
	for _, signer := range proto.GetExtension(found.Options(), msgv1.E_Signer).([]string) {
		field := dynamic.Descriptor().Fields().ByName(protoreflect.Name(signer))
		if field.Kind() != protoreflect.StringKind || field.IsList() || cli.AccountOf(f.plain, dynamic.Get(field).String()) == nil {
			return fmt.Errorf("--%s cannot make governance the signer of a %s; write it into a file for `tx gov submit-proposal`", flagProposal, name)
		}
		dynamic.Set(field, protoreflect.ValueOfString(app.Governance().String()))
	}
	if encoded, err = proto.Marshal(dynamic); err != nil {
		return err
	}
	msg.Reset()
	return f.plain.Codec.Unmarshal(encoded, msg)
}

func (f *flow) announceProposal(events []abci.Event) {
	for _, event := range events {
		for _, attribute := range event.Attributes {
			if event.Type == govtypes.EventTypeSubmitProposal && attribute.Key == govtypes.AttributeKeyProposalID {
				f.note("Submitted proposal %[1]s. To vote for it: missived tx gov vote %[1]s yes --from KEY", attribute.Value)
				return
			}
		}
	}
}
