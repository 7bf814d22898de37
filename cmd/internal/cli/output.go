package cli

import (
	"encoding/json"
	"fmt"

	"github.com/cosmos/cosmos-sdk/client/flags"
	"github.com/spf13/cobra"
)

// Format is the value of --output, which refuses any other word.
type Format string

// AddOutputFlag gives cmd and its children -o and --output.
func AddOutputFlag(cmd *cobra.Command) *Format {
	format := Format(flags.OutputFormatText)
	cmd.PersistentFlags().VarP(&format, flags.FlagOutput, "o", "text or json")
	return &format
}

func (f *Format) String() string { return string(*f) }

// Type names the value in help.
func (f *Format) Type() string { return "format" }

// IsJSON reports whether JSON was asked for.
func (f *Format) IsJSON() bool { return *f == flags.OutputFormatJSON }

// Set takes text or json.
func (f *Format) Set(value string) error {
	if value != flags.OutputFormatText && value != flags.OutputFormatJSON {
		return fmt.Errorf("expected %s or %s", flags.OutputFormatText, flags.OutputFormatJSON)
	}
	*f = Format(value)
	return nil
}

// Print writes value as one line of JSON, or else the text.
func (f *Format) Print(cmd *cobra.Command, value any, text string) error {
	if f.IsJSON() {
		return json.NewEncoder(cmd.OutOrStdout()).Encode(value)
	}
	_, err := fmt.Fprintln(cmd.OutOrStdout(), text)
	return err
}
