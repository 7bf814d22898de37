package cli

import (
	"fmt"
	"io"
	"maps"
	"path/filepath"
	"reflect"
	"slices"
	"strings"

	cmtconfig "github.com/cometbft/cometbft/config"
	clientconfig "github.com/cosmos/cosmos-sdk/client/config"
	serverconfig "github.com/cosmos/cosmos-sdk/server/config"
	"github.com/pelletier/go-toml/v2"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/missive-zone/missive/pkg/textfile"
	"github.com/missive-zone/missive/services/service"
)

// CheckNodeKeys checks the keys of config.toml and app.toml. The SDK merges
// the two, and lets either set a flag.
func CheckNodeKeys(cmd *cobra.Command, home string) error {
	known := keyTree{}
	known.addFields(reflect.TypeFor[cmtconfig.Config]())
	known.addFields(reflect.TypeFor[serverconfig.Config]())
	known.addFlags(cmd)
	for _, name := range []string{"config.toml", "app.toml"} {
		if err := known.checkFile(cmd.ErrOrStderr(), filepath.Join(home, "config", name)); err != nil {
			return err
		}
	}
	return nil
}

// checkClientKeys checks the keys of client.toml, which may set any command's flag.
func checkClientKeys(cmd *cobra.Command, home string) error {
	known := keyTree{}
	known.addFields(reflect.TypeFor[clientconfig.ClientConfig]())
	known.addFlags(cmd.Root())
	return known.checkFile(cmd.ErrOrStderr(), filepath.Join(home, "config", "client.toml"))
}

// keyTree holds the keys of a table, in lower case. That of a plain key is empty.
type keyTree map[string]keyTree

func (t keyTree) add(name string) keyTree {
	name = strings.ToLower(name)
	if t[name] == nil {
		t[name] = keyTree{}
	}
	return t[name]
}

func (t keyTree) addFields(settings reflect.Type) {
	if settings.Kind() == reflect.Pointer {
		settings = settings.Elem()
	}
	if settings.Kind() != reflect.Struct {
		return
	}
	for field := range settings.Fields() {
		switch name, option, _ := strings.Cut(field.Tag.Get("mapstructure"), ","); {
		case option == "squash":
			t.addFields(field.Type)
		case name != "" && name != "-":
			t.add(name).addFields(field.Type)
		}
	}
}

// addFlags adds the flags of cmd and of every command under it.
func (t keyTree) addFlags(cmd *cobra.Command) {
	add := func(flag *pflag.Flag) {
		table := t
		for name := range strings.SplitSeq(flag.Name, ".") {
			table = table.add(name)
		}
	}
	cmd.Flags().VisitAll(add)
	cmd.PersistentFlags().VisitAll(add)
	for _, child := range cmd.Commands() {
		t.addFlags(child)
	}
}

// checkFile refuses a key that is nearly a known one: the SDK would ignore it
// and run on the default, such as a gas price of zero. Any other unknown key
// draws a warning, since operators bring these files from other chains and versions.
func (t keyTree) checkFile(warnings io.Writer, path string) error {
	var table map[string]any
	if text, err := textfile.Read(path); err == nil {
		_ = toml.Unmarshal(text, &table) // Whoever needs the file says why it cannot be read.
	}
	return t.check(warnings, path+": ", table)
}

func (t keyTree) check(warnings io.Writer, where string, table map[string]any) error {
	for _, name := range slices.Sorted(maps.Keys(table)) {
		keys, known := t[strings.ToLower(name)]
		if !known {
			if meant := service.Nearest(name, slices.Sorted(maps.Keys(t))); meant != "" {
				return fmt.Errorf("%s%s: unknown key; did you mean %q?", where, name, meant)
			}
			fmt.Fprintf(warnings, "Warning: %s%s: unknown key, which has no effect\n", where, name)
		} else if inner, ok := table[name].(map[string]any); ok && len(keys) > 0 {
			if err := keys.check(warnings, where+name+".", inner); err != nil {
				return err
			}
		}
	}
	return nil
}
