package service

import (
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/cosmos/cosmos-sdk/crypto/hd"
	"github.com/cosmos/go-bip39"
	"github.com/decred/dcrd/dcrec/secp256k1/v4"

	"github.com/missive-zone/missive/internal/phrase"
	"github.com/missive-zone/missive/pkg/textfile"
)

// hdPath is the path at which `missived keys add` and Cosmos wallets derive an
// account's first key.
const hdPath = "m/44'/118'/0'/0/0"

// ReadKey returns the 32-byte secp256k1 private key in a key file. The file
// holds the key as 64 hex digits, or a BIP-39 mnemonic. Lines that begin with #
// are comments. No error repeats the file's content.
func ReadKey(path string) ([]byte, error) {
	if path == "" {
		return nil, errors.New("no key file is set; make one with `missived keyfile new FILE`")
	}
	text, err := textfile.Read(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("key file %s does not exist; make one with `missived keyfile new FILE`", path)
	}
	if err != nil {
		return nil, fmt.Errorf("key file: %w", err)
	}
	key, err := ParseKey(string(text))
	if err != nil {
		return nil, fmt.Errorf("key file %s: %w", path, err)
	}
	return key, nil
}

// ParseKey is ReadKey for the content of a key file.
func ParseKey(text string) ([]byte, error) {
	var words []string
	for line := range strings.Lines(strings.ToLower(text)) {
		if !strings.HasPrefix(strings.TrimSpace(line), "#") {
			words = append(words, strings.Fields(line)...)
		}
	}
	if len(words) >= phrase.Shortest && !strings.HasPrefix(words[0], "{") || phrase.Resembles(text) && len(phrase.Words(text)) >= phrase.Shortest {
		mnemonic, err := phrase.Parse(text)
		if err != nil {
			return nil, err
		}
		master, chainCode := hd.ComputeMastersFromSeed(bip39.NewSeed(mnemonic, ""))
		return hd.DerivePrivateKeyForPath(master, chainCode, hdPath)
	}
	key, err := hex.DecodeString(strings.TrimPrefix(strings.Join(words, ""), "0x"))
	if err != nil || len(key) != secp256k1.PrivKeyBytesLen {
		return nil, errors.New("expected a secp256k1 private key as 64 hex digits, or a mnemonic")
	}
	var scalar secp256k1.ModNScalar
	if scalar.SetByteSlice(key) || scalar.IsZero() {
		return nil, errors.New("the number is not a valid secp256k1 private key")
	}
	return key, nil
}

// NewKey returns a random 32-byte secp256k1 private key.
func NewKey() ([]byte, error) {
	key, err := secp256k1.GeneratePrivateKey()
	if err != nil {
		return nil, err
	}
	return key.Serialize(), nil
}

// WriteKey creates a key file that only its owner can read. It never replaces
// a file.
func WriteKey(path string, key []byte) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s already exists, and a key file is never replaced", path)
	}
	if err != nil {
		return err
	}
	_, err = fmt.Fprintf(f, "%x\n", key)
	return errors.Join(err, f.Sync(), f.Close())
}
