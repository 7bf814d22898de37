package transfer_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/client/transfer"
	credittypes "github.com/missive-zone/missive/x/credit/types"
)

// Send tokens to another chain, and wait until they have arrived or been refunded.
func ExampleWait() {
	ctx := context.Background()
	hub, err := chain.Dial(ctx, chain.Config{RPC: "http://127.0.0.1:26100"})
	if err != nil {
		log.Print(err)
		return
	}
	defer hub.Close()
	key, err := chain.KeyFromMnemonic(os.Getenv("MNEMONIC"))
	if err != nil {
		log.Print(err)
		return
	}
	signer := hub.NewSigner(key)

	sent, err := signer.Send(ctx, &credittypes.MsgSend{
		Sender: signer.Address(), Destination: "east-1", Recipient: signer.Address(), Amount: sdk.NewInt64Coin("umsv", 30),
		TimeoutTimestamp: uint64(time.Now().Add(time.Hour).UnixNano()),
	})
	if err != nil {
		log.Print(err)
		return
	}
	final, err := transfer.Wait(ctx, hub, transfer.Sent("hub-1", sent)[0].ID(), nil)
	if err != nil {
		log.Print(err)
		return
	}
	fmt.Println("arrived:", final.Result.OK())
}

func ExampleParseRef() {
	ref, err := transfer.ParseRef("east-1/hub-1/7")
	if err != nil {
		log.Print(err)
		return
	}
	fmt.Println(ref.From, ref.To, ref.Sequence)
	// Output: east-1 hub-1 7
}
