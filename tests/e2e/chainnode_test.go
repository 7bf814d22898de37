package e2e

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/missive-zone/missive/testutil/livenet"
)

func TestChainNode(t *testing.T) {
	n := livenet.Start(t, loneHub)
	hub, home := n.Client("hub-1"), n.Home("hub-1")

	t.Run("only a block with transactions is busy", func(t *testing.T) {
		var busy <-chan struct{}
		livenet.Eventually(t, func(ctx context.Context) error {
			var height int64
			height, busy = hub.BusyBlocks()
			_, err := hub.NextBlock(ctx, height+2)
			select {
			case <-busy:
				return fmt.Errorf("an empty block after %d counted as busy", height)
			default:
				return err
			}
		})
		sent := n.Tx("hub-1", "alice", "bank", "send", "alice", n.Address("bob"), "1umsv")
		_, err := hub.NextBlock(t.Context(), sent.Height)
		require.NoError(t, err)
		select {
		case <-busy:
		default:
			t.Fatal("a block with a transaction did not count as busy")
		}
	})

	t.Run("the SDK's commands read files as PowerShell writes them", func(t *testing.T) {
		save := func(text []byte, err error) string {
			require.NoError(t, err)
			path := filepath.Join(t.TempDir(), "tx.json")
			require.NoError(t, os.WriteFile(path, text, 0o600))
			return path
		}
		utf16 := func(text string) string {
			return save(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes([]byte(text)))
		}
		funds := bankBalance(t, n, "hub-1", "bob", "umsv")
		unsigned := livenet.Run(t, "tx", "bank", "send", "alice", n.Address("bob"), "5umsv", "--note", "café", "--generate-only", "--home", home)
		signed := livenet.Run(t, "tx", "sign", utf16(unsigned), "--from", "alice", "--home", home)
		require.Contains(t, signed, "café")
		livenet.Run(t, "tx", "broadcast", utf16(signed), "--home", home)
		require.Equal(t, funds+5, bankBalance(t, n, "hub-1", "bob", "umsv"))

		legacy := save(charmap.Windows1252.NewEncoder().Bytes([]byte(unsigned)))
		requireOneLineError(t, "save the file as UTF-8", "tx", "sign", legacy, "--from", "alice", "--home", home)
	})

	n.Terminate("hub-1/0")
	edit := func(t *testing.T, file, pattern, with string) {
		path := filepath.Join(home, "config", file)
		clean, err := os.ReadFile(path)
		require.NoError(t, err)
		t.Cleanup(func() { require.NoError(t, os.WriteFile(path, clean, 0o600)) })
		livenet.Replace(t, path, pattern, with)
	}

	start := []string{"start", "--home", home}
	for _, slip := range []struct {
		file, right, wrong, want string
		command                  []string
	}{
		{"app.toml", "minimum-gas-prices =", "minimum-gas-price =", `minimum-gas-price: unknown key; did you mean "minimum-gas-prices"?`, start},
		{"config.toml", "\ntimeout_commit =", "\ntimeout-commit =", `consensus.timeout-commit: unknown key; did you mean "timeout_commit"?`, start},
		{"config.toml", `\[p2p\]`, "[ptp]", `ptp: unknown key; did you mean "p2p"?`, start},
		{"client.toml", "gas-prices =", "gas-price =", `gas-price: unknown key; did you mean "gas-prices"?`,
			[]string{"tx", "bank", "send", "alice", n.Address("bob"), "1umsv", "-y", "--home", home}},
	} {
		t.Run("a slip in "+slip.file+" is refused", func(t *testing.T) {
			edit(t, slip.file, slip.right, slip.wrong)
			requireOneLineError(t, slip.file+": "+slip.want, slip.command...)
		})
	}

	t.Run("a foreign key draws a warning, and each module logs at its level", func(t *testing.T) {
		edit(t, "app.toml", `\[api\]`, "[rosetta]\nenable = false\n[api]")
		node := livenet.Background(t, append(start, "--log_no_color", "--log_level", "state:info,txindex:debug,*:error")...)
		livenet.Eventually(t, func(context.Context) error {
			for _, want := range []string{"app.toml: rosetta: unknown key", "INF committed state", "DBG indexed transactions"} {
				if !strings.Contains(node.Output(), want) {
					return fmt.Errorf("the log lacks %q", want)
				}
			}
			return nil
		})
		require.Equal(t, 1, strings.Count(node.Output(), "unknown key"), "every key that Missive writes is known")
		require.NotContains(t, node.Output(), "module=p2p")
	})
}
