// Package homefiles writes the files of a chain node's home.
package homefiles

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"time"

	cmtcfg "github.com/cometbft/cometbft/config"
	serverconfig "github.com/cosmos/cosmos-sdk/server/config"
	"github.com/spf13/viper"

	"github.com/missive-zone/missive/internal/cadence"
	"github.com/missive-zone/missive/pkg/textfile"
	"github.com/missive-zone/missive/pkg/transfers"
	"github.com/missive-zone/missive/services/service"
)

// QuietLog is a log level without the seven lines that each block draws, empty or not.
const QuietLog = "consensus:warn,state:warn,txindex:warn,*:info"

// Settings is what config.toml, app.toml and client.toml hold.
type Settings struct {
	Comet *cmtcfg.Config
	App   *serverconfig.Config
	// The rest is the CLI's.
	ChainID, Keyring, GasPrice string
}

// templates guards the templates that the SDK and CometBFT keep in globals.
var templates sync.Mutex

func cometFile(home string) string { return filepath.Join(home, "config", "config.toml") }

// ReadComet takes over what a home's config.toml sets.
func (s Settings) ReadComet(home string) error {
	text, err := textfile.Read(cometFile(home))
	if err != nil {
		return err
	}
	file := viper.New()
	file.SetConfigType("toml")
	if err = file.ReadConfig(bytes.NewReader(text)); err == nil {
		err = file.Unmarshal(s.Comet)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", cometFile(home), err)
	}
	return nil
}

// KeyringOf returns the keyring that a folder's client.toml names, if it has one.
func KeyringOf(home string) string {
	file := viper.New()
	file.SetConfigType("toml")
	if text, err := textfile.Read(filepath.Join(home, "config", "client.toml")); err != nil || file.ReadConfig(bytes.NewReader(text)) != nil {
		return ""
	}
	return file.GetString("keyring-backend")
}

// WriteComet replaces a home's config.toml in one step.
func (s Settings) WriteComet(home string) error {
	draft := cometFile(home) + ".new"
	if err := service.WriteFile(draft, nil, 0o644); err != nil {
		return err
	}
	templates.Lock()
	defer templates.Unlock()
	cmtcfg.WriteConfigFile(draft, s.Comet)
	return os.Rename(draft, cometFile(home))
}

// Write fills a home's config folder. The genesis comes last, and so marks a complete one.
func (s Settings) Write(home string, genesis []byte) (err error) {
	config := filepath.Join(home, "config")
	client := fmt.Sprintf("chain-id = %q\nkeyring-backend = %q\noutput = \"text\"\nnode = %q\nbroadcast-mode = \"sync\"\ngas-prices = %q\n",
		s.ChainID, s.Keyring, s.Comet.RPC.ListenAddress, s.GasPrice)
	// The SDK's and CometBFT's writers end the process if they fail, so an error is left to this.
	if err := errors.Join(os.MkdirAll(config, 0o700), service.WriteFile(filepath.Join(config, "client.toml"), []byte(client), 0o644)); err != nil {
		return err
	}
	if err := s.WriteComet(home); err != nil {
		return err
	}
	templates.Lock()
	defer templates.Unlock()
	serverconfig.SetConfigTemplate(serverconfig.DefaultConfigTemplate + transfers.ConfigText)
	serverconfig.WriteConfigFile(filepath.Join(config, "app.toml"), s.App)
	return service.WriteFile(filepath.Join(config, "genesis.json"), genesis, 0o644)
}

// SetBlockTime sets the mean pause between blocks under load, and lets an idle chain pause for longer.
func SetBlockTime(config *cmtcfg.Config, block time.Duration) {
	config.Consensus.TimeoutCommit, config.Consensus.CreateEmptyBlocksInterval = block, cadence.MaxIdle*block
	// The SDK takes CometBFT's default of a second for no choice, and makes it five.
	if block == time.Second {
		config.Consensus.TimeoutCommit -= time.Millisecond
	}
}
