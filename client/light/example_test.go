package light_test

import (
	"context"
	"encoding/hex"
	"fmt"
	"log"
	"os"
	"time"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/client/light"
)

// Read a balance under proof, starting from a header whose hash a person has checked.
func Example() {
	ctx := context.Background()
	hub, err := chain.Dial(ctx, chain.Config{RPC: "http://127.0.0.1:26100"})
	if err != nil {
		log.Print(err)
		return
	}
	defer hub.Close()
	hash, err := hex.DecodeString(os.Getenv("HASH_OF_BLOCK_1200"))
	if err != nil {
		log.Print(err)
		return
	}
	trust, err := light.Start(ctx, hub, 1200, hash, 14*24*time.Hour)
	if err != nil {
		log.Print(err)
		return
	}
	client, err := light.New(hub, trust, light.Options{})
	if err != nil {
		log.Print(err)
		return
	}

	balance, err := client.Balance(ctx, os.Getenv("ADDRESS"), "umsv")
	if err != nil {
		log.Print(err)
		return
	}
	fmt.Println(balance.Value, "is proven at height", balance.Height)
}
