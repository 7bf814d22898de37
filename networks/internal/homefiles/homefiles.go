// Package homefiles writes the files of a chain node's home.
package homefiles

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"

	cmtcfg "github.com/cometbft/cometbft/config"
	serverconfig "github.com/cosmos/cosmos-sdk/server/config"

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

// Write fills a home's config folder. The genesis comes last, and so marks a complete one.
func (s Settings) Write(home string, genesis []byte) (err error) {
	config := filepath.Join(home, "config")
	client := fmt.Sprintf("chain-id = %q\nkeyring-backend = %q\noutput = \"text\"\nnode = %q\nbroadcast-mode = \"sync\"\ngas-prices = %q\n",
		s.ChainID, s.Keyring, s.Comet.RPC.ListenAddress, s.GasPrice)
	// The two writers below end the process if they fail, so an error is left to this.
	if err := errors.Join(os.MkdirAll(config, 0o700), service.WriteFile(filepath.Join(config, "client.toml"), []byte(client), 0o644)); err != nil {
		return err
	}
	templates.Lock()
	defer templates.Unlock()
	cmtcfg.WriteConfigFile(filepath.Join(config, "config.toml"), s.Comet)
	serverconfig.WriteConfigFile(filepath.Join(config, "app.toml"), s.App)
	return service.WriteFile(filepath.Join(config, "genesis.json"), genesis, 0o644)
}
