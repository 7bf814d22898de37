package oip

import (
	"crypto/sha256"
	"encoding/hex"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/ethereum/go-ethereum/common"
)

var (
	uuidPattern   = regexp.MustCompile(`^[0-9a-fA-F]{8}-[0-9a-fA-F]{4}-4[0-9a-fA-F]{3}-[89abAB][0-9a-fA-F]{3}-[0-9a-fA-F]{12}$`)
	caip2Pattern  = regexp.MustCompile(`^[-a-z0-9]{3,8}:[-_a-zA-Z0-9]{1,32}$`)
	chainPattern  = regexp.MustCompile(`^[-_.a-zA-Z0-9]{1,64}$`)
	hexPattern    = regexp.MustCompile(`^0x[0-9a-fA-F]*$`)
	amountPattern = regexp.MustCompile(`^[0-9]{1,78}$`)
	timePattern   = regexp.MustCompile(`^(\d{4}-\d\d-\d\dT\d\d:\d\d(:\d\d([.,]\d{1,18})?)?|\d{8}T\d{4}(\d\d([.,]\d{1,18})?)?)(Z|[+-]([01]\d|2[0-3])(:?[0-5]\d)?)$`)
	// The checksum of a bech32 address is checked by the chain that owns the prefix.
	bech32Pattern = regexp.MustCompile(`^[a-z]{1,32}1[02-9ac-hj-np-z]{38,90}$`)
)

// checkFormat checks a string against the format that its oip tag names.
func checkFormat(path, format, s string) error {
	var valid bool
	var want string
	switch format {
	case "any":
		return nil
	case "address":
		return checkAddress(path, s)
	case "id":
		if problem := checkID(s); problem != "" {
			return malformed(path, "%s", problem)
		}
		return nil
	case "uuid":
		valid, want = uuidPattern.MatchString(s), "a version 4 UUID"
	case "caip2":
		valid, want = caip2Pattern.MatchString(s), `a CAIP-2 chain id such as "cosmos:hub-1"`
	case "chain":
		valid, want = chainPattern.MatchString(s), `a chain's short name such as "hub-1"`
	case "hex":
		valid, want = hexPattern.MatchString(s), "hex that starts with 0x"
	case "amount":
		valid, want = amountPattern.MatchString(s), "a whole number of at most 78 digits, as a string"
	case "time":
		year := Timestamp(s).Time().Year()
		valid = timePattern.MatchString(s) && year >= 1970 && year <= 9999
		want = `an ISO 8601 time from 1970 on, with a zone, such as "2026-01-31T09:00:00Z"`
	default:
		valid, want = s != "", "a string that is not empty"
	}
	if !valid {
		return malformed(path, "must be %s, got %s", want, quote(s))
	}
	return nil
}

// checkID returns what is wrong with an identifier, or "".
func checkID(s string) string {
	switch {
	case s == "":
		return "must not be empty"
	case len(s) > MaxIDBytes:
		return "is longer than 128 bytes"
	case strings.ContainsFunc(s, unicode.IsControl):
		return "must not hold control characters"
	case strings.TrimSpace(s) != s:
		return "must not start or end with a space"
	}
	return ""
}

// checkAddress checks an ERC-3770 address, with its EIP-55 checksum if it has one.
func checkAddress(path, s string) error {
	chain, address, _ := strings.Cut(s, ":")
	ethereum := len(address) == 42 && hexPattern.MatchString(address)
	if !chainPattern.MatchString(chain) || !ethereum && !bech32Pattern.MatchString(address) {
		return ErrInvalidAddressFormat.Errorf(path, "must be SHORT-NAME:ADDRESS with a 0x or bech32 address, got %s", quote(s))
	}
	digits := address[2:]
	mixedCase := digits != strings.ToLower(digits) && digits != strings.ToUpper(digits)
	if ethereum && mixedCase && common.HexToAddress(address).Hex() != address {
		return ErrInvalidAddressChecksum.Errorf(path, "%s fails its EIP-55 checksum", address)
	}
	return nil
}

func firstRepeat[T comparable](list []T) int {
	for i, item := range list {
		if slices.Contains(list[:i], item) {
			return i
		}
	}
	return -1
}

func checkDistinct(path string, list []string) error {
	if i := firstRepeat(list); i >= 0 {
		return malformed(index(path, i), "%s is listed twice", quote(list[i]))
	}
	return nil
}

// CAIP2 returns the CAIP-2 id of a Cosmos chain. A chain id that does not fit
// the format is hashed.
func CAIP2(chainID string) string {
	if id := "cosmos:" + chainID; caip2Pattern.MatchString(id) {
		return id
	}
	sum := sha256.Sum256([]byte(chainID))
	return "cosmos:hashed-" + hex.EncodeToString(sum[:8])
}

// EncodeHex returns b as hex that starts with 0x.
func EncodeHex(b []byte) string { return "0x" + hex.EncodeToString(b) }

// DecodeHex returns the bytes of hex that starts with 0x, or nil if s is not that.
func DecodeHex(s string) []byte {
	digits, ok := strings.CutPrefix(s, "0x")
	b, err := hex.DecodeString(digits)
	if !ok || err != nil {
		return nil
	}
	return b
}

// IsMessageID reports whether s has the form of a messageId.
func IsMessageID(s string) bool { return uuidPattern.MatchString(s) }
