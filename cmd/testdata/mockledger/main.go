//go:build ledger && test_ledger_mock

// Mockledger answers one call to the SDK's mock of a Ledger. The mock exists only under
// build tags, which would have the whole tree compiled again if the tests themselves had them.
package main

import (
	"encoding/json"
	"log"
	"os"

	"github.com/cosmos/cosmos-sdk/crypto/ledger"
)

func main() {
	var call struct {
		Path    []uint32
		Message []byte
		Mode    byte
	}
	if err := json.NewDecoder(os.Stdin).Decode(&call); err != nil {
		log.Fatal(err)
	}
	var device ledger.LedgerSECP256K1Mock
	answer, err := device.GetPublicKeySECP256K1(call.Path)
	if call.Message != nil {
		answer, err = device.SignSECP256K1(call.Path, call.Message, call.Mode)
	}
	if err == nil {
		_, err = os.Stdout.Write(answer)
	}
	if err != nil {
		log.Fatal(err)
	}
}
