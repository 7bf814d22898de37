package cli

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"time"

	cmtconfig "github.com/cometbft/cometbft/config"
	"github.com/cosmos/cosmos-sdk/client"
	clientconfig "github.com/cosmos/cosmos-sdk/client/config"
	"github.com/cosmos/cosmos-sdk/client/flags"
	"github.com/cosmos/cosmos-sdk/crypto/keyring"
	"github.com/cosmos/cosmos-sdk/server"
	serverconfig "github.com/cosmos/cosmos-sdk/server/config"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"
	"github.com/spf13/cobra"
	"github.com/spf13/viper"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/pkg/textfile"
	"github.com/missive-zone/missive/services/service"
)

// ConfigCmd returns the commands that read and change a home's settings. They
// load none of them, so that they can mend one that keeps the others from running.
func ConfigCmd(base client.Context) *cobra.Command {
	cmd := Group("config", "Read and change client.toml, app.toml and config.toml")
	cmd.PersistentFlags().String(flags.FlagHome, DefaultHome(), "folder with config/")
	command := func(use, short, example string, run func(*cobra.Command, *settingsFile, []string) error) *cobra.Command {
		return &cobra.Command{
			Use: use, Short: short, Example: example, Args: cobra.ExactArgs(len(strings.Fields(use)) - 1),
			RunE: func(cmd *cobra.Command, args []string) error {
				file, err := openSettings(base, Home(cmd), args[0])
				if err != nil {
					return err
				}
				return run(cmd, file, args[1:])
			},
		}
	}
	cmd.AddCommand(
		command("set client|app|config KEY VALUE", "Change one setting, and keep the file's comments",
			"missived config set client output text\nmissived config set app api.swagger true",
			func(_ *cobra.Command, file *settingsFile, args []string) error {
				return file.set(args[0], args[1])
			}),
		command("get client|app|config KEY", "Print one setting as JSON", "missived config get client node",
			func(cmd *cobra.Command, file *settingsFile, args []string) error {
				if !file.values.IsSet(args[0]) {
					return file.unknown(args[0])
				}
				return json.NewEncoder(cmd.OutOrStdout()).Encode(file.values.Get(args[0]))
			}),
		command("view client|app|config", "Print a whole file", "missived config view client",
			func(cmd *cobra.Command, file *settingsFile, _ []string) error {
				_, err := cmd.OutOrStdout().Write(file.text)
				return err
			}),
	)
	return cmd
}

type settingsFile struct {
	name, path string
	text       []byte
	values     *viper.Viper
}

func openSettings(base client.Context, home, name string) (file *settingsFile, err error) {
	name = strings.TrimSuffix(name, ".toml")
	if !slices.Contains([]string{"client", "app", "config"}, name) {
		return nil, fmt.Errorf("%.40q is not client, app or config", name)
	}
	file = &settingsFile{name: name, path: filepath.Join(home, "config", name+".toml")}
	if _, err := os.Stat(file.path); err != nil && name == "client" {
		if _, err := clientconfig.ReadFromClientConfig(base.WithHomeDir(home).WithViper(envPrefix)); err != nil {
			return nil, err
		}
	}
	if file.path, err = filepath.EvalSymlinks(file.path); err != nil {
		return nil, err
	}
	if file.text, err = textfile.Read(file.path); err != nil {
		return nil, err
	}
	if file.values, err = parseSettings(file.text); err != nil {
		return nil, fmt.Errorf("%s: %w", file.path, err)
	}
	return file, nil
}

func parseSettings(text []byte) (*viper.Viper, error) {
	values := viper.New()
	values.SetConfigType("toml")
	return values, values.ReadConfig(strings.NewReader(string(text)))
}

func (f *settingsFile) unknown(key string) error {
	if meant := service.Nearest(key, slices.Sorted(slices.Values(f.values.AllKeys()))); meant != "" {
		return fmt.Errorf("%s has no key %.80q; did you mean %q?", f.path, key, meant)
	}
	return fmt.Errorf("%s has no key %.80q; one in a table is written TABLE.KEY", f.path, key)
}

func (f *settingsFile) set(key, typed string) error {
	old := f.values.Get(key)
	if old == nil {
		// client.toml may also hold a default for any flag of a transaction.
		ofTx := &cobra.Command{}
		flags.AddTxFlagsToCmd(ofTx)
		if f.name != "client" || ofTx.Flag(key) == nil {
			return f.unknown(key)
		}
		old = ""
	}
	literal, err := asLiteral(typed, old)
	if err != nil {
		return fmt.Errorf("%s: %w", key, err)
	}
	text := replaceValue(f.text, key, literal)
	values, err := parseSettings(text)
	if err == nil {
		err = checkSettings(f.name, values)
	}
	if err != nil {
		return fmt.Errorf("%s cannot be %.100q: %w", key, typed, err)
	}
	info, err := os.Stat(f.path)
	if err != nil {
		return err
	}
	return service.WriteFile(f.path, text, info.Mode().Perm())
}

// asLiteral returns typed as TOML, of the kind that the value has now. A list may be given with commas alone.
func asLiteral(typed string, old any) (string, error) {
	var quoted any
	switch old.(type) {
	case string:
		quoted = typed
	case []any:
		if !strings.HasPrefix(typed, "[") {
			quoted = append([]string{}, strings.FieldsFunc(typed, func(r rune) bool { return r == ',' || r == ' ' })...)
		}
	case map[string]any:
		return "", errors.New("it is a table; name one of its keys")
	}
	if quoted != nil {
		literal, err := json.Marshal(quoted) // TOML reads JSON's strings.
		return string(literal), err
	}
	var parsed map[string]any
	if err := toml.Unmarshal([]byte("value = "+typed), &parsed); err != nil || len(parsed) != 1 || reflect.TypeOf(parsed["value"]) != reflect.TypeOf(old) {
		return "", fmt.Errorf("%.100q is not of the same kind as its value now, %v", typed, old)
	}
	return typed, nil
}

// replaceValue returns a TOML text in which a key has another value. A key that it lacks goes first.
func replaceValue(text []byte, key, literal string) []byte {
	var (
		parser unstable.Parser
		table  []string
	)
	for parser.Reset(text); parser.NextExpression(); {
		expression := parser.Expression()
		var (
			names []string
			end   uint32
		)
		for parts := expression.Key(); parts.Next(); {
			names, end = append(names, string(parts.Node().Data)), parts.Node().Raw.Offset+parts.Node().Raw.Length
		}
		if expression.Kind != unstable.KeyValue {
			table = names
		} else if strings.EqualFold(strings.Join(slices.Concat(table, names), "."), key) {
			return slices.Concat(text[:end], []byte(" = "+literal), text[expression.Raw.Offset+expression.Raw.Length:])
		}
	}
	return slices.Concat([]byte(key+" = "+literal+"\n"), text)
}

// checkSettings refuses what the next command or start would.
func checkSettings(name string, values *viper.Viper) error {
	switch name {
	case "config":
		config := cmtconfig.DefaultConfig()
		if err := values.Unmarshal(config); err != nil {
			return err
		}
		return config.ValidateBasic()
	case "app":
		config, err := serverconfig.GetConfig(values)
		if err != nil {
			return err
		}
		if _, err := sdk.ParseDecCoins(config.MinGasPrices); err != nil {
			return err
		}
		if _, err := server.GetPruningOptionsFromFlags(values); err != nil {
			return err
		}
		if retention := values.GetString("transfers.retention"); retention != "" {
			if kept, err := time.ParseDuration(retention); err != nil || kept < 0 {
				return errors.New("transfers.retention is a time such as 2160h, or 0s for ever")
			}
		}
		config.StateSync.SnapshotInterval = 0 // The SDK refuses snapshots beside its strictest pruning, and this node does not.
		return config.ValidateBasic()
	}
	for key, known := range map[string][]string{
		flags.FlagOutput:        {flags.OutputFormatText, flags.OutputFormatJSON},
		flags.FlagBroadcastMode: {flags.BroadcastSync, flags.BroadcastAsync},
		flags.FlagKeyringBackend: {
			keyring.BackendOS, keyring.BackendFile, keyring.BackendKWallet, keyring.BackendPass, keyring.BackendTest, keyring.BackendMemory,
		},
	} {
		if value := values.GetString(key); value != "" && !slices.Contains(known, value) {
			return fmt.Errorf("%s is one of %q", key, known)
		}
	}
	if node := strings.Join(values.GetStringSlice(flags.FlagNode), " "); node != "" && !strings.HasPrefix(node, "unix://") {
		if err := (chain.Config{RPC: node}).Validate(); err != nil {
			return err
		}
	}
	_, gasErr := flags.ParseGasSetting(values.GetString(flags.FlagGas))
	_, priceErr := sdk.ParseDecCoins(values.GetString(flags.FlagGasPrices))
	_, feeErr := sdk.ParseCoinsNormalized(values.GetString(flags.FlagFees))
	return errors.Join(gasErr, priceErr, feeErr, CheckWhole(values.GetString(flags.FlagFees)))
}
