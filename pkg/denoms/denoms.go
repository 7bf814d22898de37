// Package denoms says which module may mint a token, from its name alone.
package denoms

import "strings"

const (
	// VoucherPrefix starts the name of a token that ICS-20 minted. The same name
	// means another token on another chain.
	VoucherPrefix = "ibc/"
	// TokenPrefix is kept for tokens that users issue.
	TokenPrefix = "token/"
)

// Class is a part of the namespace.
type Class int

// The classes of names.
const (
	// Plain names are issued in a genesis, and minted elsewhere by x/credit.
	Plain Class = iota
	// Voucher names are minted by ICS-20.
	Voucher
	// Token names are minted by the module that issues users' tokens.
	Token
	// Path names, such as transfer/channel-0/uatom, are what ICS-20 calls a
	// voucher in a packet. It would take a coin of that name for the voucher.
	Path
)

// ClassOf returns the class of a name.
func ClassOf(name string) Class {
	_, rest, _ := strings.Cut(name, "/")
	second, _, _ := strings.Cut(rest, "/")
	number, isChannel := strings.CutPrefix(second, "channel-")
	switch {
	case strings.HasPrefix(name, VoucherPrefix):
		return Voucher
	case isChannel && number != "" && strings.Trim(number, "0123456789") == "":
		return Path
	case strings.HasPrefix(name, TokenPrefix):
		return Token
	}
	return Plain
}
