package founding

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	cmtcfg "github.com/cometbft/cometbft/config"
	cmted25519 "github.com/cometbft/cometbft/crypto/ed25519"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	"github.com/cometbft/cometbft/p2p"
	"github.com/cometbft/cometbft/privval"
	"github.com/cosmos/cosmos-sdk/crypto/hd"
	"github.com/cosmos/cosmos-sdk/crypto/keyring"
	"github.com/cosmos/cosmos-sdk/crypto/keys/secp256k1"
	sdk "github.com/cosmos/cosmos-sdk/types"
	sdkerrors "github.com/cosmos/cosmos-sdk/types/errors"

	"github.com/missive-zone/missive/services/service"
)

// operatorKeyName is the founder's own key, in the keyring of each of its homes.
const operatorKeyName = "operator"

// KeyOptions says where a founder's operator key is.
type KeyOptions struct {
	// Operator is the address of a key that is kept elsewhere, such as on a Ledger or in a multisig.
	Operator string
	// Input answers the keyring's prompt for a passphrase.
	Input io.Reader
	// ShowPhrase is given the recovery phrase of a new operator key.
	ShowPhrase func(phrase string)
	// Found is called in its place if the keyring has an operator key and the folder has no card.
	Found func()
}

// keyringBackend encrypts the key that holds a founder's stake, unless that is worth nothing.
func (p *Plan) keyringBackend() string {
	if p.Testnet {
		return keyring.BackendTest
	}
	return keyring.BackendFile
}

func (p *Plan) keyringFolder() string { return "keyring-" + p.keyringBackend() }

// MakeKeys gives the named founder every key that it lacks in dir, and writes its card
// there and to out. It replaces no key, so it can be repeated after the plan has changed.
func MakeKeys(app App, p *Plan, name, dir, out string, opts KeyOptions) (Card, error) {
	f, err := p.founder(name)
	if err != nil {
		return Card{}, err
	}
	earlier, err := ReadCard(filepath.Join(dir, cardFile))
	switch {
	case errors.Is(err, fs.ErrNotExist):
	case err != nil:
		return Card{}, err
	case earlier.Name != name:
		return Card{}, fmt.Errorf("%s holds the keys of %s; give %s a folder of its own", dir, earlier.Name, name)
	case !hasStarted(dir):
	case earlier.Terms != p.digest() || opts.Operator != "" && opts.Operator != earlier.Operator:
		return Card{}, fmt.Errorf("the network in %s has started, and its file and operator can no longer change; %s", dir, startAgain)
	default:
		// A key that is missing by now has gone to a remote signer, or must come from a backup.
		return earlier, writeJSON(out, earlier)
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return Card{}, err
	}
	card := Card{Version: formatVersion, Name: name, Terms: p.digest(), Validators: map[string]Validator{}, Services: map[string][]byte{}}
	if card.Operator, err = operatorOf(app, p, dir, cmp.Or(opts.Operator, earlier.Operator), opts); err != nil {
		return Card{}, err
	}
	for _, c := range p.chainsOf(f) {
		if card.Validators[c.ID], err = validatorKeys(homeDir(dir, c.ID)); err != nil {
			return Card{}, fmt.Errorf("keys for %s: %w", c.ID, err)
		}
	}
	for _, name := range f.keyed() {
		if card.Services[name], err = serviceKey(keyFile(dir, name)); err != nil {
			return Card{}, err
		}
	}
	if err := writeJSON(filepath.Join(dir, cardFile), card); err != nil {
		return Card{}, err
	}
	return card, writeJSON(out, card)
}

func operatorOf(app App, p *Plan, dir, known string, opts KeyOptions) (string, error) {
	if known != "" {
		address, err := sdk.AccAddressFromBech32(known)
		if err != nil {
			return "", fmt.Errorf("the operator %.100q is not an address: %w", known, err)
		}
		if err := app.checkNoModule(known); err != nil {
			return "", err
		}
		// A key that was made for a testnet stays out of the encrypted keyring, and would be out of reach.
		if _, err := os.Stat(filepath.Join(dir, p.keyringFolder())); err != nil && opts.Operator == "" && hasKeyring(dir) {
			return "", fmt.Errorf("the keys in %s were made with another value of testnet; use a new folder", dir)
		}
		return address.String(), nil
	}
	ring, err := keyring.New(sdk.KeyringServiceName(), p.keyringBackend(), dir, opts.Input, app.Codec)
	if err != nil {
		return "", err
	}
	record, err := ring.Key(operatorKeyName)
	if errors.Is(err, sdkerrors.ErrKeyNotFound) {
		var phrase string
		if record, phrase, err = ring.NewMnemonic(operatorKeyName, keyring.English, sdk.FullFundraiserPath, "", hd.Secp256k1); err == nil {
			opts.ShowPhrase(phrase)
		}
	} else if err == nil {
		opts.Found()
	}
	if err != nil {
		return "", fmt.Errorf("the operator's key: %w", err)
	}
	address, err := record.GetAddress()
	return address.String(), err
}

func hasKeyring(dir string) bool {
	return exists(filepath.Join(dir, "keyring-"+keyring.BackendTest)) || exists(filepath.Join(dir, "keyring-"+keyring.BackendFile))
}

// dropIfEmpty removes what a kill or a full disk has left of a key's file before the key was in it.
func dropIfEmpty(path string) {
	if info, err := os.Lstat(path); err == nil && info.Mode().IsRegular() && info.Size() == 0 {
		_ = os.Remove(path) // Otherwise reading it fails.
	}
}

// validatorKeys gives a home the two keys of a node, unless it has them.
func validatorKeys(home string) (Validator, error) {
	if err := errors.Join(os.MkdirAll(filepath.Join(home, "config"), 0o700), os.MkdirAll(filepath.Join(home, "data"), 0o700)); err != nil {
		return Validator{}, err
	}
	paths := cmtcfg.DefaultConfig().SetRoot(home)
	dropIfEmpty(paths.NodeKeyFile())
	nodeKey, err := p2p.LoadOrGenNodeKey(paths.NodeKeyFile())
	if err != nil {
		return Validator{}, err
	}
	if !exists(paths.PrivValidatorKeyFile()) {
		// The key comes last: a home that has one has its record of what was signed.
		signer := privval.GenFilePV(paths.PrivValidatorKeyFile(), paths.PrivValidatorStateFile())
		if !exists(paths.PrivValidatorStateFile()) {
			signer.LastSignState.Save()
		}
		signer.Key.Save()
	}
	// CometBFT's own loader exits the process at a damaged file.
	var key privval.FilePVKey
	text, err := os.ReadFile(paths.PrivValidatorKeyFile())
	if err != nil {
		return Validator{}, err
	}
	if cmtjson.Unmarshal(text, &key) != nil || key.PrivKey == nil || key.PrivKey.Type() != cmted25519.KeyType {
		return Validator{}, fmt.Errorf("%s is not an ed25519 consensus key", paths.PrivValidatorKeyFile())
	}
	return Validator{NodeID: string(nodeKey.ID()), ConsensusKey: key.PrivKey.PubKey().Bytes()}, nil
}

// serviceKey returns the public key of a key file, which it makes if there is none.
func serviceKey(path string) ([]byte, error) {
	if dropIfEmpty(path); !exists(path) {
		key, err := service.NewKey()
		if err == nil {
			err = service.WriteKey(path, key)
		}
		if err != nil {
			return nil, err
		}
	}
	key, err := service.ReadKey(path)
	if err != nil {
		return nil, err
	}
	return (&secp256k1.PrivKey{Key: key}).PubKey().Bytes(), nil
}
