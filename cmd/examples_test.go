package cmd

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"os"
	"regexp"
	"runtime/debug"
	"slices"
	"strings"
	"testing"

	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	"github.com/spf13/cobra"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/cmd/internal/txflow"
	"github.com/missive-zone/missive/networks"
	"github.com/missive-zone/missive/testutil/livenet"
)

// example is one line of a command's help.
type example struct {
	line string
	cmd  *cobra.Command
	args []string
	// output is the file after >.
	output string
}

var shellWord = regexp.MustCompile(`'[^']*'|"[^"]*"|\S+`)

func parseExample(cmd *cobra.Command, line string) example {
	e := example{line: line, cmd: cmd}
	words := shellWord.FindAllString(line, -1)
	for i := 1; i < len(words) && words[i] != "#"; i++ {
		switch word := words[i]; {
		case word == ">":
			i++
			e.output = words[i]
		case word[0] == '\'' || word[0] == '"':
			e.args = append(e.args, word[1:len(word)-1])
		default:
			e.args = append(e.args, word)
		}
	}
	return e
}

// allExamples returns what the help of every command shows, in the order of examples.txt and then of the tree.
func allExamples(t *testing.T) (all []example) {
	walk(wholeTree(t), func(cmd *cobra.Command) {
		count := len(all)
		for line := range strings.Lines(cmd.Example) {
			if line = strings.TrimSpace(line); line != "" && line[0] != '#' {
				assert.True(t, strings.HasPrefix(line, "missived "), "%s: %s", pathOf(cmd), line)
				all = append(all, parseExample(cmd, line))
			}
		}
		assert.True(t, len(all) > count || cmd.HasSubCommands(), "%s has no example: give it one, or add a line to examples.txt", pathOf(cmd))
		assert.NotRegexp(t, `(?m)^\s*(\$ |missived )|cosmos1|\dstake|uatom`, cmd.Long, "%s has an example in its description", pathOf(cmd))
	})
	place := func(e example) uint {
		return uint(strings.Index(examples, "\n"+strings.TrimPrefix(e.line, "missived ")+"\n"))
	}
	slices.SortStableFunc(all, func(a, b example) int { return cmp.Compare(place(a), place(b)) })
	return all
}

// takeMore are the commands whose last argument repeats, though their usage does not say so.
var takeMore = []string{"tx distribution community-pool-spend-proposal", "tx bank set-send-enabled-proposal"}

func TestEveryCommandHasAnExampleThatParses(t *testing.T) {
	all := allExamples(t)
	root := wholeTree(t)
	for _, e := range all {
		cmd, rest, err := root.Find(e.args)
		if assert.NoError(t, err, e.line) && assert.NoError(t, cmd.ParseFlags(rest), e.line) {
			assert.NoError(t, cmd.ValidateArgs(cmd.Flags().Args()), e.line)
			assert.NoError(t, cmd.ValidateRequiredFlags(), e.line)
			if !strings.Contains(cmd.Use, "...") && !cmd.DisableFlagParsing && !slices.Contains(takeMore, pathOf(cmd)) {
				assert.Error(t, cmd.ValidateArgs(append(cmd.Flags().Args(), "some", "stray", "words")), "%s would pass over an argument", pathOf(cmd))
			}
		}
	}
	for line := range strings.Lines(examples) {
		if line = strings.TrimSpace(line); line != "" && line[0] != '#' {
			assert.True(t, slices.ContainsFunc(all, func(e example) bool { return e.line == "missived "+line }), "no command shows %q", line)
		}
	}
}

// onlyParsed are the commands that take fixed ports, minutes, a terminal or a service's
// own files, or that would disturb the network. The suites in tests/ run them.
var onlyParsed = []string{
	"start", "localnet start", "localnet restart", "localnet links", "demo", "bench", "node", "node backup", "node restore",
	"gateway", "verifier", "executor", "dashboard", "relayer", "relayer connect", "relayer introduce", "tx gov draft-proposal",
	"faucet", "faucet request", "network keys", "network assemble", "network install", "network run", "network connect", "network join",
}

// absent matches the answer to an example that names a thing which the network does not have.
var absent = regexp.MustCompile(`(?i)not found|not exist|no such`)

// refusals are the other answers that an example may get, by its command.
var refusals = map[string]string{
	"keys add":                        "plug the Ledger in",
	"comet bootstrap-state":           "set rpc_servers",
	"comet reset-state":               "the chain's only validator",
	"genesis migrate":                 "needs no migration",
	"query ibc channel packet-ack":    "invalid acknowledgement",
	"tx ibc channel upgrade-channels": "no channels would be upgraded",
	"tx endpoint deliver-compose":     "no compose with sequence 1",
	"tx queue timeout":                "no such packet",
	"message inbox":                   "no such inbox",
	"snapshots restore":               "rpc_servers",
	"tx endpoint pay-again":           "has not sent",
	"query endpoint sent":             "has sent no packet",
	"query endpoint wait":             "has sent no packet",
	"query wait-tx":                   "timed out waiting",
}

// TestEveryExampleRuns runs each example on the default network. One that makes a transaction is
// generated, signed with no node as amino JSON, and has its signature checked; so no command can lack those.
func TestEveryExampleRuns(t *testing.T) {
	if testing.Short() {
		t.Skip("it runs a network")
	}
	defer debug.SetGCPercent(debug.SetGCPercent(800)) // Each command leaves a whole tree behind.
	all, s := allExamples(t), newStage(t)
	for _, e := range all {
		t.Run(pathOf(e.cmd), func(t *testing.T) { s.runExample(t, e) })
		// The examples are done with proposal 1, and the vote on another runs beside the rest.
		if pathOf(e.cmd) == "tx gov submit-legacy-proposal" {
			t.Run("a proposal", s.testProposal)
		}
	}
	t.Run("a fee grant and authz", s.testGrants)
	t.Run("the proposal has passed", s.testProposalPassed)
	t.Run("a list", s.testList)
	t.Run("pages", s.testPages)
	t.Run("a packet that is waited for", s.testPacket)
}

func (s *stage) runExample(t *testing.T, e example) {
	s.t = t
	path := pathOf(e.cmd)
	for i := range e.args {
		e.args[i] = s.actual.Replace(e.args[i])
	}
	if path == "light trust" {
		e.args[4] = s.trusted
	}
	if slices.Contains(onlyParsed, path) || strings.Contains(e.line, "https://") && !txflow.Builds(e.cmd) {
		return
	}
	var err error
	if txflow.Builds(e.cmd) && strings.HasPrefix(path, "tx ") {
		err = s.signOffline(e)
	}
	if err == nil && (!strings.HasPrefix(path, "tx ") || !txflow.Builds(e.cmd) || e.output != "" || slices.Contains(e.args, "-y")) {
		var out string
		if out, err = s.try(e.args...); e.output != "" {
			s.write(e.output, out)
		}
	}
	switch cause := refusals[path]; {
	case err == nil:
	case cause != "":
		assert.ErrorContains(t, err, cause, e.line)
	case strings.HasPrefix(path, "query ") && absent.MatchString(err.Error()):
		t.Logf("%s: %v", e.line, err)
	default:
		t.Errorf("%s: %v", e.line, err)
	}
}

// stage is a folder beside the default network, with the files that the examples name.
type stage struct {
	t   *testing.T
	net *livenet.Network
	// actual puts this network's addresses in place of the examples', and trusted is the hash of hub-1's second block.
	actual  *strings.Replacer
	trusted string
}

func (s *stage) try(args ...string) (string, error) {
	ctx, cancel := context.WithTimeout(s.t.Context(), livenet.Patience)
	defer cancel()
	if slices.Contains(args, "mynode") || slices.Contains(args, "newnode") { // Some leave their database open.
		self, err := os.Executable()
		require.NoError(s.t, err)
		out, err := networks.Exec(ctx, self, args...)
		if err != nil {
			return "", fmt.Errorf("%w: %s", err, out)
		}
		return out, nil
	}
	var out, notes bytes.Buffer
	err := Run(ctx, Invocation{Args: args, Stdin: strings.NewReader("a passphrase\n"), Stdout: &out, Stderr: &notes})
	if strings.Contains(notes.String(), "Warning") {
		s.t.Logf("%.60s: %.300s", strings.Join(args, " "), notes.String())
	}
	return out.String(), err
}

func (s *stage) run(line string) string {
	s.t.Helper()
	out, err := s.try(parseExample(nil, "missived "+line).args...)
	require.NoError(s.t, err, line)
	return strings.TrimSpace(out)
}

func (s *stage) write(name, text string) {
	require.NoError(s.t, os.WriteFile(name, []byte(text), 0o600))
}

func (s *stage) signOffline(e example) error {
	args := slices.DeleteFunc(slices.Clone(e.args), func(arg string) bool { return arg == "--wait" })
	unsigned, err := s.try(append(args, "--generate-only")...)
	if err != nil {
		return err
	}
	signer := args[len(strings.Fields(pathOf(e.cmd)))]
	if at := slices.Index(args, "--from"); at >= 0 {
		signer = args[at+1]
	}
	if signer == "team" { // The examples of sign and multi-sign take it from here.
		return nil
	}
	account, err := authtypes.NewQueryClient(s.net.Client("hub-1")).AccountInfo(s.t.Context(), &authtypes.QueryAccountInfoRequest{Address: s.run("keys show -a " + signer)})
	require.NoError(s.t, err)
	s.write("generated.json", unsigned)
	mode := "amino-json"
	if strings.Contains(unsigned, `"signed_header"`) { // CometBFT's keys have no amino JSON.
		mode = "direct"
	}
	signed, err := s.try("tx", "sign", "generated.json", "--from", signer, "--sign-mode", mode, "--offline", "--chain-id", "hub-1",
		"--account-number", fmt.Sprint(account.Info.AccountNumber), "--sequence", fmt.Sprint(account.Info.Sequence))
	if err != nil {
		return fmt.Errorf("signing: %w", err)
	}
	assert.Equal(s.t, mode == "amino-json", strings.Contains(signed, "SIGN_MODE_LEGACY_AMINO_JSON"), e.line)
	s.write("generated.json", signed)
	if _, err = s.try("tx", "validate-signatures", "generated.json"); err != nil {
		return fmt.Errorf("checking the signature: %w", err)
	}
	return nil
}
