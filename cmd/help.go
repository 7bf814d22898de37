package cmd

import (
	_ "embed"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// examples take the place of a command's own. Those of the SDK and ibc-go are of other chains.
//
//go:embed examples.txt
var examples string

var (
	// stockExample matches an example within a description.
	stockExample = regexp.MustCompile(`(?m)^\s*(Examples?:\s*$|\$ missived (.*\\\n)*.*|missived (tx|query|q|debug|keys) (.*\\\n)*.*|keys add testing.*)`)
	otherChains  = strings.NewReplacer("uatom", "umsv", "0stake", "0umsv", "0.01photino;0.0001stake", "0.001umsv", "'stake'", "'umsv'",
		"cosmos1...", "ADDRESS", "utoken", "umsv", "<appd>", "missived", "with:\nmissived list-key-types", "with `keys list-key-types`.")
)

// longHelp replaces descriptions that are wrong here, or that are all example.
var longHelp = map[string]string{
	"tx bank send":       "Send tokens to an account on this chain. Either account may be an address or the name of a key.",
	"tx bank multi-send": "Send the amount to each of two or more accounts on this chain, or with --split share it among them.",
	"tx gov submit-legacy-proposal": `Submit a proposal that is only text, from flags or from a --proposal file:

{"title": "A title", "description": "Why", "type": "Text", "deposit": "10000000umsv"}`,
	"tx gov submit-proposal": `Submit a proposal from a file. For one message, give its own command --proposal instead.

{
  "title": "A title",
  "summary": "Why",
  "metadata": "",
  "deposit": "10000000umsv",
  "expedited": false,
  "messages": [{"@type": "/missive.roles.v1.MsgPause", "signer": "GOVERNANCE", "module": "credit"}]
}

GOVERNANCE is the address that "missived query auth module-account gov" shows.`,
	"tx staking create-validator": `Create a validator from a file. "missived comet show-validator" prints the pubkey.

{
  "pubkey": {"@type": "/cosmos.crypto.ed25519.PubKey", "key": "BASE64"},
  "amount": "1000000umsv",
  "moniker": "A name",
  "commission-rate": "0.1",
  "commission-max-rate": "0.2",
  "commission-max-change-rate": "0.01",
  "min-self-delegation": "1"
}

It may also have identity, website, security and details.`,
	"genesis bulk-add-genesis-account": `Add the accounts in a file to genesis.json:

[{"address": "ADDRESS", "coins": [{"denom": "umsv", "amount": "1000"}]}]

One that vests also has vesting_amt, a part of its coins, and vesting_start and vesting_end in Unix seconds.`,
}

// mendHelp gives each command examples that run on a local network. One that needs no argument is its own example.
func mendHelp(root *cobra.Command) {
	byPath := map[string]*cobra.Command{}
	walk(root, func(cmd *cobra.Command) { byPath[pathOf(cmd)] = cmd })
	listed := map[*cobra.Command][]string{}
	for line := range strings.Lines(examples) {
		if cmd := commandOf(byPath, line); cmd != nil {
			listed[cmd] = append(listed[cmd], "missived "+strings.TrimSpace(line))
		}
	}
	for path, cmd := range byPath {
		needsArguments := slices.ContainsFunc(placeholders(cmd), func(name string) bool { return name[0] != '[' || name != strings.ToUpper(name) })
		switch {
		case listed[cmd] != nil:
			cmd.Example = strings.Join(listed[cmd], "\n")
		case cmd.Example == "" && !cmd.HasSubCommands() && !needsArguments:
			cmd.Example = cmd.CommandPath()
		}
		if long, ok := longHelp[path]; ok {
			cmd.Long = long
		}
		cmd.Long = otherChains.Replace(cmd.Long)
		if strings.Contains(cmd.Long, "missived ") || strings.Contains(cmd.Long, "Example") {
			cmd.Long = stockExample.ReplaceAllString(cmd.Long, "")
		}
		cmd.Long = strings.TrimSpace(cmd.Long)
		cmd.Flags().VisitAll(func(flag *pflag.Flag) {
			if strings.Contains(flag.Usage, "atom") || strings.Contains(flag.Usage, "stake") {
				flag.Usage = otherChains.Replace(flag.Usage)
			}
		})
	}
}

// commandOf returns the command that a line of examples.txt runs, if the tree has it.
func commandOf(byPath map[string]*cobra.Command, line string) (found *cobra.Command) {
	words := strings.Fields(line)
	for n := range words {
		cmd := byPath[strings.Join(words[:n+1], " ")]
		if cmd == nil && found != nil && found.HasSubCommands() && words[n][0] != '-' {
			return nil
		}
		if cmd == nil {
			break
		}
		found = cmd
	}
	return found
}
