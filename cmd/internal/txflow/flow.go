// Package txflow stands between every command that sends a transaction and the SDK, so that
// all of them sign, simulate, propose, refuse and report alike. A command needs only the SDK's
// flags and its GenerateOrBroadcastTxCLI: the flow is in the client context that it is given.
package txflow

import (
	"errors"
	"fmt"
	"io"

	cmtconfig "github.com/cometbft/cometbft/config"
	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/client/flags"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/cmd/internal/cli"
)

// flow is one run of a command.
type flow struct {
	cmd  *cobra.Command
	args []string
	// plain is the client context with nothing of the flow in it.
	plain client.Context
	// from is --from as it was typed. Some commands replace it by their first argument.
	from string
	// dryRun stands for --dry-run, which the SDK is not shown: it would close the keyring.
	dryRun bool
	// guessGas is set if a transaction is generated with no gas given.
	guessGas bool

	built, sent int
	// gas and size are those of the last transaction.
	gas  uint64
	size int
	// refusal is why a node did not take it, and result what it did in its block.
	refusal error
	result  *sdk.TxResponse
}

// Wrap puts a command with the SDK's transaction flags under the flow.
func Wrap(cmd *cobra.Command) {
	f, run, checkArgs := &flow{cmd: cmd}, cmd.RunE, cmd.Args
	if Builds(cmd) {
		addProposalFlags(cmd)
		cmd.Flags().Bool(flagAllowLoss, false, "go on although tokens would be lost")
		cmd.Flag(flags.FlagDryRun).Usage = "print the gas that it needs, and send nothing"
	}
	// This is the one hook between the parsing of flags and the loading of the client.
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		if checkArgs != nil {
			if err := checkArgs(cmd, args); err != nil {
				return err
			}
		}
		return f.takeModes()
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		f.args, f.plain = args, client.GetClientContextFromCmd(cmd)
		if err := f.checkSettings(); err != nil {
			return err
		}
		if f.dryRun && cmd.Name() == "broadcast" {
			return f.simulateFile(args[0])
		}
		if err := f.install(); err != nil {
			return err
		}
		return f.conclude(run(cmd, args))
	}
}

// Builds reports whether a command makes a new transaction, as opposed to working on one in a file.
func Builds(cmd *cobra.Command) bool {
	return cmd.Flag(flags.FlagGas) != nil && cmd.Parent().Name() != "tx" && cmd.Name() != "draft-proposal"
}

// install gives the command a client context whose parts report to the flow.
func (f *flow) install() error {
	var out io.Writer = resultWriter{f}
	if f.dryRun {
		out = io.Discard
	}
	f.cmd.SetOut(out)
	hooked := f.plain.WithOutput(out).WithAccountRetriever(givenNumbers{f.plain.AccountRetriever, f})
	if f.plain.Client != nil {
		hooked = hooked.WithClient(node{f.plain.Client, f})
	}
	if f.plain.Keyring != nil {
		hooked = hooked.WithKeyring(simulationKeys{f.plain.Keyring, f})
		f.cmd.Flag(flags.FlagKeyringBackend).Changed = false // Left marked, it would have the SDK replace the keyring.
	}
	if Builds(f.cmd) || f.cmd.Name() == "simulate" {
		hooked = hooked.WithTxConfig(txConfig{f.plain.TxConfig, f})
	}
	if f.on(flags.FlagOffline) && f.on(flags.FlagGenerateOnly) && Builds(f.cmd) {
		// The SDK refuses a chain id here, even that of client.toml. An unsigned transaction has none.
		hooked = hooked.WithChainID("")
		if err := f.cmd.Flags().Set(flags.FlagChainID, ""); err != nil {
			return err
		}
	}
	return client.SetCmdClientContext(f.cmd, hooked)
}

// conclude turns what the SDK passes off as success into an error.
func (f *flow) conclude(err error) error {
	if f.refusal != nil {
		err = f.refusal
	}
	switch limit := cmtconfig.DefaultMempoolConfig().MaxTxBytes; {
	case err != nil && f.size > limit:
		return fmt.Errorf("the transaction has %d bytes, and a node takes %d unless it is set otherwise: %w", f.size, limit, err)
	case errors.Is(err, io.EOF) && f.built > f.sent && !f.on(flags.FlagSkipConfirmation):
		return errors.New("nothing was sent, as nobody confirmed it; give -y to skip the question")
	case err != nil:
		return err
	case f.dryRun:
		return f.printEstimate()
	case Builds(f.cmd) && f.built > f.sent && !f.on(flags.FlagGenerateOnly):
		return errors.New("the transaction was not confirmed, and so not sent")
	}
	return nil
}

func (f *flow) printEstimate() error {
	return f.plain.PrintRaw(fmt.Appendf(nil, `{"gas_estimate":"%d"}`, f.gas))
}

func (f *flow) on(name string) bool {
	flag := f.cmd.Flag(name)
	return flag != nil && flag.Value.String() == "true"
}

func (f *flow) text(name string) string { return f.cmd.Flag(name).Value.String() }

func (f *flow) note(format string, args ...any) { f.cmd.PrintErrf(format+"\n", args...) }

// signer returns the address in --from.
func (f *flow) signer() sdk.AccAddress { return cli.AccountOf(f.plain, f.text(flags.FlagFrom)) }
