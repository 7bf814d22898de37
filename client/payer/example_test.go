package payer_test

import (
	"context"
	"log"
	"os"

	"github.com/ethereum/go-ethereum/common"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/client/payer"
)

// Print what a gateway's payer has left.
func ExampleRead() {
	ctx := context.Background()
	hub, err := chain.Dial(ctx, chain.Config{RPC: "http://127.0.0.1:26100"})
	if err != nil {
		log.Print(err)
		return
	}
	defer hub.Close()

	statement, err := payer.Read(ctx, hub, common.HexToAddress(os.Getenv("PAYER")))
	if err != nil {
		log.Print(err)
		return
	}
	if err := statement.Print(os.Stdout); err != nil {
		log.Print(err)
	}
}
