package types

import (
	"regexp"
	"strconv"
	"strings"

	"github.com/cosmos/cosmos-sdk/crypto/keys/secp256k1"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/ethereum/go-ethereum/crypto"
)

// urlPattern stands in for net/url, whose rules change between Go releases and
// so cannot decide whether a transaction is valid.
var urlPattern = regexp.MustCompile(`^https?://(?:[A-Za-z0-9_](?:[A-Za-z0-9_.-]*[A-Za-z0-9])?|\[[0-9A-Fa-f:.]{2,45}\])(?::([1-9][0-9]{0,4}))?/?$`)

// ValidateURL accepts http or https, a host and an optional port. A gRPC client can use nothing more.
func ValidateURL(url string) error {
	if len(url) > MaxURLBytes {
		return ErrInvalidURL.Wrapf("it has %d bytes, and the limit is %d", len(url), MaxURLBytes)
	}
	match := urlPattern.FindStringSubmatch(url)
	if match == nil {
		return ErrInvalidURL.Wrapf("%q is not of the form https://HOST[:PORT] or http://HOST[:PORT]", url)
	}
	if _, err := strconv.ParseUint(match[1], 10, 16); match[1] != "" && err != nil {
		return ErrInvalidURL.Wrapf("port %s is above 65535", match[1])
	}
	return nil
}

// ValidateKey accepts an uncompressed point on secp256k1.
func ValidateKey(key []byte) error {
	if len(key) != 65 || key[0] != 4 {
		return ErrInvalidKey.Wrapf("expected 65 bytes that start with 0x04, got %d bytes", len(key))
	}
	// Decompressing gives the one valid encoding of the point, if there is one.
	point, err := crypto.DecompressPubkey(append([]byte{2 | key[64]&1}, key[1:33]...))
	if err != nil || string(crypto.FromECDSAPub(point)) != string(key) {
		return ErrInvalidKey.Wrap("it is not a point on secp256k1")
	}
	return nil
}

// ParseOwner returns an address in its one lowercase spelling.
func ParseOwner(owner string) (string, error) {
	address, err := sdk.AccAddressFromBech32(owner)
	if err != nil {
		return "", ErrInvalidOwner.Wrapf("%.100q: %v", owner, err)
	}
	return address.String(), nil
}

// CheckOwner returns ErrNotOwner unless an account owns the node.
func (n Node) CheckOwner(account string) error {
	if !strings.EqualFold(n.Owner, account) {
		return ErrNotOwner.Wrapf("node %d belongs to %s, not %s", n.Id, n.Owner, account)
	}
	return nil
}

// Account returns the chain account of the node's key, from which it sends its transactions.
func (n Node) Account() (sdk.AccAddress, error) {
	point, err := crypto.UnmarshalPubkey(n.PublicKey)
	if err != nil {
		return nil, ErrInvalidKey.Wrap(err.Error())
	}
	return sdk.AccAddress((&secp256k1.PubKey{Key: crypto.CompressPubkey(point)}).Address()), nil
}

// Validate checks the node's key, URL and owner.
func (n Node) Validate() error {
	owner, err := ParseOwner(n.Owner)
	if err != nil {
		return err
	}
	if owner != n.Owner {
		return ErrInvalidOwner.Wrapf("write %s in lowercase", n.Owner)
	}
	if err := ValidateKey(n.PublicKey); err != nil {
		return err
	}
	return ValidateURL(n.Url)
}
