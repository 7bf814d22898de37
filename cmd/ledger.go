//go:build cgo && !ledger

package cmd

import (
	"github.com/cosmos/cosmos-sdk/crypto/ledger"
	device "github.com/cosmos/ledger-cosmos-go"
)

// The SDK looks for a Ledger only under a build tag, which `go install` would not have.
func init() {
	ledger.SetDiscoverLedger(func() (ledger.SECP256K1, error) { return device.FindLedgerCosmosUserApp() })
}
