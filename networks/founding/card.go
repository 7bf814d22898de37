package founding

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/p2p"
	"github.com/cosmos/cosmos-sdk/crypto/keys/secp256k1"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/ethereum/go-ethereum/crypto"

	"github.com/missive-zone/missive/pkg/textfile"
	"github.com/missive-zone/missive/services/service"
)

// formatVersion is that of a card and of a launch.
const formatVersion = 1

// Card is all that a founder hands over. It holds no secret.
type Card struct {
	Version int    `json:"version"`
	Name    string `json:"name"`
	// Terms is the digest of the plan that the founder has agreed to.
	Terms string `json:"terms"`
	// Operator is the account that gets its stake and funds, and owns its broadcast node.
	Operator   string               `json:"operator"`
	Validators map[string]Validator `json:"validators"`
	// Services holds each one's compressed public key.
	Services map[string][]byte `json:"services"`
}

// Validator is a founder's node on one chain.
type Validator struct {
	NodeID       string         `json:"node_id"`
	ConsensusKey ed25519.PubKey `json:"consensus_key"`
}

func (c Card) operator() sdk.AccAddress { return sdk.MustAccAddressFromBech32(c.Operator) }

func (c Card) key(name string) *secp256k1.PubKey { return &secp256k1.PubKey{Key: c.Services[name]} }

func (c Card) account(name string) sdk.AccAddress { return sdk.AccAddress(c.key(name).Address()) }

// ReadCard reads a founder's public file.
func ReadCard(path string) (card Card, err error) {
	err = readJSON(path, "a founder's card", &card)
	return card, err
}

// check holds a card to what the plan says of its founder.
func (c Card) check(app App, p *Plan) error {
	f, err := p.founder(c.Name)
	if err != nil {
		return err
	}
	if c.Terms != p.digest() {
		return fmt.Errorf("%s has agreed to another version of the network's file: have it run `missived network keys` on this one, which keeps its keys", c.Name)
	}
	if address, err := sdk.AccAddressFromBech32(c.Operator); err != nil || address.String() != c.Operator {
		return fmt.Errorf("the operator of %s is not an address", c.Name)
	}
	if err := app.checkNoModule(c.Operator); err != nil {
		return fmt.Errorf("the operator of %s: %w", c.Name, err)
	}
	chains := p.chainsOf(f)
	for _, chain := range chains {
		if v := c.Validators[chain.ID]; len(v.ConsensusKey) != ed25519.PubKeySize || checkNodeID(v.NodeID) != nil {
			return fmt.Errorf("the card of %s has no valid keys for %s", c.Name, chain.ID)
		}
	}
	for _, name := range f.keyed() {
		if _, err := crypto.DecompressPubkey(c.Services[name]); err != nil {
			return fmt.Errorf("the card of %s has no valid key for its %s", c.Name, name)
		}
	}
	if len(c.Validators) != len(chains) || len(c.Services) != len(f.keyed()) {
		return fmt.Errorf("the card of %s has keys that the network's file gives it no use for", c.Name)
	}
	return nil
}

// checkNoModule keeps a plain account from a module's address. The module would fail at its first use, for good.
func (a App) checkNoModule(address string) error {
	if a.IsModule(address) {
		return fmt.Errorf("%s is the account of a module, for which nobody has a key", address)
	}
	return nil
}

func checkNodeID(id string) error {
	_, err := p2p.NewNetAddressString(id + "@127.0.0.1:1")
	if err != nil || !namePattern.MatchString(id) {
		return fmt.Errorf("%.60q is not a node's id", id)
	}
	return nil
}

// identities lists everything on a card that no other may share.
func (c Card) identities() []string {
	all := []string{c.Operator}
	for _, id := range slices.Sorted(maps.Keys(c.Validators)) {
		all = append(all, c.Validators[id].NodeID, c.Validators[id].ConsensusKey.Address().String())
	}
	for _, name := range slices.Sorted(maps.Keys(c.Services)) {
		all = append(all, c.account(name).String())
	}
	return all
}

// readJSON reads a file of this package's format, and refuses anything that it would drop.
func readJSON(path, what string, into any) error {
	text, err := textfile.Read(path)
	if err != nil {
		return err
	}
	var head struct {
		Version int `json:"version"`
	}
	if err = json.Unmarshal(text, &head); err == nil && head.Version > formatVersion {
		return fmt.Errorf("%s has version %d, and this missived reads %d: upgrade it", path, head.Version, formatVersion)
	}
	if err == nil && head.Version < 1 {
		err = errors.New("it has no version")
	}
	if err == nil {
		decoder := json.NewDecoder(bytes.NewReader(text))
		decoder.DisallowUnknownFields()
		err = decoder.Decode(into)
	}
	if err != nil {
		return fmt.Errorf("%s is not %s: %w", path, what, err)
	}
	return nil
}

func writeJSON(path string, value any) error {
	text, err := json.MarshalIndent(value, "", "  ")
	if err != nil {
		return err
	}
	return service.WriteFile(path, append(text, '\n'), 0o644)
}
