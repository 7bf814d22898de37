package identity

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/missive-zone/missive/pkg/xmtppb/associations"
)

// Kind is the kind of key behind an identifier.
type Kind string

// The kinds of member.
const (
	Ethereum     Kind = "ethereum"
	Passkey      Kind = "passkey"
	Installation Kind = "installation"
)

const (
	addressSize           = 20
	compressedPointSize   = 33
	uncompressedPointSize = 65
)

// Identifier names a wallet, a passkey or an installation.
type Identifier struct {
	Kind Kind
	// Value is lowercase hex: an address with 0x, or a public key without.
	Value string
}

// String returns the identifier as it appears in signed text.
func (id Identifier) String() string { return id.Value }

// InboxID returns the id of the inbox that the identifier creates with a nonce.
func (id Identifier) InboxID(nonce uint64) string {
	sum := sha256.Sum256([]byte(id.Value + strconv.FormatUint(nonce, 10)))
	return hex.EncodeToString(sum[:])
}

// ParseIdentifier reads an address or a passkey as a person gives it, in either case.
func ParseIdentifier(text string) (Identifier, error) {
	id := Identifier{Kind: Passkey, Value: strings.ToLower(strings.TrimSpace(text))}
	if strings.HasPrefix(id.Value, "0x") {
		id.Kind = Ethereum
	}
	return id, id.validate()
}

// ValidateInboxID checks the form of an inbox id.
func ValidateInboxID(id string) error {
	if !isHex(id, sha256.Size) {
		return fmt.Errorf("inbox id %.80q is not 64 lowercase hex digits", id)
	}
	return nil
}

// validate matters beyond hygiene: values go into the signed text unquoted, so
// free text could make one list of actions read as another.
func (id Identifier) validate() error {
	switch id.Kind {
	case Ethereum:
		if digits, ok := strings.CutPrefix(id.Value, "0x"); !ok || !isHex(digits, addressSize) {
			return fmt.Errorf("address %.80q is not 0x and 40 lowercase hex digits", id.Value)
		}
	case Passkey:
		if !isHex(id.Value, compressedPointSize) && !isHex(id.Value, uncompressedPointSize) {
			return fmt.Errorf("passkey %.80q is not 33 or 65 bytes in lowercase hex", id.Value)
		}
	case Installation:
		if !isHex(id.Value, ed25519.PublicKeySize) {
			return fmt.Errorf("installation key %.80q is not 32 bytes", id.Value)
		}
	default:
		return errors.New("identifier is missing or of an unknown kind")
	}
	return nil
}

func isHex(s string, size int) bool {
	return len(s) == 2*size && strings.Trim(s, "0123456789abcdef") == ""
}

func textIdentifier(text string, kind associations.IdentifierKind) Identifier {
	switch kind {
	case associations.IdentifierKind_IDENTIFIER_KIND_UNSPECIFIED, associations.IdentifierKind_IDENTIFIER_KIND_ETHEREUM:
		return Identifier{Ethereum, text}
	case associations.IdentifierKind_IDENTIFIER_KIND_PASSKEY:
		return Identifier{Passkey, text}
	}
	return Identifier{}
}

func memberIdentifier(member *associations.MemberIdentifier) Identifier {
	switch kind := member.GetKind().(type) {
	case *associations.MemberIdentifier_EthereumAddress:
		return Identifier{Ethereum, kind.EthereumAddress}
	case *associations.MemberIdentifier_InstallationPublicKey:
		return Identifier{Installation, hex.EncodeToString(kind.InstallationPublicKey)}
	case *associations.MemberIdentifier_Passkey:
		return Identifier{Passkey, hex.EncodeToString(kind.Passkey.GetKey())}
	}
	return Identifier{}
}
