// Package founding starts a network whose founders each keep their own keys, and joins one.
//
// A [Plan] describes the network. [MakeKeys] gives a founder its keys and a public
// [Card]. [Assemble] turns the plan and all cards into a [Launch] and the files to
// publish. [Install] checks that launch, and fills the founder's [Folder]:
//
//	founder.json     its card
//	launch.json      the launch that it has accepted
//	keyring-*/       its operator's key, which holds its stake
//	keys/NAME.key    the key of each service
//	chains/ID/       its validator's home on each chain
//	services/NAME/   a service's config.toml and data
//	systemd/         a unit for each process
//	logs/NAME.log    the output of each process, under [Folder.Run]
package founding

import (
	"encoding/json"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/networks"
)

// App is what founding needs to know of the chain's application.
type App struct {
	networks.App
	// DefaultGenesis returns each module's default state, with no role granted.
	DefaultGenesis func() map[string]json.RawMessage
	// Roles names every role.
	Roles []string
	// IsModule reports whether an address is a module's account.
	IsModule func(address string) bool
	// Register adds every module's types to a codec.
	Register chain.Registrar
	// TryGenesis starts a chain from a genesis file, in memory.
	TryGenesis func(document []byte) error
}
