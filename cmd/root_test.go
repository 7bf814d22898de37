package cmd

import (
	"compress/gzip"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/cmd/internal/cli"
)

// wholeTree returns the root with the generated commands too.
func wholeTree(t *testing.T) *cobra.Command {
	root, err := newRootCmd([]string{"tx"}, nil)
	require.NoError(t, err)
	return root
}

// Each line of the fixture is one name of a command of version 1, a tab, and its flags.
func TestReleasedCommandsAndFlagsExist(t *testing.T) {
	file, err := os.Open("testdata/commands.v1.txt.gz")
	require.NoError(t, err)
	defer file.Close()
	unzipped, err := gzip.NewReader(file)
	require.NoError(t, err)
	listing, err := io.ReadAll(unzipped)
	require.NoError(t, err)
	lines := strings.Split(strings.TrimSpace(string(listing)), "\n")
	require.Greater(t, len(lines), 300)

	root := wholeTree(t)
	for _, line := range lines {
		path, flags, _ := strings.Cut(line, "\t")
		cmd, rest, err := root.Find(strings.Fields(path))
		if !assert.NoError(t, err, path) || !assert.Empty(t, rest, "%s is gone", path) {
			continue
		}
		cmd.InheritedFlags() // It merges them into Flags.
		for name := range strings.FieldsSeq(flags) {
			if long, ok := strings.CutPrefix(name, "--"); ok {
				assert.NotNil(t, cmd.Flags().Lookup(long), "%s %s", path, name)
			} else {
				assert.NotNil(t, cmd.Flags().ShorthandLookup(name[1:]), "%s %s", path, name)
			}
		}
	}
}

func TestHelpGroupsCommandsByWhoUsesThem(t *testing.T) {
	help, err := try(t.Context(), nil, "--help")
	require.NoError(t, err)
	groups := map[string][]string{}
	for section := range strings.SplitSeq(help, "\n\n") {
		lines := strings.Split(section, "\n")
		for _, line := range lines[1:] {
			groups[lines[0]] = append(groups[lines[0]], strings.Fields(line + " -")[0])
		}
	}
	require.Subset(t, groups["For users:"], []string{"tx", "query", "keys", "message", "oip", "payer"})
	require.Subset(t, groups["For developers:"], []string{"localnet", "demo", "bench"})
	require.Subset(t, groups["For validators and full nodes:"], []string{"init", "start", "snapshots"})
	require.Subset(t, groups["For operators of services:"], []string{"node", "gateway", "relayer"})
	require.Equal(t, []string{"completion", "help", "version"}, groups["Additional Commands:"])
}

func TestLikeFlagsAreAlike(t *testing.T) {
	var check func(*cobra.Command)
	nodes, outputs := 0, 0
	check = func(cmd *cobra.Command) {
		cmd.InheritedFlags() // It merges them into Flags.
		path, set := cmd.CommandPath(), cmd.Flags()
		if slices.ContainsFunc(nodeSpellings, func(name string) bool { return set.Lookup(name) != nil }) {
			nodes++
			for _, name := range nodeSpellings {
				set.Lookup("node").Changed = false
				require.NoError(t, set.Parse([]string{"--" + name, "http://127.0.0.1:1"}), path)
				require.True(t, set.Changed("node"), "%s --%s", path, name)
			}
		}
		if path == "missived snapshots dump" {
			require.Nil(t, set.Lookup("json"), "its --output is a file")
		} else if path == "missived tx ibc channel upgrade-channels" {
			require.False(t, set.Lookup("json").Hidden, "its --json is its own")
		} else if set.Lookup("json") != nil || set.Lookup("output") != nil {
			outputs++
			for _, spelling := range []string{"--json", "-o json", "--output json"} {
				require.NoError(t, set.Parse(strings.Fields("--output text "+spelling)), path)
				require.Equal(t, "json", set.Lookup("output").Value.String(), "%s %s", path, spelling)
			}
			require.NoError(t, set.Parse([]string{"-o", "text", "--json=false"}), path)
			require.Equal(t, "text", set.Lookup("output").Value.String(), path)
		}
		for _, child := range cmd.Commands() {
			check(child)
		}
	}
	root := wholeTree(t)
	check(root)
	require.Greater(t, min(nodes, outputs), 200)

	tail, _, err := root.Find([]string{"message", "tail"})
	require.NoError(t, err)
	require.NoError(t, tail.ParseFlags([]string{"--chain-rpc", "http://127.0.0.1:2", "--node", "200"}))
	require.Equal(t, "200", tail.Flag("node-id").Value.String())
	require.Equal(t, "http://127.0.0.1:2", tail.Flag("node").Value.String())
	require.ErrorContains(t, tail.ParseFlags([]string{"--node", "-1"}), "the id of a broadcast node")
}

func TestBadInputGetsOneLine(t *testing.T) {
	h, missing := newHome(t), filepath.Join(t.TempDir(), "missing")
	h.run("keys", "add", "alice")
	send := "tx credit send --generate-only --from alice --home " + h.dir + " east-1 alice "
	for args, want := range map[string]string{
		"start --home " + missing:                      "is not a chain node's home",
		"snapshots list --home " + missing:             "is not a chain node's home",
		"status --home " + missing:                     "does not exist",
		"export --for-zero-height --home " + h.dir:     "would break other chains' light clients",
		"export --genesis-time soon --home " + h.dir:   "is not a time",
		"keys show bob --home " + h.dir:                "bob is not a valid name or address",
		"light status -o yaml":                         "expected text or json",
		"light status --trust-file " + missing:         "no chain is trusted",
		"message query lobby":                          "either --dir DIR or --node URL",
		"relayer connect a b":                          "--config",
		"payer address nobody --home " + h.dir:         "is not a 0x address, a key file or a key",
		send + "1.5umsv":                               "is not a whole amount",
		send + "1umsv --deadline 2001-01-01T00:00:00Z": "must be in the future",
	} {
		_, err := try(t.Context(), nil, strings.Fields(args)...)
		require.ErrorContains(t, err, want, args)
		require.NotContains(t, err.Error(), "\n")
	}
	require.NoDirExists(t, missing)
}

func TestErrorsLoseTheirNoiseAndKeepTheirCause(t *testing.T) {
	cause := errors.New("rpc error: code = Unknown desc = failed to execute message; message index: 0: too\n\tpoor [x/bank/send.go:12] with gas used: '7': unknown request")
	require.EqualError(t, cli.Plain(cause), "too poor")
	require.ErrorIs(t, cli.Plain(cause), cause)
	require.ErrorContains(t, cli.Plain(errors.New("post failed: refused")), "is the chain running?")
}
