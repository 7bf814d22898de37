package main

import (
	"encoding/json"
	"fmt"

	"github.com/cosmos/cosmos-sdk/client/flags"
	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/app"
)

func relayCommands(*app.App) []*cobra.Command {
	return []*cobra.Command{relayerCmd(), traceCmd(), lightCmd()}
}

// relayTxCommands are added under `tx` before the modules' generated commands, which fill in the rest.
func relayTxCommands() []*cobra.Command {
	credit := groupCmd("credit", "Send tokens to other chains, and manage credit")
	credit.AddCommand(creditSendCmd())
	return []*cobra.Command{credit}
}

// outputFormat is the value of --output, which refuses any other word.
type outputFormat string

func addOutputFlag(cmd *cobra.Command) *outputFormat {
	format := outputFormat(flags.OutputFormatText)
	cmd.PersistentFlags().VarP(&format, flags.FlagOutput, "o", "text or json")
	return &format
}

func (f *outputFormat) String() string { return string(*f) }
func (f *outputFormat) Type() string   { return "format" }

func (f *outputFormat) Set(value string) error {
	if value != flags.OutputFormatText && value != flags.OutputFormatJSON {
		return fmt.Errorf("expected %s or %s", flags.OutputFormatText, flags.OutputFormatJSON)
	}
	*f = outputFormat(value)
	return nil
}

// print writes value as one line of JSON, or else the text.
func (f outputFormat) print(cmd *cobra.Command, value any, text string) error {
	if f == flags.OutputFormatJSON {
		return json.NewEncoder(cmd.OutOrStdout()).Encode(value)
	}
	_, err := fmt.Fprintln(cmd.OutOrStdout(), text)
	return err
}
